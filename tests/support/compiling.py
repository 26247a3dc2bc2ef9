import os
import subprocess
import sys
from contextlib import contextmanager

import jax

from seasonax.samplers import _compiler


@contextmanager
def compilations():
    """What JAX compiles meanwhile, and the programs that are traced or read from the disk."""
    found, before = [], set(_compiler._BUILDS)

    def listen(event, *_, **details):
        if "backend_compile" in event:
            found.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield found
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
        found += [key[0] for key in set(_compiler._BUILDS) - before]


def run_python(code, **variables):
    """A variable that is None is removed."""
    environment = {
        name: value for name, value in (os.environ | variables).items() if value is not None
    }
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr
