import doctest
import importlib
import os
import subprocess
import sys

import pytest

import seasonax as sx


def run_python(code, **variables):
    environment = os.environ | variables
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_importing_everything_is_silent_and_changes_no_setting():
    code = """
import jax
before = dict(jax.config.values)
from seasonax import *
assert all(jax.config.values[name] == value for name, value in before.items())
"""
    assert run_python(code) == ""


def test_the_command_line_and_series_do_not_import_jax():
    code = "import sys, seasonax._cli; seasonax.us_births(); print('jax' in sys.modules)"
    assert run_python(code) == "False\n"


def test_public_names_resolve():
    assert set(sx._HOMES) < set(sx.__all__) <= set(dir(sx))
    assert sx.samplers.banded.__name__ == "seasonax.samplers.banded"
    assert issubclass(sx.InputError, ValueError)


@pytest.mark.parametrize(
    "module",
    [
        "samplers.banded",
        "samplers.kalman",
        "samplers.loess",
        "samplers.spike_slab",
        "samplers.trend",
        "models.bastion._spec",
        "models.bats._spec",
        "models.decomp._spec",
        "models.mbsts._spec",
        "models.stahl._spec",
        "models.structural",
        "series._calendar._holiday",
        "series._detect",
    ],
)
def test_docstring_examples(module):
    outcome = doctest.testmod(importlib.import_module(f"seasonax.{module}"))
    assert outcome.attempted > 0
    assert outcome.failed == 0


FIT = """
import warnings, jax, numpy as np, seasonax as sx
warnings.simplefilter("ignore")
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
sx.fit(sx.Bastion(12), np.sin(np.arange(120.0)), draws=4, warmup=0)
print(any(hits))
"""


def test_a_second_process_reuses_the_compiled_program(monthly_fit):
    assert run_python(FIT) == "True\n"


def test_the_cache_can_be_turned_off_and_never_overrides_the_users(tmp_path):
    code = """
import jax
from seasonax.samplers._compiler import compile_program
compile_program(lambda: 0)
print(jax.config.jax_compilation_cache_dir)
"""
    assert run_python(code, SEASONAX_CACHE_DIR="off") == "None\n"
    assert run_python(code, JAX_COMPILATION_CACHE_DIR=str(tmp_path)) == f"{tmp_path}\n"
