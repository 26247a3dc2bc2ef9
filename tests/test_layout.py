import ast
import graphlib
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path

import pytest

import seasonax as sx

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "inference": {"inference", "models", "samplers", "series"},
    "models": {"models", "samplers", "series"},
    "samplers": {"samplers"},
    "series": {"series"},
}
MODELS = {path.parent.name for path in ROOT.glob("models/[a-z]*/__init__.py")}
BUILDS_ON = {"auto": {"bats", "decomp", "stahl"}, "parts": {"bastion"}}


def nodes(*folders):
    for path in sorted(path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            yield path.relative_to(ROOT), node


def dotted(path):
    parts = [part for part in path.with_suffix("").parts if part not in ("api", "__init__")]
    return ".".join(["seasonax", *parts])


def imports(*folders):
    """Each file, with the parts of every name that it imports, wherever it does so."""
    for path, node in nodes(*folders):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix, package = "", dotted(path.parent / "__init__.py")
            if isinstance(node, ast.ImportFrom):
                prefix = resolve_name("." * node.level + (node.module or ""), package) + "."
            for alias in node.names:
                yield path, (prefix + alias.name).split(".")


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_down(folder):
    ours = [(path, [*parts, ""][1]) for path, parts in imports(folder) if parts[0] == "seasonax"]
    assert ours
    assert not [found for found in ours if found[1] not in MAY_IMPORT[folder]]


def test_no_import_goes_in_a_circle():
    modules, needs = {dotted(path) for path, _ in nodes("api", *MAY_IMPORT)}, defaultdict(set)
    for path, parts in imports("api", *MAY_IMPORT):
        name, home = ".".join(parts), ".".join(parts[:-1])
        needs[dotted(path)] |= {name if name in modules else home} & modules
    order = list(graphlib.TopologicalSorter(needs).static_order())  # It raises on a circle.
    assert order.index("seasonax.models.base") < order.index("seasonax.inference._gibbs")


def test_series_know_no_jax_and_samplers_no_dates():
    assert not [path for path, parts in imports("series") if parts[0] in ("jax", "numpyro")]
    assert not [path for path, parts in imports("samplers") if parts[0] in ("pandas", "datetime")]


@pytest.mark.parametrize("folder", ["inference", *(f"models/{name}" for name in sorted(MODELS))])
def test_runners_and_other_papers_never_reach_into_a_paper(folder):
    allowed = {Path(folder).name, *BUILDS_ON.get(Path(folder).name, ())}
    others = [["seasonax", "models", name] for name in MODELS - allowed]
    assert not [path for path, parts in imports(folder) if parts[:3] in others]


def test_inference_has_few_loose_files():
    assert len(list(ROOT.glob("inference/*.py"))) <= 12


def test_inference_hardly_asks_for_a_models_class():
    def family(kind):
        return {kind.__name__}.union(*map(family, kind.__subclasses__()))

    kinds, tests = family(sx.models.base.Model) | {sx.inference.Gibbs.__name__}, []
    for path, node in nodes("inference"):
        is_call = isinstance(node, ast.Call) and ast.unparse(node.func) in (
            "isinstance",
            "issubclass",
        )
        is_same = isinstance(node, ast.Compare) and ast.unparse(node).startswith("type(")
        if is_call or is_same or isinstance(node, ast.MatchClass):
            names = {getattr(part, "id", getattr(part, "value", None)) for part in ast.walk(node)}
            tests += [(path, node.lineno)] * bool(names & kinds)
    assert 0 < len(tests) <= 5, tests


def test_no_variable_has_a_name_that_says_nothing():
    every = nodes("api", "benchmarks", "tests", *MAY_IMPORT)
    assert not [path for path, node in every if getattr(node, "id", None) == "own"]
