"""The commands' flags, and their text as a model's options."""

import argparse
import re
from pathlib import Path
from typing import Any

import seasonax as sx

MODELS = "auto", "bastion", "bats", "decomp", "mbsts", "stahl", "tbats"

_COMMANDS = {
    "adjust": "seasonally adjust the series in a file",
    "forecast": "forecast the series in a file",
    "decompose": "split the series in a file into trend, seasons and the rest, by any model",
}
_MANY: dict[str, Any] = {"action": "append", "metavar": "NAME"}
_DATA: dict[str, dict[str, Any]] = {
    "column": _MANY | {"help": "the values to fit; may repeat (each column)"},
    "id": _MANY | {"help": "a long file's column that names the series; may repeat (detected)"},
    "from": {"dest": "first", "metavar": "DATE", "help": "the first time to use, such as 2015"},
    "to": {"dest": "last", "metavar": "DATE", "help": "the last time to use, such as 2024-06"},
    "regressor": _MANY | {"help": "a column that explains the values; may repeat"},
    "exclude": {
        "action": "append",
        "metavar": "FROM..TO",
        "help": "times not to learn from, such as 2020-03..2021-06; may repeat",
    },
}
_MODEL: dict[str, dict[str, Any]] = {
    "periods": {
        "default": "auto",
        "metavar": "7,year",
        "help": "steps in each seasonal cycle, or 1 for no season (detected)",
    },
    "holidays": {"metavar": "DE", "help": "country codes or names such as easter, with commas"},
    "calendar": {
        "metavar": "KINDS",
        "help": "auto, none, or effects such as trading_days,easter (the model's default)",
    },
    "log": {"action": argparse.BooleanOptionalAction, "help": "seasons multiply, and do not add"},
    "bounds": {"metavar": "LOW..HIGH", "help": "of forecasts, such as 0..100 or 0.., or none"},
    "horizon": {"type": int, "metavar": "N", "help": "steps to forecast"},
    "level": {"type": float, "default": 0.95, "help": "the chance within a band (%(default)s)"},
    "validation_date": {"metavar": "DATE", "help": "for stahl: later values revise nothing"},
    "seed": {"type": int, "default": 0, "help": "default: %(default)s"},
    "workers": {"type": int, "metavar": "N", "help": "cores for many columns (all)"},
    "draws": {"type": int, "metavar": "N", "help": "draws stored from each chain (automatic)"},
    "warmup": {"type": int, "metavar": "N", "help": "sweeps discarded first (automatic)"},
    "thin": {"type": int, "metavar": "N", "help": "sweeps for each stored draw (automatic)"},
}
_READING: dict[str, dict[str, Any]] = {
    "time": _MANY | {"help": "a column of times; repeat for parts"},
    "dayfirst": {"action": argparse.BooleanOptionalAction, "help": "01/02/2024 is in February"},
    "date_format": {"metavar": "FORMAT", "help": "for strptime, or 'excel' for serial numbers"},
    "timezone": {"metavar": "ZONE", "help": "such as Europe/London"},
    "fiscal_year": {"choices": ("start", "end"), "help": "by which October to September is named"},
    "decimal": {"metavar": "MARK", "help": "a point or a comma"},
    "missing": {"action": "append", "metavar": "CODE", "help": "for a missing value; may repeat"},
    "dash": {"choices": ("missing", "zero"), "help": "what a lone dash means"},
    "separator": {"metavar": "CHARACTER", "help": "between cells"},
    "encoding": {"metavar": "NAME", "help": "such as cp1252 or shift_jis"},
    "sheet": {"metavar": "NAME", "help": "of a workbook"},
}
_OUTPUT: dict[str, dict[str, Any]] = {
    "out": {
        "type": Path,
        "default": "seasonax-output",
        "metavar": "DIR",
        "help": "the folder for report.html and the other files (%(default)s)",
    },
    "table": {"choices": ("csv", "xlsx"), "default": "csv", "help": "the short table's format"},
}
# argparse takes any unambiguous start of a flag. These were such before later flags were added.
_SHORTENED = {"column": ["--c"], "log": ["--l"], "encoding": ["--e"]}


def parser() -> argparse.ArgumentParser:
    about = "Adjust, forecast or decompose seasonal series, and write a report."
    whole = argparse.ArgumentParser(prog="seasonax", description=about)
    commands = whole.add_subparsers(required=True, metavar="COMMAND", dest="command")
    for name, about in _COMMANDS.items():
        command = commands.add_parser(name, help=about, description=about.capitalize() + ".")
        command.add_argument("file", type=Path, help="CSV, TSV, Excel or Parquet")
        _add(command, "which data", _DATA)
        chosen = {"model": {"choices": MODELS, "default": "bastion", "help": "(%(default)s)"}}
        _add(command, "the model", (chosen if name == "decompose" else {}) | _MODEL)
        _add(command, "the results", _OUTPUT)
        _add(command, "reading the file, where it leaves a doubt", _READING)
    about = "decompose and forecast four years of daily US births"
    _add(commands.add_parser("demo", help=about), "the results", _OUTPUT)
    about = "check that this machine's accelerator gives the CPU's results, and time both"
    commands.add_parser("device", help=about).add_argument(
        "--size", type=int, default=32, metavar="N", help="series in each job (%(default)s)"
    )
    return whole


def _add(command: argparse.ArgumentParser, title: str, flags: dict[str, dict[str, Any]]) -> None:
    group = command.add_argument_group(title)
    for name, settings in flags.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)
        if name in _SHORTENED:
            action = "store_true" if name == "log" else settings.get("action", "store")
            hidden: Any = {"dest": name, "default": None, "help": argparse.SUPPRESS}
            group.add_argument(*_SHORTENED[name], action=action, **hidden)


def model_of(flags: argparse.Namespace, is_dated: bool) -> Any:
    name = {"adjust": "adjust", "forecast": "auto"}.get(flags.command) or flags.model
    options: dict[str, Any] = {} if flags.log is None else {"log": flags.log}
    if flags.holidays is not None:
        options["holidays"] = _listed(flags.holidays)
    if flags.validation_date is not None:
        if name != "stahl":
            remedy = "Add --model stahl" if flags.command == "decompose" else "Use decompose"
            raise sx.InputError(f"--validation-date is for STAHL. {remedy}, or omit it.")
        options["validation_date"] = flags.validation_date
    if flags.calendar is not None:
        known = {"auto": "auto", "none": False}
        options["calendar"] = known.get(flags.calendar, _listed(flags.calendar))
    if flags.exclude:
        spans = (_ends(text) or (text, text) for text in flags.exclude)
        options["exclude"] = [[time_of(end, is_dated) for end in span] for span in spans]
    if flags.bounds is not None:
        options["bounds"] = _bounds(flags.bounds)
    return getattr(sx, name.title())(_periods(flags.periods), **options)


def time_of(text: str | None, is_dated: bool) -> str | int | None:
    """A year is a date if the file has dates, and otherwise a number."""
    return int(text) if text and not is_dated and text.lstrip("-").isdecimal() else text or None


def _listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _ends(text: str) -> list[str]:
    """Two, of which one may be empty; or none if it is no range."""
    colon = "|:" * (not re.search(r"[ T]\d\d?:\d\d", text))
    ends = [end.strip() for end in re.split(rf"\.\.|,| to {colon}", text)]
    return ends if len(ends) == 2 else []


def _bounds(text: str) -> tuple[float | None, ...] | None:
    try:
        low, high = (float(end) if end else None for end in _ends(text))
    except ValueError:
        if text == "none":
            return None
        raise sx.InputError(f"--bounds is {text!r}. Give 0..100, 0.., ..100 or none.") from None
    return low, high


def _periods(text: str) -> list[float | str] | str:
    try:
        return text if text == "auto" else [k if k.isalpha() else float(k) for k in _listed(text)]
    except ValueError:
        raise sx.InputError(
            f"--periods is {text!r}. Give the steps in each "
            "cycle: --periods 12 for monthly data, 7,365.25 for daily, or 1 for no season."
        ) from None
