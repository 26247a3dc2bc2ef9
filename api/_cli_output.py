"""Fit for the command line, and write its files."""

import os
from pathlib import Path
from typing import Any

import matplotlib

import seasonax as sx

from .series._write import replacing


def write_one(model: Any, y: Any, out: Path, horizon: int | None = None, **settings: Any) -> None:
    _check_writable(out)
    idata = sx.fit(model, y, **settings)
    out.mkdir(parents=True, exist_ok=True)
    sx.save(idata, out / "fit.nc")
    _write_table(sx.components(idata), out / "components.csv")
    matplotlib.use("agg")
    with replacing(out / "decomposition.png") as scratch:
        sx.plot(idata).savefig(scratch, dpi=150)
    if horizon:
        _write_table(sx.forecast(idata, horizon), out / "forecast.csv")
    print(sx.summary(idata))
    tables = "components.csv, forecast.csv" if horizon else "components.csv"
    print(f"\nWrote {out / 'decomposition.png'}, with {tables} and fit.nc beside it.")


def write_many(model: Any, columns: Any, out: Path, horizon: int | None, **settings: Any) -> None:
    _check_writable(out)
    print(f"Fitting each of {len(columns)} columns. To fit one, pass --column.", flush=True)
    settings |= {"keep": "components", "horizon": horizon, "folder": out / "fits"}
    fits = sx.fit_many(model, columns, **settings)
    with replacing(out / "summary.csv") as scratch:
        fits.summary().rename(index=_inert).map(_inert).to_csv(scratch)
    if not fits:
        raise sx.InputError(f"No column could be fitted. {out / 'summary.csv'} has each reason.")
    _write_table(fits.components(), out / "components.csv")
    if horizon:
        _write_table(fits.forecast(), out / "forecast.csv")
    tables = "summary.csv, forecast.csv" if horizon else "summary.csv"
    print(f"{fits}\n\nWrote {out / 'components.csv'}, with {tables} and the folder fits beside it.")


def _write_table(table: Any, path: Path) -> None:
    *names, times = (table.index.get_level_values(i) for i in range(table.index.nlevels))
    labels = ["series"] * len(names) + ["time" if times.dtype.kind == "i" else "date"]
    table = table.rename(index=_inert, level=0) if names else table
    with replacing(path) as scratch:
        table.rename(columns=_inert).to_csv(scratch, index_label=labels)


def _inert(name: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula, unless a quote comes first."""
    is_live = isinstance(name, str) and name.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{name}" if is_live else name


def _check_writable(out: Path) -> None:
    """Fail before the fit rather than after it."""
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise sx.InputError(f"--out is {out}, but {nearest} is not a writable folder. Give one.")
