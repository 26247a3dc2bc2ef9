"""A saved result for each series, and an index of those that are whole."""

import hashlib
import re
import zlib
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....series._errors import InputError
from ....series._panels import Member
from ....series._write import replacing
from ..._results import _files

INDEX = "fits.jsonl"
_FORMAT = 1
_FILE_NAME = re.compile(r"[a-zA-Z0-9_]*-[0-9a-f]+\.nc")


class Folder:
    def __init__(self, path: Path, settings: dict[str, Any] | None = None):
        """With ``settings`` it is made or resumed, and without it is only read."""
        path = path.absolute()  # Workers, and later calls, may have another working directory.
        self.path, self._index = path, path / INDEX
        self.records: dict[str, dict[str, Any]] = {}  # by the text of each name
        header = {"seasonax_fits": _FORMAT, "settings": settings}
        if settings is None or self._index.exists():
            header = self._read(settings or {})
        if settings is not None:
            try:
                path.mkdir(parents=True, exist_ok=True)
                _files.rewrite_journal(self._index, [header, *self.records.values()])
            except OSError as error:
                raise InputError(
                    f"folder is {path}, which cannot be written ({error}). Give another."
                ) from None

    def holds(self, name: Hashable, data: str | None) -> bool:
        """Whether it has a whole result for the data with this fingerprint."""
        record = self.records.get(str(name))
        if record is None or record["data"] != data or not self.file(name).is_file():
            return False
        return bool(zlib.crc32(self.file(name).read_bytes()) == record["checksum"])

    def file(self, name: Hashable) -> Path:
        return self.path / str(self.records[str(name)]["file"])

    def row(self, name: Hashable) -> dict[str, Any]:
        return dict(self.records[str(name)]["summary"])

    def names(self) -> list[Hashable]:
        return list(map(_name, self.records.values()))

    def add(self, name: Hashable, data: str | None, row: dict[str, Any], file: bytes) -> None:
        """A crash at any point leaves the earlier result or this one."""
        earlier = self.file(name) if str(name) in self.records else None
        # A name is only ever text, so the file's is made of its harmless letters and a hash.
        letters = re.sub(r"[^a-zA-Z0-9]+", "_", str(name))[:40].strip("_")
        path = self.path / f"{letters or '_'}-{_digest(ascii((str(name), data)))}.nc"
        with replacing(path) as scratch:
            scratch.write_bytes(file)
        record = {"name": _storable(name), "file": path.name, "checksum": zlib.crc32(file)}
        self.records[str(name)] = record = record | {"data": data, "summary": row}
        _files.append_to_journal(self._index, record)
        if earlier is not None and earlier != path:
            earlier.unlink(missing_ok=True)

    def _read(self, settings: dict[str, Any]) -> Any:
        try:
            header, *records = _files.read_journal(self._index)
            is_known = header["seasonax_fits"] == _FORMAT
            differences = _files.changed_settings(header["settings"], settings)
            for record in records:
                self.records[str(_name(record))] = record
                is_known &= bool(_FILE_NAME.fullmatch(record["file"]))
                is_known &= {"checksum", "data", "summary"} <= record.keys()
        except (KeyError, OSError, TypeError, ValueError):
            is_known = False
        if not is_known:
            raise InputError(
                f"{self._index} is absent or damaged, or needs a newer Seasonax. It was left as it "
                "is. Give a folder that fit_many wrote, or load the files in it one by one."
            )
        if differences:
            raise InputError(
                f"folder is {self.path}, which holds fits with {'; '.join(differences)}. Repeat "
                "its settings, or give another folder."
            )
        return header


def fingerprint(member: Member) -> str | None:
    """Of the data that its fit would see. None for data that no fit takes."""
    y, x = member.y, member.x
    if not isinstance(y, pd.Series | pd.DataFrame):
        return None
    parts = [_text(y, header=y.ndim > 1)]
    if isinstance(x, pd.Series | pd.DataFrame):
        seen = x.index.isin(y.index)  # Rows for a forecast are no part of the fit.
        parts.append(_text(x[seen] if seen.sum() == len(y) else x, header=True))
        parts += [] if seen.sum() == len(y) else [repr(list(y.index))]
    elif x is not None:
        parts.append(repr([np.asarray(x, object).tolist(), list(y.index)]))
    return _digest(ascii(parts))


def _text(table: Any, header: bool) -> str:
    """The same for any order of the rows, since a database may change that."""
    lines = table.to_csv(lineterminator="\n", header=header, index_label=False).splitlines()
    return "".join(f"{line}\n" for line in sorted(lines))


def _storable(name: Hashable) -> Any:
    parts = name if isinstance(name, tuple) else (name,)
    return name if all(isinstance(part, str | int | float | None) for part in parts) else str(name)


def _name(record: dict[str, Any]) -> Any:
    """JSON holds a tuple as a list."""
    return tuple(name) if isinstance(name := record["name"], list) else name


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
