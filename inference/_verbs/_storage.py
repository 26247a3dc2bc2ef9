"""``save`` and ``load``."""

from os import PathLike
from pathlib import Path
from typing import Any

from ...series._errors import InputError
from ...series._write import replacing
from .._results._files import as_bytes, read_groups
from .._results._result import InferenceData, Result, container
from ._arguments import check_model
from ._many._fits import Fits


def save(idata: InferenceData, path: str | PathLike[str]) -> None:
    """Write a result to a netCDF file. If writing fails, it raises OSError, and an earlier file
    there stays whole.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is a {type(path).__name__}. Pass the name of a file.")
    Result.open(idata)
    with replacing(Path(path)) as scratch:
        scratch.write_bytes(as_bytes(idata))


def load(path: str | PathLike[str], *, model: Any = None) -> InferenceData:
    """Read a result written by ``save`` into memory, under either major version of ArviZ.

    A folder that ``fit_many`` wrote gives its mapping, which reads each result when it is wanted.

    Args:
        model: your own function or sampler, if the result is of one. A file holds no code, so
            ``forecast``, ``update`` and ``refit`` need it again.

    Raises:
        InputError: if the file is absent, damaged, not a result, or of a newer format.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is a {type(path).__name__}. Pass the name of a saved file.")
    model = None if model is None else check_model(model)
    if Path(path).is_dir():
        return Fits._load(Path(path), model)
    groups = read_groups(Path(path)).copied(model)
    Result.open(groups, model=model)
    return container(groups)
