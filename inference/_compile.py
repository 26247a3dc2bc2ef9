"""Compile programs quickly, and keep them between processes."""

import gc
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
from platformdirs import user_cache_path

from ..samplers._compiler import compiler_options

_CACHE_VARIABLE = "SEASONAX_CACHE_DIR"


def compile_program(function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
    """Compile for the shapes of ``arguments``, through the disk cache."""
    return lower_program(function, *arguments).compile()


def lower_program(function: Callable[..., Any], *arguments: Any) -> jax.stages.Lowered:
    """The part of ``compile_program`` that runs in Python, and so holds up other threads."""
    enable_disk_cache()
    with collector_paused():
        return jax.jit(function, compiler_options=compiler_options()).lower(*arguments)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Tracing and importing make many lasting objects, which the collector searches in vain."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def enable_disk_cache() -> None:
    """Point JAX's cache, which is global, at our folder unless the user has chosen one."""
    chosen = os.environ.get(_CACHE_VARIABLE)
    if chosen in ("", "off") or jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    folder = Path(chosen).expanduser() if chosen else user_cache_path("seasonax")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # A read-only home costs time, and must not cost the fit.
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
