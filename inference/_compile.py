"""Compile programs quickly, and keep them between processes."""

import functools
import gc
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
from platformdirs import user_cache_path

_CACHE_VARIABLE = "SEASONAX_CACHE_DIR"

_CPU_OPTIONS: dict[str, Any] = {
    # Chains already fill the cores, so threads within an operation only add waiting.
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # Library calls cost more than the short sums that they replace.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    # The older code generator compiles a fifth faster, where it still exists.
    "xla_cpu_use_fusion_emitters": False,
}


def compile_program(function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
    """Compile for the shapes of ``arguments``, through the disk cache."""
    return lower_program(function, *arguments).compile()


def lower_program(function: Callable[..., Any], *arguments: Any) -> jax.stages.Lowered:
    """The part of ``compile_program`` that runs in Python, and so holds up other threads."""
    _enable_disk_cache()
    with collector_paused():
        return jax.jit(function, compiler_options=_options()).lower(*arguments)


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


def _enable_disk_cache() -> None:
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


@functools.cache
def _options() -> dict[str, Any]:
    """The options that this XLA knows: they come and go between releases."""
    if jax.default_backend() != "cpu":
        return {}
    probe = jax.jit(lambda: 0).lower()
    known = {}
    for name, value in _CPU_OPTIONS.items():
        try:
            probe.compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known
