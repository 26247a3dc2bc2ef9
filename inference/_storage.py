"""``save`` and ``load``: results as netCDF, with no pickle."""

import threading
from os import PathLike
from pathlib import Path

import xarray as xr

from ..series._errors import InputError
from ..series._write import replacing
from ._result import Groups, InferenceData, Result, container, groups_of

_ONE_FILE_AT_A_TIME = threading.Lock()  # HDF5 is not safe for threads.


def save(idata: InferenceData, path: str | PathLike[str]) -> None:
    """Write a result to a netCDF file. If writing fails, an earlier file there stays whole."""
    Result.open(idata)
    with replacing(Path(path)) as scratch:
        write_groups(idata, scratch)


def load(path: str | PathLike[str]) -> InferenceData:
    """Read a result written by ``save`` into memory, under either major version of ArviZ.

    A folder that ``fit_many`` wrote gives its mapping, which reads each result when it is wanted.

    Raises:
        InputError: if the file is absent, damaged, not a result, or of a newer format.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is a {type(path).__name__}. Pass the name of a saved file.")
    if Path(path).is_dir():
        from ._many import Fits  # It reads its own files through this module.

        return Fits._load(Path(path))
    return container(read_groups(Path(path)))


def write_groups(idata: InferenceData, path: Path) -> None:
    with _ONE_FILE_AT_A_TIME:
        xr.DataTree.from_dict(groups_of(idata)).to_netcdf(path, engine="h5netcdf")


def read_groups(path: Path) -> Groups:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        # Nanoseconds, the default, reach only from 1678 to 2262.
        times = xr.coders.CFDatetimeCoder(time_unit="us")
        with (
            _ONE_FILE_AT_A_TIME,
            xr.open_datatree(path, engine="h5netcdf", decode_times=times) as tree,
        ):
            groups = Groups(groups_of(tree.load()))
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} is truncated or is not netCDF ({error}). Pass a file written by seasonax.save."
        ) from None
    Result.open(groups, str(path))
    return groups
