"""Compile each program once: for each shape in a process, and for good where a disk allows."""

from ._disk import cache_setting
from ._programs import (
    ROUTE,
    WHILE_COMPILING,
    Build,
    Program,
    collector_paused,
    compile_program,
    compiled,
    signature,
    while_compiling,
)
from ._threads import CORES, Workers, available_cores, in_background, one_blas_thread, wait_for

__all__ = [
    "CORES",
    "ROUTE",
    "WHILE_COMPILING",
    "Build",
    "Program",
    "Workers",
    "available_cores",
    "cache_setting",
    "collector_paused",
    "compile_program",
    "compiled",
    "in_background",
    "one_blas_thread",
    "signature",
    "wait_for",
    "while_compiling",
]
