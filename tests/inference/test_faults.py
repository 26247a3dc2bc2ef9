"""Full disks, read-only homes, forks, interruptions, quotas and edited files."""

import json
import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import closing

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpyro.infer import MCMC
from support import users
from support.compiling import run_python
from support.many import MODEL, panel

import seasonax as sx
from seasonax._cli import _device
from seasonax.inference._parallel import _tasks
from seasonax.inference._parallel._tasks import Resources, run_tasks
from seasonax.inference._results._files import locked
from seasonax.inference._runners import _together
from seasonax.series._checks import machine_memory

LINUX = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
Y = 20 + np.random.default_rng(0).normal(size=40).cumsum()
WALK = sx.Decomp((), trend_order=1, ar_order=0, calendar=False)
FRAME = panel(6)


@pytest.fixture
def saved(request):
    return request.config.rootpath / "tests" / "saved"


@pytest.mark.slow
def test_numpyros_runner_takes_new_data_when_it_traces_them(x64):
    options = {"num_warmup": 50, "num_samples": 50, "progress_bar": False, "jit_model_args": True}
    mcmc = MCMC(sx.GibbsKernel(users.SEASONAL_SAMPLER), **options)
    for shift in (0, 100, 0):
        mcmc.run(jax.random.key(0), Y + shift)
        assert mcmc.get_samples()["trend"].mean() == pytest.approx(Y.mean() + shift, abs=1)
    mcmc.post_warmup_state = mcmc.last_state
    with pytest.raises(Exception, match="other data than its state"):  # noqa: PT012
        mcmc.run(jax.random.key(0), Y + 100)
        jax.block_until_ready(mcmc.get_samples())


def edited(source, path, **options):
    with xr.open_datatree(source, engine="h5netcdf") as tree:
        tree = tree.load()
    metadata = json.loads(tree["observed_data"].attrs["seasonax"])
    metadata["model"]["options"] |= options
    tree["observed_data"].attrs["seasonax"] = json.dumps(metadata)
    tree.to_netcdf(path, engine="h5netcdf")
    return path


@pytest.mark.parametrize("options", [{"log": True}, {"ar_order": 2}, {"periods": [5]}])
def test_a_file_whose_options_were_changed_is_refused(options, tmp_path):
    sx.save(sx.fit(WALK, Y), tmp_path / "fit.nc")
    with pytest.raises(sx.InputError, match="does not agree with itself"):
        sx.load(edited(tmp_path / "fit.nc", tmp_path / "edited.nc", **options))


@pytest.mark.parametrize("name", ["bastion", "decomp", "stahl", "mbsts"])
def test_so_is_a_released_file_whose_log_was_flipped(name, saved, tmp_path):
    log = sx.summary(sx.load(source := saved / f"{name}-format-1.nc"))["model"].log
    with pytest.raises(sx.InputError, match="not on the scale"):
        sx.load(edited(source, tmp_path / "edited.nc", log=not log))


def test_an_array_that_the_options_need_is_named(monthly_fit):
    lacking = monthly_fit.copy()
    del lacking.posterior["shift_scale"]
    with pytest.raises(sx.InputError, match="lacks 'shift_scale'"):
        sx.forecast(lacking, 1)


@LINUX
def test_a_full_disk_and_a_read_only_home(saved, tmp_path):
    code = f"""
import resource, seasonax as sx
idata = sx.load({str(saved / "bastion-format-1.nc")!r})
resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))
try:
    sx.save(idata, {str(tmp_path / "fit.nc")!r})
except OSError as error:
    print(error.strerror, len(sx.components(idata)) > 0)
"""
    # Nobody, not even root, can make a folder inside a file.
    printed = run_python(code, HOME=os.devnull, XDG_CACHE_HOME=None, SEASONAX_CACHE_DIR=None)
    assert "File too large True" in printed
    assert not list(tmp_path.iterdir())


def fit_walk(y):
    return len(sx.components(sx.fit(WALK, y)))


@LINUX
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fit_in_a_forked_child_says_what_to_do():
    fit_walk(Y)
    ours, theirs = multiprocessing.Pipe()

    def child():
        try:
            fit_walk(Y)
        except RuntimeError as error:
            theirs.send(str(error))

    (process := multiprocessing.get_context("fork").Process(target=child, daemon=True)).start()
    assert ours.poll(30)
    assert "spawn" in ours.recv()
    process.kill()


@LINUX
@pytest.mark.slow
def test_ctrl_c_is_heard_in_a_save_and_in_a_compile(saved, tmp_path):
    code = f"""
import os, signal, threading, numpy as np, seasonax as sx
idata, heard = sx.load({str(saved / "bastion-format-1.nc")!r}), 0
for delay in np.linspace(0.01, 0.1, 12):
    try:
        threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT)).start()
        for _ in range(30):
            sx.save(idata, {str(tmp_path / "fit.nc")!r})
    except KeyboardInterrupt:
        heard += 1
from seasonax.samplers import _compiler
usual = _compiler._compile
_compiler._compile = lambda lowered: (os.kill(os.getpid(), signal.SIGINT), usual(lowered))[1]
try:
    sx.fit(sx.Decomp(12), np.sin(np.arange(60.0)))
except KeyboardInterrupt:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    print("heard", heard + 1)
"""
    assert "heard 13" in run_python(code, SEASONAX_CACHE_DIR="off")  # And it has not aborted.
    assert {path.name for path in tmp_path.iterdir()} <= {"fit.nc"}


def test_a_folder_and_a_checkpoint_serve_one_call_at_a_time(tmp_path):
    def design(key):
        return {"y": jax.random.normal(key, (40,)), "trend": np.zeros(40)}

    with locked(tmp_path / "fits.jsonl", "folder"), pytest.raises(sx.InputError, match="in use"):
        sx.fit_many(MODEL, FRAME, folder=tmp_path)
    with (
        locked(path := tmp_path / "study", "checkpoint"),
        pytest.raises(sx.InputError, match="in use"),
    ):
        sx.study(design, WALK, 1, checkpoint=path)
    assert len(sx.fit_many(MODEL, FRAME.iloc[:, :1], folder=tmp_path)) == 1


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["close", "cancel"])
def test_a_dask_client_that_goes_away_loses_nothing(ending):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "n_workers": 1}
    with distributed.LocalCluster(**options, protocol="tcp", threads_per_worker=1) as cluster:
        client, found = distributed.Client(cluster), {}
        tasks = run_tasks(
            lambda k: time.sleep(0.3) or k, int, range(8), Resources(client), is_light=False
        )
        with closing(tasks), pytest.warns(RuntimeWarning, match="rest is being run here"):  # noqa: PT031
            found.update([next(tasks)])
            if ending == "close":
                client.close()
            else:
                client.cancel(
                    [distributed.Future(key, client) for key in client.futures], force=True
                )
            found.update(tasks)
        client.close()
    assert {place: outcome.result() for place, outcome in found.items()} == {k: k for k in range(8)}


def test_a_cluster_with_no_workers_says_so(monkeypatch):
    class Empty:
        """As a Dask client whose first worker comes late."""

        def get_executor(self, pure):
            return self

        def nthreads(self):
            return {}

        def submit(self, function, packed):
            threading.Timer(0.7, lambda: future.set_result(function(packed))).start()
            return (future := Future())

    monkeypatch.setattr(_tasks, "_POLLS_WITHOUT_WORKERS", 1)
    with pytest.warns(RuntimeWarning, match="has no workers"):
        ((_, outcome),) = run_tasks(abs, int, [3], Resources(Empty()), is_light=False)
    assert outcome.value == 3


@pytest.mark.parametrize(
    ("zone", "first"),
    [
        ("America/Santiago", "2023-05-01"),
        ("Africa/Cairo", "2023-11-01"),
        ("America/Havana", "2023-06-01"),
    ],
)
@pytest.mark.parametrize("length", [100, 400])
def test_days_in_a_zone_that_changes_at_midnight(zone, first, length, tmp_path):
    days = pd.date_range(first, periods=length + 365)
    zoned = days.tz_localize(zone, np.ones(len(days), bool), "shift_forward")
    y = np.random.default_rng(0).normal(size=length) + days.day_of_week[:length]
    model = sx.Stahl(7, calendar=False)
    sx.save(sx.fit(model, pd.Series(y, zoned[:length])), tmp_path / "fit.nc")
    ahead = sx.forecast(sx.load(tmp_path / "fit.nc"), 365)
    assert list(ahead.index) == list(zoned[length:])
    plain = sx.forecast(sx.fit(model, pd.Series(y, days[:length])), 365)
    np.testing.assert_allclose(ahead["median"], plain["median"])


@LINUX
@pytest.mark.parametrize(
    ("group", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_memory_is_the_containers(group, file, tmp_path):
    for name, text in {
        "proc/self/cgroup": group,
        "sys/fs/cgroup/memory.max": "max",
        f"sys/fs/cgroup/{file}": "5000000",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert machine_memory(tmp_path) == 5_000_000


@pytest.mark.filterwarnings("ignore::seasonax.ConvergenceWarning", "ignore::seasonax.DataWarning")
@pytest.mark.slow
def test_sampled_fits_are_one_vmap_with_no_threads_and_narrow_to_fit(monkeypatch):
    widths, usual = [], _together.together

    def on_a_small_device(stretches, width):
        widths.append((width, threading.get_ident()))
        if width > 3:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return usual(stretches, width)

    monkeypatch.setattr(_together, "together", on_a_small_device)
    monkeypatch.setattr("seasonax.inference._parallel._batch.Lockstep", None)
    model, frame = sx.parts.level(), FRAME.assign(flat=1.0)
    batched = sx.fit_many(model, frame, vectorize=True, batch_size=7, chains=2)
    assert {width for width, _ in widths} == {7, 3}
    assert len({thread for _, thread in widths}) == 1
    assert list(batched.failed.index) == ["flat"]
    expected = sx.fit_many(model, frame, chains=2)
    pd.testing.assert_frame_equal(batched.components(), expected.components(), rtol=1e-6)


def test_the_check_of_a_device_tells_right_from_wrong():
    right = _device.Job(np.arange(4.0), np.ones(4), (9.0, 1.0))
    for change, agrees in [(1e-9, True), (1.0, False), (np.nan, False)]:
        here = {"a study": right._replace(values=right.values + change)}
        table = _device.compared(here, {"a study": right._replace(seconds=(5.0, 4.0))})
        assert table.loc["a study", ["agrees", "speed over CPU"]].tolist() == [agrees, 4]


@pytest.mark.slow
def test_the_check_runs_on_several_host_devices():
    code = "from seasonax._cli import main; raise SystemExit(main(['device', '--size', '4']))"
    printed = run_python(code, JAX_NUM_CPU_DEVICES="2")
    assert "has 2 of cpu" in printed
    assert "The results agree." in printed
