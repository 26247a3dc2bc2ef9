"""Compile each program once: for each shape in a process, and for good where a disk allows."""

from ._background import in_background, wait_for
from ._disk import cache_setting
from ._programs import ROUTE, Build, Program, collector_paused, compile_program, compiled, signature

__all__ = [
    "ROUTE",
    "Build",
    "Program",
    "cache_setting",
    "collector_paused",
    "compile_program",
    "compiled",
    "in_background",
    "signature",
    "wait_for",
]
