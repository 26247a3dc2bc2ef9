import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted(f"notebooks/{path.name}" for path in ROOT.glob("notebooks/*.ipynb"))
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
QUICK = {"adjust", "bats", "input"}


def text(page):
    return (ROOT / page).read_text("utf-8")


def marks(name):
    return [pytest.mark.slow] * (name not in QUICK) + [pytest.mark.arviz] * (name == "guide")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=marks(Path(page).stem))
        for page in PAGES
        if "```python" in text(page)
    ],
)
@pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", text(page), re.DOTALL)
    exec("\n".join(examples), {})
    plt.close("all")
    assert capsys.readouterr().out


def test_the_reference_is_that_of_the_code():
    page = runpy.run_path(ROOT / "docs/reference.py")["page"]()
    assert page == text("docs/api.md"), "Run `make reference`."


@pytest.mark.parametrize("page", NOTEBOOKS)
def test_a_stored_notebook_shows_pictures_of_sound_fits(page):
    stored = (ROOT / page).read_text(encoding="utf-8")
    assert "image/png" in stored
    assert not re.search(r'"stderr"|Converged: (NO|False)', stored)


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text(page)):
        target = (ROOT / page).parent / (file or Path(page).name)
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]
