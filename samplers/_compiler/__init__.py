"""Compile each program once: for each shape in a process, and for good where a disk allows."""

import functools
import gc
import hashlib
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jax.extend.mlir import ir

from . import _disk
from ._disk import cache_setting
from ._threads import (
    CORES,
    Workers,
    available_cores,
    check_not_forked,
    in_background,
    one_blas_thread,
    wait_for,
)

# What callers take from the files below, beside the names that are defined here.
__all__ = [
    "CORES",
    "Workers",
    "available_cores",
    "cache_setting",
    "check_not_forked",
    "one_blas_thread",
]

_MOST_KEPT = 96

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


@dataclass
class Build:
    """One compilation, which may be under way."""

    shapes: "Future[Any]" = field(default_factory=Future)  # of the outputs
    executable: "Future[Any]" = field(default_factory=Future)


@dataclass(frozen=True)
class Program:
    """``function(*static, *arguments)``. Equal programs share their compilations."""

    function: Callable[..., Any]
    static: tuple[Any, ...]
    is_vectorized: bool = False  # over a first axis of every argument

    def __call__(self, *arguments: Any) -> Any:
        route = ROUTE.get()
        return self.run(*arguments) if route is None else route.call(self, arguments)

    def prepare(self, *arguments: Any) -> Build:
        """Trace what a call would need, and leave it compiling. Only the shapes matter."""
        route = ROUTE.get()
        return self.build(*arguments) if route is None else route.prepare(self, arguments)

    def run(self, *arguments: Any) -> Any:
        """Here and now, whatever the route."""
        return wait_for(self.build(*arguments).executable)(*arguments)

    def build(self, *arguments: Any) -> Build:
        check_not_forked()
        key = self, signature(arguments), jax.enable_x64.value
        with _LOCK:
            if key in _BUILDS:
                _BUILDS.move_to_end(key)
                return _BUILDS[key]
            build = _BUILDS[key] = Build()
            if len(_BUILDS) > _MOST_KEPT:
                _BUILDS.popitem(last=False)

        def fail(error: BaseException) -> None:
            with _LOCK:
                _BUILDS.pop(key, None)
            for future in (build.shapes, build.executable):
                if not future.done():
                    future.set_exception(error)

        def finish(compiling: "Future[Any]") -> None:
            if (error := compiling.exception()) is not None:
                return fail(error)
            return build.executable.set_result(compiling.result())

        try:
            shapes, compile_it = self._trace_or_load(key[1])
            build.shapes.set_result(shapes)
            in_background(compile_it).add_done_callback(finish)
        except BaseException as error:
            fail(error)
            raise
        return build

    def vectorized(self) -> "Program":
        return replace(self, is_vectorized=True)

    @property
    def is_plain(self) -> bool:
        """Whether it closes over no data, and so serves other series and other processes."""
        return _disk.is_plain((self.function, self.static))

    def _trace_or_load(self, shapes: Any) -> tuple[Any, Callable[[], Any]]:
        identity = self.function, self.static, self.is_vectorized, shapes
        path = _disk.file_for(*identity) if self.is_plain else None
        if path is None:
            _disk.enable_jax_cache()
        elif (found := _disk.load(path)) is not None:
            return found.out_info, lambda: found

        def bound(*arguments: Any) -> Any:
            return self.function(*self.static, *arguments)

        # An executable from JAX's cache cannot be serialised, so a fresh name bypasses that cache.
        bound.__name__ = self.function.__name__ + (f"_{uuid.uuid4().hex[:12]}" if path else "")
        function = jax.vmap(bound) if self.is_vectorized else bound
        layout, leaves = shapes
        arguments = layout.unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in leaves)
        # `_compile_once` goes by the code, which would otherwise not show the unused arguments.
        lowered = _lower(function, arguments, keep_unused=not self.is_plain)

        def compile_it() -> Any:
            executable = _compile(lowered) if self.is_plain else _compile_once(lowered)
            if path is not None:
                _disk.store(path, executable)
            return executable

        return lowered.out_info, compile_it


# `fit_many` redirects calls here, to batch them: see `inference/_parallel/_batch.py`.
ROUTE: ContextVar[Any] = ContextVar("route", default=None)
# The compiler leaves Python idle, so a caller may name work for that time, such as a slow import.
WHILE_COMPILING: ContextVar[Callable[[], object] | None] = ContextVar("idle", default=None)
_BUILDS: OrderedDict[Any, Build] = OrderedDict()
_BY_CODE: OrderedDict[bytes, jax.stages.Compiled] = OrderedDict()
_LOCK = threading.Lock()


def compiled(function: Callable[..., Any], *static: Any) -> Program:
    """``function`` with its first arguments fixed. They must be hashable."""
    return Program(function, static)


def while_compiling() -> None:
    """Do the caller's idle work, unless this fit is one of many."""
    if (work := WHILE_COMPILING.get()) is not None and ROUTE.get() is None:
        work()


def signature(arguments: Any) -> tuple[Any, tuple[Any, ...]]:
    """The layout, and each leaf's shape and type."""
    leaves, layout = jax.tree.flatten(arguments)
    arrays = (leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves)
    return layout, tuple((array.shape, array.dtype) for array in arrays)


def compile_program(function: Callable[..., Any], *arguments: Any) -> jax.stages.Compiled:
    """Trace afresh a function that may close over data, and compile it through JAX's cache."""
    check_not_forked()
    _disk.enable_jax_cache()
    return wait_for(in_background(functools.partial(_compile, _lower(function, arguments))))


def _compile_once(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """A user's function may read globals that change, so only its traced code identifies it."""
    code = lowered.as_text()
    if "callback" in code:  # HLO text does not identify a Python callback.
        return _compile(lowered)
    key = hashlib.blake2b(repr((code, lowered.in_tree, lowered.out_tree)).encode()).digest()
    executable = _BY_CODE.get(key) or _compile(lowered)
    with _LOCK:
        _BY_CODE[key] = executable
        if len(_BY_CODE) > _MOST_KEPT // 4:
            _BY_CODE.popitem(last=False)
    return executable


def _compile(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    try:
        return lowered.compile()
    except jax.errors.JaxRuntimeError as error:
        if "untyped custom call" not in str(error):
            raise
    module: Any = lowered.compiler_ir()
    module.operation.walk(_as_typed_call)
    return lowered.compile()


def _as_typed_call(operation: ir.Operation) -> ir.WalkResult:
    """Finish what XLA leaves undone if it gives up simplifying a program, as it may on one core."""
    if "mhlo.backend_config" in (attributes := operation.attributes):
        with operation.context:
            attributes["api_version"] = ir.IntegerAttr.get(ir.IntegerType.get_signless(32), 4)
        attributes["backend_config"] = attributes["mhlo.backend_config"]
        del attributes["mhlo.backend_config"]
    return ir.WalkResult.ADVANCE


def _lower(function: Callable[..., Any], arguments: Any, **options: Any) -> jax.stages.Lowered:
    with collector_paused():
        return jax.jit(function, compiler_options=compiler_options(), **options).lower(*arguments)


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


@functools.cache
def compiler_options() -> dict[str, Any]:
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
