"""X-13ARIMA-SEATS, fully automatic, as a peer. conda-forge has it as ``x13as``."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

_RUN = """series{{file="y.dat" start={year}.{first} period={period}}}
transform{{function=auto}}
regression{{aictest=(td easter)}}
outlier{{}}
automdl{{}}
x11{{save=(d11)}}
"""


def path():
    return os.environ.get("SEASONAX_X13") or shutil.which("x13as_ascii")


def program():
    if not path():
        print("Skipped: put x13as_ascii on the PATH, or set SEASONAX_X13 to it.")
        sys.exit(0)
    return path()


def adjusted(y):
    """Of a monthly or quarterly Series, by X-11. It is NaN if the program fails."""
    period, start = round(365.25 / (y.index[1] - y.index[0]).days), y.index[0]
    period = 12 if period > 6 else 4
    first = start.month if period == 12 else start.quarter
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "y.dat", y.to_numpy(), "%.10g")
        (folder / "run.spc").write_text(_RUN.format(year=start.year, first=first, period=period))
        subprocess.run([program(), "run"], cwd=folder, capture_output=True, check=False)
        saved = folder / "run.d11"
        return pd.Series(np.loadtxt(saved, skiprows=2)[:, 1] if saved.exists() else np.nan, y.index)
