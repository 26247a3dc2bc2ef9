"""Keep compiled programs between processes.

JAX's own cache is looked up by the traced program, so every process would trace it again, which
takes seconds. These files are looked up by what the trace depends on.
"""

import contextlib
import dataclasses
import functools
import hashlib
import itertools
import os
import pickle
import platform
import sys
import uuid
import zlib
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from platformdirs import user_cache_path

from ._tidying import tidy

_VARIABLE = "SEASONAX_CACHE_DIR"
_PACKAGE = __name__.partition(".")[0]
_TIDIED_EVERY = 50  # compilations, from the first
_COMPILATIONS, _GIVEN_TO_JAX = itertools.count(), set[Path]()
_TRACED_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_disable_most_optimizations",
    "jax_exec_time_optimization_effort",
    "jax_memory_fitting_effort",
    "jax_memory_fitting_level",
    "jax_optimization_level",
)


def folder() -> Path | None:
    """The one that our variable names, or else one inside JAX's if the user has chosen that."""
    chosen, settings = os.environ.get(_VARIABLE), jax.config.values
    if chosen in ("", "off") or not settings["jax_enable_compilation_cache"]:
        return None
    path, theirs = user_cache_path(_PACKAGE), settings["jax_compilation_cache_dir"]
    if chosen:
        path = Path(chosen).expanduser()
    elif theirs and "://" not in theirs:
        path = Path(theirs)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None  # A read-only home costs time, and must not cost the fit.
    return path if os.access(path, os.W_OK) else None


def cache_setting() -> dict[str, str]:
    """The environment that gives another process the same folder."""
    return {_VARIABLE: str(path.absolute()) if (path := folder()) else "off"}


def enable_jax_cache() -> None:
    """For programs that have no file of ours. The setting is global, so a user's own stands."""
    if jax.config.values["jax_compilation_cache_dir"] is None and (path := folder()):
        jax.config.update("jax_compilation_cache_dir", str(path))
        _GIVEN_TO_JAX.add(path)
    _tidy_now_and_then()


def _tidy_now_and_then() -> None:
    """JAX's entries are left alone in a folder that the user has given to JAX."""
    if next(_COMPILATIONS) % _TIDIED_EVERY == 0 and (root := folder()) is not None:
        theirs = jax.config.values["jax_compilation_cache_dir"]
        with contextlib.suppress(OSError):
            tidy(root, f"programs-{_installation()}", root in _GIVEN_TO_JAX or str(root) != theirs)


def is_plain(value: Any) -> bool:
    """Whether its repr and the package's source say all that there is to know of it."""
    if isinstance(value, FunctionType):
        return str(value.__module__).startswith(f"{_PACKAGE}.") and "<" not in value.__qualname__
    if isinstance(value, tuple):
        return all(map(is_plain, value))
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith(f"{_PACKAGE}."):
        return all(is_plain(getattr(value, field.name)) for field in dataclasses.fields(value))
    return value is None or isinstance(value, int | float | str | np.generic)


def file_for(function: Any, static: tuple[Any, ...], *details: Any) -> Path | None:
    """Other back ends are left to JAX's cache."""
    if jax.default_backend() != "cpu" or (root := folder()) is None or not _is_as_imported():
        return None
    settings = [jax.config.values.get(name) for name in _TRACED_SETTINGS]
    text = repr((function.__module__, function.__qualname__, _spelled(static), details, settings))
    name = f"{function.__name__.strip('_')}-{_digest(text.encode())}"
    return root / f"programs-{_installation()}" / name


def load(path: Path) -> jax.stages.Compiled | None:
    """A file that is absent or damaged only costs a compilation."""
    try:
        code, inputs, outputs = pickle.loads(zlib.decompress(path.read_bytes()))
        _link_lapack()
        devices = jax.local_devices()[:1]
        load = serialize_executable.deserialize_and_load
        program = load(code, inputs, outputs, execution_devices=devices)
        with contextlib.suppress(OSError):
            path.touch()  # Those that were used longest ago are the first to go.
        return program
    except Exception:
        return None


def store(path: Path, program: jax.stages.Compiled) -> None:
    if not _is_as_imported():  # Tracing may have imported a newer module.
        return
    scratch = path.with_name(f".{uuid.uuid4().hex}")
    with contextlib.suppress(OSError, ValueError, NotImplementedError):
        try:
            path.parent.mkdir(exist_ok=True)
            parts = serialize_executable.serialize(program)
            scratch.write_bytes(zlib.compress(pickle.dumps(parts), 1))
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    _tidy_now_and_then()


def _spelled(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
        return type(value), _spelled(fields)
    if isinstance(value, FunctionType):
        return value.__module__, value.__qualname__
    return tuple(map(_spelled, value)) if isinstance(value, tuple) else value


@functools.cache
def _sources() -> list[Path]:
    root, folders = Path(__file__).parents[2], ("inference", "models", "samplers", "series")
    return sorted(path for name in folders for path in (root / name).rglob("*.py"))


def _is_as_imported() -> bool:
    """False after an upgrade, when the source on disk is no longer what this process runs."""
    try:
        _installation()  # It must have been read before the files are found unchanged.
        latest = max(path.stat().st_ctime_ns for path in _sources())
    except OSError:
        return False
    return bool(latest < sys.modules[_PACKAGE]._IMPORTED_AT)


@functools.cache
def _installation() -> str:
    """Changes with our source, the libraries that trace and compile it, and the processor."""
    libraries = (
        jax.__version__,
        jax.lib.__version__,
        np.__version__,
        version("numpyro"),
        sys.version,
    )
    machine = _processor(), os.environ.get("XLA_FLAGS"), jax.local_device_count()
    return _digest(repr((libraries, machine)).encode(), *(path.read_bytes() for path in _sources()))


def _processor() -> str:
    """The machines of a cluster may share a home folder, and not their instructions."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.node()}"


def _digest(*parts: bytes) -> str:
    return hashlib.blake2b(b"\0".join(parts), digest_size=12).hexdigest()


@functools.cache
def _link_lapack() -> None:
    """JAX links it on first lowering a call to it. A loaded program would crash without."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
