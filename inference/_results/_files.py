"""Results as netCDF, with no pickle, and journals of finished work as JSON lines."""

import contextlib
import io
import json
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Final, TypeVar

import xarray as xr
from filelock import FileLock, Timeout

from ...series._errors import InputError
from ...series._write import replacing
from ._agreement import check_agreement
from ._result import Groups, InferenceData, Result, groups_of

T = TypeVar("T")

_ENGINE: Final = "h5netcdf"
_ONE_AT_A_TIME = threading.Lock()  # HDF5 is not safe for threads.


def as_bytes(idata: InferenceData) -> memoryview:
    """A netCDF file's. HDF5 is kept from the disk, since a write that fails there crashes it."""
    tree, file = xr.DataTree.from_dict(groups_of(idata)), io.BytesIO()
    _with_hdf5(lambda: tree.to_netcdf(file, engine=_ENGINE))
    return file.getbuffer()


def _with_hdf5(work: Callable[[], T]) -> T:
    """On another thread, because h5py's finalisers would swallow Ctrl-C on the main one."""
    with _ONE_AT_A_TIME, ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def read_groups(path: Path | bytes) -> Groups:
    if isinstance(path, Path) and not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    source: Any = io.BytesIO(path) if isinstance(path, bytes) else path
    path = Path("A saved result") if isinstance(path, bytes) else path

    def read() -> Groups:
        # Nanoseconds, the default, reach only from 1678 to 2262.
        times = xr.coders.CFDatetimeCoder(time_unit="us")
        with xr.open_datatree(source, engine=_ENGINE, decode_times=times) as tree:
            return Groups(groups_of(tree.load()))

    try:
        groups = _with_hdf5(read)
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} is truncated or is not netCDF ({error}). Pass a file written by seasonax.save."
        ) from None
    check_agreement(Result.open(groups, str(path)), str(path))
    return groups


@contextlib.contextmanager
def locked(path: Path | None, argument: str) -> Iterator[None]:
    """Keep other calls away from a journal. The system ends the lock if this process dies."""
    with contextlib.ExitStack() as held:
        try:
            if path is not None and path.parent.is_dir():
                held.enter_context(FileLock(path.with_name(f".{path.name}.lock"), timeout=0))
        except Timeout:
            raise InputError(
                f"{argument} is in use by another call, which holds {path}. Wait for that to end, "
                f"or give another {argument}."
            ) from None
        except (OSError, NotImplementedError):
            pass  # Some file systems have no locks. One that cannot be written is refused later.
        yield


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
