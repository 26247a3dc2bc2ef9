import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "inference": {"inference", "models", "samplers", "series"},
    "models": {"models", "samplers", "series"},
    "samplers": {"samplers"},
    "series": {"series"},
}
MODELS = {path.parent.name for path in ROOT.glob("models/*/__init__.py")}
BUILDS_ON = {"auto": {"bats", "decomp", "stahl"}, "parts": {"bastion"}}


def imports(folder):
    """Each file, with the parts of every name that it imports."""
    for path in sorted((ROOT / folder).rglob("*.py")):
        package = ".".join(["seasonax", *path.relative_to(ROOT).parent.parts])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = ""
                if isinstance(node, ast.ImportFrom):
                    prefix = resolve_name("." * node.level + (node.module or ""), package) + "."
                for alias in node.names:
                    yield str(path.relative_to(ROOT)), (prefix + alias.name).split(".")


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_down(folder):
    ours = [(path, [*parts, ""][1]) for path, parts in imports(folder) if parts[0] == "seasonax"]
    assert ours
    assert not [found for found in ours if found[1] not in MAY_IMPORT[folder]]


def test_series_know_no_jax_and_samplers_no_dates():
    assert not [found for found in imports("series") if found[1][0] in ("jax", "numpyro")]
    assert not [found for found in imports("samplers") if found[1][0] in ("pandas", "datetime")]


@pytest.mark.parametrize("folder", ["inference", *(f"models/{name}" for name in sorted(MODELS))])
def test_runners_and_other_papers_never_reach_into_a_paper(folder):
    allowed = {Path(folder).name, *BUILDS_ON.get(Path(folder).name, ())}
    others = [["seasonax", "models", name] for name in MODELS - allowed]
    assert not [found for found in imports(folder) if found[1][:3] in others]
