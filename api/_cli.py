"""The ``seasonax`` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import seasonax as sx

_MODELS = {
    "auto": "Auto",
    "bastion": "Bastion",
    "bats": "Bats",
    "decomp": "Decomp",
    "mbsts": "Mbsts",
    "stahl": "Stahl",
    "tbats": "Tbats",
}
_READING: dict[str, dict[str, Any]] = {
    "time": {"action": "append", "metavar": "NAME", "help": "a column of times; repeat for parts"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "01/02/2024 is in February"},
    "date_format": {"metavar": "FORMAT", "help": "for strptime, or 'excel' for serial numbers"},
    "timezone": {"metavar": "ZONE", "help": "such as Europe/London"},
    "decimal": {"metavar": "MARK", "help": "a point or a comma"},
    "missing": {"action": "append", "metavar": "CODE", "help": "for a missing value; may repeat"},
    "dash": {"choices": ("missing", "zero"), "help": "what a lone dash means"},
    "separator": {"metavar": "CHARACTER", "help": "between cells"},
    "encoding": {"metavar": "NAME", "help": "such as cp1252 or shift_jis"},
    "sheet": {"metavar": "NAME", "help": "of a workbook"},
}
_DEMO_YEARS = slice("2011", "2014")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 2 for bad input and 1 for other failures."""
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not suit the encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            options.run(options)
    except (sx.InputError, OSError, FloatingPointError) as error:
        print(f"seasonax: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, sx.InputError) else 1
    except KeyboardInterrupt:
        print("seasonax: interrupted", file=sys.stderr, flush=True)
        os._exit(130)  # A normal exit would tear down XLA under a thread that is compiling.
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="seasonax", description="Split a series into trend, seasons, outliers and volatility."
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    demo = commands.add_parser("demo", help="decompose four years of daily US births")
    demo.set_defaults(run=_demo)
    decompose = commands.add_parser("decompose", help="decompose the series in a file")
    decompose.set_defaults(run=_decompose)
    decompose.add_argument("file", type=Path, help="CSV, TSV, Excel or Parquet")
    about = "the values to fit; by default each column, or all together for mbsts"
    decompose.add_argument("--column", metavar="NAME", help=about)
    decompose.add_argument("--model", choices=_MODELS, default="bastion", help="(%(default)s)")
    about = "steps in each seasonal cycle, or 1 for no season (detected)"
    decompose.add_argument("--periods", default="auto", metavar="7,year", help=about)
    about = "country codes or names such as easter, with commas"
    decompose.add_argument("--holidays", metavar="DE", help=about)
    about = "for stahl: later values revise nothing"
    decompose.add_argument("--validation-date", metavar="DATE", help=about)
    decompose.add_argument("--log", action="store_true", help="decompose the log of the values")
    decompose.add_argument("--horizon", type=int, metavar="N", help="steps of forecast.csv")
    decompose.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    decompose.add_argument("--workers", type=int, metavar="N", help="cores for many columns (all)")
    for name, meaning in [
        ("draws", "draws stored from each chain"),
        ("warmup", "sweeps discarded first"),
        ("thin", "sweeps for each stored draw"),
    ]:
        decompose.add_argument(f"--{name}", type=int, metavar="N", help=f"{meaning} (automatic)")
    reading = decompose.add_argument_group("reading the file, where it leaves a doubt")
    for name, settings in _READING.items():
        reading.add_argument(f"--{name.replace('_', '-')}", **settings)
    for command in (demo, decompose):
        about = "where to write components.csv, decomposition.png and fit.nc (%(default)s)"
        command.add_argument(
            "--out", type=Path, default="seasonax-output", metavar="DIR", help=about
        )
    return parser


def _demo(options: argparse.Namespace) -> None:
    from ._cli_output import write_one  # --help does without Matplotlib.

    print("Daily US births, 2011 to 2014, from the Social Security Administration.", flush=True)
    write_one(sx.Bastion(periods=(7, 365.25)), sx.us_births()[_DEMO_YEARS], options.out)


def _decompose(options: argparse.Namespace) -> None:
    from ._cli_output import write_many, write_one
    from .series._files import Options, joined, read_columns

    reading = Options.checked(*(getattr(options, name) for name in Options._fields))
    columns = read_columns(options.file, reading)
    if options.horizon is not None and options.horizon < 1:
        raise sx.InputError(f"--horizon is {options.horizon}. Give a number of steps from 1 up.")
    transform: dict[str, Any] = {"log": True} if options.log else {}
    if options.holidays is not None:
        transform["holidays"] = [name.strip() for name in options.holidays.split(",")]
    if options.validation_date is not None:
        if options.model != "stahl":
            raise sx.InputError("--validation-date is for STAHL. Add --model stahl, or omit it.")
        transform["validation_date"] = options.validation_date
    model = getattr(sx, _MODELS[options.model])(_periods(options.periods), **transform)
    settings = {name: getattr(options, name) for name in ("seed", "draws", "warmup", "thin")}
    if len(columns) > 1 and options.model != "mbsts":
        horizon, workers = options.horizon, options.workers
        write_many(model, columns, options.out, horizon, workers=workers, **settings)
    else:
        write_one(model, joined(columns), options.out, options.horizon, **settings)


def _periods(text: str) -> list[float | str] | str:
    parts = [part.strip() for part in text.split(",")]
    try:
        return text if text == "auto" else [one if one.isalpha() else float(one) for one in parts]
    except ValueError:
        raise sx.InputError(
            f"--periods is {text!r}. Give the steps in each "
            "cycle: --periods 12 for monthly data, 7,365.25 for daily, or 1 for no season."
        ) from None


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"seasonax: warning: {message}", file=sys.stderr)
