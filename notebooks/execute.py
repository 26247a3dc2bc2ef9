"""Run the notebooks named, or all. Store their outputs, unless SEASONAX_QUICK is set."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

# ArviZ 0.23 announces its next version on import.
os.environ["PYTHONWARNINGS"] = "ignore::FutureWarning:arviz"

for path in [*map(Path, sys.argv[1:])] or sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=1800, record_timing=False, store_widget_state=False).execute()
    if not os.environ.get("SEASONAX_QUICK"):
        for cell in notebook.cells:
            if cell.cell_type == "code":
                # A finished progress bar is a reference to a widget that no longer exists.
                cell.outputs = [
                    output
                    for output in cell.outputs
                    if "application/vnd.jupyter.widget-view+json" not in output.get("data", {})
                ]
        nbformat.write(notebook, path)
    print(f"Ran {path.name}")
