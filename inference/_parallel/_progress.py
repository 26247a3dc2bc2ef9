"""A progress bar for terminals and notebooks."""

import sys
from importlib.util import find_spec
from typing import Any


def progress_bar(show: bool | None, unit: str = "sweep") -> Any:
    """A tqdm bar. With ``show=None`` it appears only where a person is watching."""
    in_notebook = _in_notebook()
    if show is None:
        show = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    if show and in_notebook and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm
    return tqdm(desc="compiling", total=1, unit=unit, leave=False, disable=not show)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
