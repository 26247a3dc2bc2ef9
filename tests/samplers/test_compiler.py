import os
import time
import zlib
from dataclasses import dataclass, replace

import jax
import numpy as np
import pytest
from support.compiling import compilations, run_python

from seasonax.models.decomp._structure import Structure
from seasonax.samplers import _compiler
from seasonax.samplers._autoregression import log_likelihood
from seasonax.samplers._compiler import _disk, _tidying, compiled

ARGUMENTS = np.array([2.0, 0.5]), np.zeros(1), np.array([1.0, -1])


@pytest.fixture
def new_process(tmp_path, monkeypatch, x64):
    """Call it to forget what is in memory. It returns the files on the disk."""
    monkeypatch.setenv("SEASONAX_CACHE_DIR", str(tmp_path))

    def forget():
        monkeypatch.setattr(_compiler, "_BUILDS", type(_compiler._BUILDS)())
        return list(tmp_path.glob("programs-*/*"))

    forget()
    return forget


def test_a_damaged_file_is_compiled_again_and_mended(new_process):
    expected = compiled(log_likelihood)(*ARGUMENTS)
    (file,) = new_process()
    file.write_bytes(file.read_bytes()[:-20])
    assert compiled(log_likelihood)(*ARGUMENTS) == expected
    assert _disk.load(file)(*ARGUMENTS) == expected


def test_a_file_is_whole_even_if_jaxs_cache_has_the_program(new_process, tmp_path):
    code = f"""
import shutil, jax, numpy as np
from seasonax.samplers import _compiler
from seasonax.samplers._compiler import compiled
from seasonax.samplers._autoregression import log_likelihood
from pathlib import Path
for round in range(4):
    print(compiled(log_likelihood)(np.float32([2, 0]), np.float32([0]), np.float32([1, 1])))
    _compiler._BUILDS.clear()
    jax.clear_caches()
    if round < 2:
        shutil.rmtree(*Path({str(tmp_path)!r}).glob("programs-*"))
"""
    theirs = {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0", "SEASONAX_CACHE_DIR": None}
    printed = run_python(code, JAX_COMPILATION_CACHE_DIR=str(tmp_path), **theirs)
    np.testing.assert_allclose(np.float64(printed.split()), [-np.log(4 * np.pi) - 0.5] * 4, 1e-6)


def test_whatever_changes_a_trace_changes_its_file(new_process):
    structure = Structure((), 1, False, None)
    files = [
        _disk.file_for(log_likelihood, (each,), ())
        for each in (structure, replace(structure, seasonal_order=2))
    ]
    files.append(_disk.file_for(log_likelihood, (structure,), ((3,),)))
    with jax.enable_x64(False):
        files.append(_disk.file_for(log_likelihood, (structure,), ()))
    assert len(set(files)) == 4


def test_a_users_code_is_never_kept(new_process):
    @dataclass(frozen=True)
    class Own(Structure):
        pass

    assert not compiled(log_likelihood, Own((), 1, False, None)).is_plain
    assert not compiled(log_likelihood, np.zeros(2)).is_plain
    assert compiled(lambda x: x + 1)(1.0) == 2
    assert not new_process()


def test_a_failed_trace_is_not_remembered(x64):
    attempts = []

    def interrupted_once(x):
        attempts.append(x)
        if len(attempts) == 1:
            raise KeyboardInterrupt
        return x

    with pytest.raises(KeyboardInterrupt):
        compiled(interrupted_once)(1.0)
    assert compiled(interrupted_once)(1.0) == 1
    with compilations() as found:
        compiled(interrupted_once)(2.0)
    assert not found


@pytest.mark.slow
def test_a_second_process_neither_traces_nor_compiles(tmp_path):
    code = """
import jax, numpy as np, seasonax as sx
traced = []
jax.monitoring.register_event_duration_secs_listener(lambda *_, **k: traced.append(str(k)))
y = np.sin(np.arange(60) * np.pi / 6) + np.random.default_rng(0).normal(size=60)
print(sx.summary(sx.fit(sx.Tbats(12), y))["aic"], any("descend" in name for name in traced))
"""
    first, second = (run_python(code, SEASONAX_CACHE_DIR=str(tmp_path)).split() for _ in range(2))
    assert (first[1], second) == ("True", [first[0], "False"])


def test_the_cache_can_be_turned_off_and_never_overrides_the_users(tmp_path):
    code = f"""
import os, jax
from seasonax.samplers._compiler import _disk, compile_program
compile_program(lambda: 0)
print(_disk.folder(), jax.config.jax_compilation_cache_dir)
os.environ["SEASONAX_CACHE_DIR"] = {str(tmp_path / "ours")!r}
jax.config.update("jax_compilation_cache_dir", {str(tmp_path)!r})
compile_program(lambda: 0)
print(jax.config.jax_compilation_cache_dir)
"""
    assert run_python(code, SEASONAX_CACHE_DIR="off") == f"None None\n{tmp_path}\n"


def test_a_call_that_xla_leaves_untyped_is_finished(monkeypatch):
    """It does so when it gives up simplifying, as for some forecasts of Mbsts on one core."""
    matrix = np.array([[4.0, 2], [2, 5]], np.float32)
    lowered, usual = jax.jit(jax.numpy.linalg.cholesky).lower(matrix), jax.stages.Lowered.compile

    def compile_if_typed(self):
        if "mhlo.backend_config" in str(self.compiler_ir()):
            raise jax.errors.JaxRuntimeError("No registered implementation for untyped custom call")
        return usual(self)

    monkeypatch.setattr(jax.stages.Lowered, "compile", compile_if_typed)
    np.testing.assert_allclose(_compiler._compile(lowered)(matrix), [[2, 0], [1, 2]])


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_a_sweep_with_empty_parts_compiles_on_one_core():
    code = """
import os; os.sched_setaffinity(0, list(os.sched_getaffinity(0))[:1])
import warnings, numpy as np, seasonax as sx
warnings.simplefilter("ignore")
idata = sx.fit(sx.Mbsts((), trend="level"), np.sin(np.arange(40.0)), chains=1, draws=4, warmup=0)
print(idata.posterior["trend"].shape)
"""
    assert run_python(code, SEASONAX_CACHE_DIR="off") == "(1, 4, 1, 40)\n"


def test_nothing_is_kept_once_the_source_is_newer_than_the_process(new_process, monkeypatch):
    compiled(log_likelihood)(*ARGUMENTS)
    (file,) = new_process()
    file.unlink()
    monkeypatch.setattr("seasonax._IMPORTED_AT", _disk._sources()[0].stat().st_ctime_ns - 1)
    compiled(log_likelihood)(*ARGUMENTS)
    assert not new_process()


def test_jaxs_optimisation_settings_change_the_file(new_process):
    usual, before = (
        _disk.file_for(log_likelihood, (), ()),
        jax.config.values["jax_disable_most_optimizations"],
    )
    jax.config.update("jax_disable_most_optimizations", not before)
    try:
        assert _disk.file_for(log_likelihood, (), ()) != usual
    finally:
        jax.config.update("jax_disable_most_optimizations", before)


def test_the_cache_is_bounded_and_loses_old_releases_and_cut_entries(tmp_path, monkeypatch):
    whole, entry = zlib.compress(np.random.default_rng(0).bytes(89)), f"jit_f-{'0' * 63}"
    files = {  # with their ages in days, and whether they stay
        "programs-aa/new": (whole, 0, True),
        "programs-aa/old": (whole, 30, True),
        "programs-aa/oldest": (whole, 40, False),
        "programs-bb/in use": (whole, 1, True),
        "programs-cc/released": (whole, 20, False),
        f"{entry}1-cache": (whole, 2, True),
        f"{entry}2-cache": (whole[:-9], 0, False),
        "the user's own": (whole, 99, True),
    }
    for name, (content, days, _) in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
        os.utime(tmp_path / name, (time.time() - days * 86_400,) * 2)
    monkeypatch.setattr(_tidying, "MOST_BYTES", 4 * len(whole))
    _tidying.tidy(tmp_path, "programs-aa", has_jax_entries=True)
    assert {k: (tmp_path / k).exists() for k in files} == {k: v[2] for k, v in files.items()}
    assert not (tmp_path / "programs-cc").exists()
