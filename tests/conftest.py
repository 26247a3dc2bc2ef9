import gc
import os
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings
from support.series import simulated_monthly

import seasonax as sx

gc.set_threshold(100_000)  # Tracing makes many lasting objects, which it would search in vain.
matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep out of the user's cache, but let workers and subprocesses share compiled programs."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SEASONAX_CACHE_DIR", str(shared / "cache"))
        yield


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def real_series():
    def load(name):
        path = Path(os.environ.get("SEASONAX_DATA", ""), f"{name}.csv")
        if not path.is_file():
            pytest.skip(f"set SEASONAX_DATA to a folder that holds {name}.csv")
        return sx.read(path)

    return load


@pytest.fixture(scope="session")
def monthly():
    return simulated_monthly()


@pytest.fixture(scope="session")
def monthly_fit(monthly):
    return sx.fit(sx.Bastion(12), monthly["y"])
