"""Results as netCDF, with no pickle, and journals of finished work as JSON lines."""

import json
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final

import xarray as xr

from ...series._errors import InputError
from ...series._write import replacing
from ._result import Groups, InferenceData, Result, groups_of

_ENGINE: Final = "h5netcdf"
_ONE_AT_A_TIME = threading.Lock()  # HDF5 is not safe for threads.


def write_groups(idata: InferenceData, path: Path) -> None:
    with _ONE_AT_A_TIME:
        xr.DataTree.from_dict(groups_of(idata)).to_netcdf(path, engine=_ENGINE)


def read_groups(path: Path) -> Groups:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        # Nanoseconds, the default, reach only from 1678 to 2262.
        times = xr.coders.CFDatetimeCoder(time_unit="us")
        with _ONE_AT_A_TIME, xr.open_datatree(path, engine=_ENGINE, decode_times=times) as tree:
            groups = Groups(groups_of(tree.load()))
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} is truncated or is not netCDF ({error}). Pass a file written by seasonax.save."
        ) from None
    Result.open(groups, str(path))
    return groups


def read_journal(path: Path) -> list[Any]:
    """The whole lines. What a crash cut short is run again."""
    lines = path.read_text("utf-8-sig").split("\n")[:-1]
    return [json.loads(line) for line in lines if line.strip()]


def rewrite_journal(path: Path, rows: list[Any]) -> None:
    with replacing(path) as scratch:
        scratch.write_text("".join(f"{json.dumps(row)}\n" for row in rows), "utf-8")


def append_to_journal(path: Path, row: Any) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write(f"{json.dumps(row)}\n")


def changed_settings(found: Mapping[str, Any], expected: Mapping[str, Any]) -> list[str]:
    return [f"{k} {found[k]}, not {value}" for k, value in expected.items() if found[k] != value]
