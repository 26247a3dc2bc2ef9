import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param("README.md", marks=pytest.mark.slow),
        pytest.param("docs/guide.md", marks=pytest.mark.arviz),
        "docs/bastion.md",
        "docs/bats.md",
        "docs/samplers.md",
        pytest.param("docs/forecasting.md", marks=pytest.mark.slow),
        "docs/input.md",
        "docs/stahl.md",
        pytest.param("docs/many.md", marks=pytest.mark.slow),
        pytest.param("docs/calendars.md", marks=pytest.mark.slow),
        pytest.param("docs/decomp.md", marks=pytest.mark.slow),
        pytest.param("docs/mbsts.md", marks=pytest.mark.slow),
        pytest.param("docs/state_space.md", marks=pytest.mark.slow),
        pytest.param("docs/methods.md", marks=pytest.mark.slow),
        pytest.param("docs/studies.md", marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("error::seasonax.ConvergenceWarning")
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    exec("\n".join(examples), {})
    plt.close("all")
    assert capsys.readouterr().out
