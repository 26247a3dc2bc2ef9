import doctest
import importlib

import pytest
from support.compiling import run_python

import seasonax as sx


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
        "inference._gibbs",
        "samplers.banded",
        "samplers.covariance",
        "samplers.metropolis",
        "samplers.regression",
        "samplers.kalman",
        "samplers.loess",
        "samplers.spike_slab",
        "samplers.trend",
        "models.adjust._spec",
        "models.auto._spec",
        "models.bastion._spec",
        "models.bats._spec",
        "models.decomp._spec",
        "models.mbsts._spec",
        "models.parts",
        "models.priors",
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
