"""What each command does."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

import seasonax as sx

from ..series._checks import check_probability
from ..series._files import joined
from ..series._row_names import row_of
from ._data import Chosen, chosen, rows_ahead, without_padding
from ._device import check_device
from ._flags import model_of
from ._output import Output, write_many, write_one

_DEMO_YEARS, _DEMO_HORIZON = slice("2011", "2014"), 28


def run(flags: argparse.Namespace, command: str, warnings: Sequence[str]) -> int:
    """The exit status."""
    if flags.command == "device":
        return check_device(flags.size)
    out = Output(flags.out, flags.table, 0.95, command, warnings, prints_summary=False)
    out.check()
    if flags.command != "demo":
        level, is_plain = check_probability("--level", flags.level), flags.command != "decompose"
        _fit_file(
            flags, replace(out, level=level, prints_summary=not is_plain, source=flags.file.name)
        )
        return 0
    print("Daily US births, 2011 to 2014, from the Social Security Administration.", flush=True)
    y = sx.us_births()[_DEMO_YEARS].rename("Births in the United States")
    model = sx.Bastion(periods=(7, 365.25), holidays=("US", "easter"))
    write_one(out, model, y, None, _DEMO_HORIZON, None)
    return 0


def _fit_file(flags: argparse.Namespace, out: Output) -> None:
    if flags.horizon is not None and flags.horizon < 1:
        raise sx.InputError(f"--horizon is {flags.horizon}. Give a number of steps from 1 up.")
    data = chosen(flags)
    model, horizon = model_of(flags, data.is_dated), _horizon(flags, data)
    settings = {name: getattr(flags, name) for name in ("seed", "draws", "warmup", "thin")}
    if len(data.y) > 1 and not model.several_series:
        arguments = data.y, data.x or None, horizon, data.whole
        return write_many(out, model, *arguments, workers=flags.workers, **settings)
    y, x = joined(data.y), next(iter(data.x.values()), None)
    if any(not each.equals(x) for each in data.x.values()):
        raise sx.InputError("--model mbsts shares its regressors among series, but these differ.")
    if flags.command != "decompose" or x is not None:
        y = without_padding(y)
    actual = pd.DataFrame(joined(data.whole))
    return write_one(out, model, y, x, horizon, actual[~actual.index.duplicated()], **settings)


def _horizon(flags: argparse.Namespace, data: Chosen) -> int:
    """A forecast with regressors can reach only as far as the file has them."""
    if not data.whole or (flags.horizon is None and flags.command != "forecast"):
        return 0
    if not data.x:
        index = next(iter(data.whole.values())).index
        return int(flags.horizon or row_of(index.sort_values().unique())[1])
    known = max(rows_ahead(data.y[name], x) for name, x in data.x.items())
    if known < (flags.horizon or 1):
        raise sx.InputError(
            f"A forecast needs the regressors' future values, but the file has {known} rows of "
            "them after the last value. Add rows with those, and leave the series blank there."
        )
    return int(flags.horizon or known)
