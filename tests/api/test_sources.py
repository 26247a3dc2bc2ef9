"""Everything in backticks in docs/sources.md is a name or a path that exists."""

import ast
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PATH = re.compile(r"([\w/]+\.py)(?:::(\w+)| (--[\w-]+))?")


def check(reference):
    if reference.startswith("seasonax."):
        target = pkgutil.resolve_name(reference.partition("(")[0])
        if isinstance(call := ast.parse(reference, mode="eval").body, ast.Call):
            assert {keyword.arg for keyword in call.keywords} <= set(
                inspect.signature(target).parameters
            )
        return
    path, function, flag = PATH.fullmatch(reference).groups()
    source = (ROOT / path).read_text("utf-8")  # Some benchmarks import what tests do not install.
    assert not function or f"\ndef {function}(" in source
    assert not flag or f'"{flag}"' in source


def test_every_reference_resolves():
    references = re.findall(r"`([^`]+)`", (ROOT / "docs/sources.md").read_text("utf-8"))
    assert references
    broken = []
    for reference in references:
        try:
            check(reference)
        except (AssertionError, AttributeError, ImportError, OSError):
            broken.append(reference)
    assert not broken


@pytest.mark.parametrize(
    "reference",
    [
        "seasonax.models.stahl.absent",
        "seasonax.Stahl(absent=True)",
        "benchmarks/absent.py",
        "benchmarks/stahl.py::absent",
        "benchmarks/stahl.py --absent",
        "Stahl",
    ],
)
def test_a_broken_reference_is_caught(reference):
    with pytest.raises((AssertionError, AttributeError, OSError)):
        check(reference)
