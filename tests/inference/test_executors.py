"""Where the work runs changes nothing, and neither does a worker's death."""

import multiprocessing
import os
import threading
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from support.many import MODEL, assert_same, panel

import seasonax as sx
from seasonax.inference._parallel import _local
from seasonax.inference._parallel._tasks import Resources, run_tasks
from seasonax.inference._verbs._many import _fits
from seasonax.samplers._autoregression import log_likelihood
from seasonax.samplers._compiler import Program, compiled

FRAME = panel(40)


@pytest.fixture(scope="module")
def expected():
    return sx.fit_many(MODEL, FRAME, workers=1)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def outcomes(function, count, resources, is_light=True):
    found = list(run_tasks(function, int, range(count), resources, is_light=is_light))
    assert sorted(place for place, _ in found) == list(range(count))
    return dict(found)


def test_threads_of_the_users(expected):
    with ThreadPoolExecutor(3) as pool:
        assert_same(sx.fit_many(MODEL, FRAME.iloc[:, ::-1], executor=pool, batch_size=3), expected)
    with pytest.raises(sx.InputError, match="takes no work"):
        sx.fit_many(MODEL, FRAME, executor=pool)


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_processes_that_were_forked_after_jax_had_started(expected):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        assert_same(sx.fit_many(MODEL, FRAME, executor=pool), expected)


def test_our_own_processes(expected, monkeypatch):
    answered, report = threading.Event(), _local.Local._report

    def noted(local, places, outcomes):
        report(local, places, outcomes)
        if places:  # The threads are held up, so only a process can have finished any.
            answered.set()

    def after_a_process_has_worked(program, *arguments, call=Program.run):
        assert answered.wait(120)
        return call(program, *arguments)

    monkeypatch.setattr(_local.Local, "_report", noted)
    monkeypatch.setattr(Program, "run", after_a_process_has_worked)
    assert_same(sx.fit_many(MODEL, FRAME, workers=2), expected)


@pytest.mark.slow
def test_a_task_that_kills_its_process_is_reported_alone(tmp_path):
    parent, marker = os.getpid(), tmp_path / "a process has worked"

    def task(number):
        import time

        if os.getpid() == parent:
            while not marker.exists():
                time.sleep(0.05)
        elif number == 39:
            os._exit(9)
        else:
            marker.touch()
        return 1 / number

    found = outcomes(task, 40, Resources(workers=2))
    assert "lost twice" in str(found.pop(39).error)
    assert "division by zero" in str(found.pop(0).error)
    assert all(outcome.value == 1 / place for place, outcome in found.items())


def test_without_processes_the_threads_do_everything(monkeypatch):
    monkeypatch.setattr("sys.executable", "/absent/python")
    monkeypatch.setattr(_local, "_IDLE", defaultdict(list))
    assert outcomes(abs, 40, Resources(workers=2))[39].value == 39


@pytest.mark.slow
def test_when_a_pool_breaks_the_rest_runs_here():
    parent = os.getpid()

    def task(number):
        return os._exit(9) if number == 5 and os.getpid() != parent else number

    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.warns(RuntimeWarning, match="executor broke"):
        found = outcomes(task, 12, Resources(pool), is_light=False)
    assert all(outcome.value == place for place, outcome in found.items())


@pytest.mark.parametrize("has_executor", [False, True])
def test_items_are_made_only_as_they_are_needed(has_executor):
    made = []
    with ThreadPoolExecutor(2) as pool:
        resources = Resources(pool if has_executor else None, workers=2)
        with closing(run_tasks(str, made.append, range(1000), resources, is_light=False)) as tasks:
            next(tasks)
    assert len(made) < 25


def test_like_calls_run_under_one_vmap(expected, monkeypatch):
    shapes, run = [], Program.run

    def noted(program, *arguments):
        shapes.append((program.is_vectorized, len(arguments[0])))
        return run(program, *arguments)

    monkeypatch.setattr(Program, "run", noted)
    frame = FRAME.iloc[:, :6].assign(flat=1.0)
    with pytest.warns(sx.DataWarning, match="1 of 7"):
        batched = sx.fit_many(MODEL, frame, vectorize=True, batch_size=4)
    assert set(shapes) == {(True, 4)}
    assert len(shapes) < 2 * 6  # Each series alone makes at least four calls.
    table = batched.components()
    assert_frame_equal(table, expected.components().loc[list(batched)], rtol=1e-3, atol=1e-3)
    reordered = sx.fit_many(MODEL, FRAME.iloc[:, 5::-2], vectorize=True, batch_size=4).components()
    assert_frame_equal(reordered, table.loc[["s5", "s3", "s1"]], check_exact=True)


def test_a_batch_does_not_wait_for_ever_on_a_task_that_is_blocked(monkeypatch):
    monkeypatch.setattr("seasonax.inference._parallel._batch._PATIENCE_IN_SECONDS", 0.01)
    lock = threading.Lock()

    def task(number):
        with lock:
            return compiled(log_likelihood)(
                np.array([1.0, 0]), np.zeros(1), np.full(2, number, float)
            )

    for number, outcome in outcomes(task, 3, Resources(vectorize=True)).items():
        assert outcome.result() == pytest.approx(-np.log(2 * np.pi) - number**2)


class TestDask:
    @pytest.mark.slow
    def test_a_worker_is_killed_part_way(self, client, expected, tmp_path, monkeypatch):
        pids, add, added = client.run(os.getpid), _fits.Folder.add, []

        def kill_a_busy_worker(folder, name, *rest):
            added.append(name)
            if len(added) == 3:
                busy = max(client.processing().items(), key=lambda pair: len(pair[1]))
                assert busy[1]
                os.kill(pids[busy[0]], 9)
            add(folder, name, *rest)

        monkeypatch.setattr(_fits.Folder, "add", kill_a_busy_worker)
        options = {"executor": client, "folder": tmp_path, "keep": "components"}
        assert_same(sx.fit_many(MODEL, FRAME, **options), expected)
        assert sorted(added) == sorted(FRAME)
        assert len(list(tmp_path.glob("*.nc"))) == FRAME.shape[1]
        assert set(client.run(os.getpid).values()) != set(pids.values())

    @pytest.mark.slow
    @pytest.mark.parametrize("refit", [True, False])
    def test_a_backtest(self, client, refit):
        y, options = FRAME["s0"].dropna(), {"horizon": 3, "origins": 3, "refit": refit}
        table = sx.backtest(MODEL, y, executor=client, **options)
        assert_frame_equal(table, sx.backtest(MODEL, y, **options), check_exact=True)
        with pytest.raises(sx.InputError, match="At the origin 2015-12-01"):
            sx.backtest(MODEL, y, executor=client, horizon=3, origins=[y.index[11]])

    @pytest.mark.parametrize(
        "model", [MODEL, pytest.param(sx.Bastion(12), marks=pytest.mark.slow)], ids=repr
    )
    def test_a_study_of_a_design_that_cannot_be_imported(self, client, model):
        def design(key):
            seasonal = 2 * jnp.sin(jnp.arange(60) * np.pi / 6)
            return {"y": seasonal + jax.random.normal(key, (60,)), "seasonal": seasonal}

        there, here = (
            sx.study(design, model, 5, draws=20, warmup=20, executor=executor)
            for executor in (client, None)
        )
        assert_frame_equal(there.replicates, here.replicates, check_exact=True)
