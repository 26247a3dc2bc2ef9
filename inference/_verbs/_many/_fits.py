"""The results of ``fit_many``: in memory, or in a folder with an index of those that are whole."""

import functools
import hashlib
import html
import re
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....models.base import Model
from ....series._checks import check_probability, whole
from ....series._errors import DataWarning, InputError, first_few, warn
from ....series._panels import Member, regressors_of
from ....series._write import replacing
from ..._parallel._tasks import Resources, run_tasks
from ..._results import _files
from ..._results._files import read_groups
from ..._results._result import Groups, ManyResults, container
from .._bands import check_levels
from .._components import components
from .._forecast import forecast
from ._task import COMPONENTS, RESULTS, Entry, Keeping, Packed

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
                "its settings, delete it, or give another folder (--out)."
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


class Fits(ManyResults):
    """A mapping from each series' name to its result, in the order of the input.

    After ``keep="components"`` or ``"summaries"`` the values are those instead.

    Attributes:
        failed: the reason for each series that has no result, by name.
    """

    def __init__(
        self,
        outcomes: Mapping[Hashable, Entry | str],
        keeping: Keeping,
        folder: Folder | None,
        is_light: bool = False,
        workers: int | None = None,
        model: Model | None = None,
    ):
        self._names, self._keeping, self._folder = list(outcomes), keeping, folder
        self._is_light, self._workers = is_light, workers
        self._model = model if model is not None and model._holds_code else None
        self._entries = {k: entry for k, entry in outcomes.items() if isinstance(entry, Entry)}
        reasons = {name: cause for name, cause in outcomes.items() if isinstance(cause, str)}
        self.failed = pd.Series(list(reasons.values()), _index(reasons), object, "reason")

    @classmethod
    def _load(cls, path: Path, model: Model | None) -> "Fits":
        folder = Folder(path)
        entries = {name: Entry(folder.row(name), None, None) for name in folder.names()}
        return cls(entries, Keeping(is_saved=True), folder, model is None, model=model)

    def __getitem__(self, name: Hashable) -> Any:
        if name not in self._entries and name in self.failed.index:
            raise KeyError(f"{name!r} failed: {self.failed.to_dict()[name]}")
        kept = self._entries[name].kept
        if isinstance(kept, Packed):
            return kept.unpacked()
        return container(_groups(self._source(name, "a result"), self._model))

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def summary(self) -> pd.DataFrame:
        """A row for each series, failed ones included.

        It says whether the fit ``converged``; gives its ``observations``, ``missing`` values,
        ``first`` and ``last`` times, any ``log_likelihood`` and ``aic``, and the ``model`` as
        chosen; the ``seed`` with which ``fit`` repeats it; its ``warnings``; and any ``failure``.
        """
        failed = {k: {"converged": False, "failure": cause} for k, cause in self.failed.items()}
        rows = failed | {name: entry.row | {"failure": ""} for name, entry in self._entries.items()}
        columns = next((list(entry.row) for entry in self._entries.values()), ["converged"])
        table = pd.DataFrame([rows[name] for name in self._names], _index(self._names))
        table = table.reindex(columns=[*columns, "failure"])
        counts = dict.fromkeys({"observations", "missing", "seed"} & set(columns), "Int64")
        return table.astype(counts).fillna({"warnings": ""})

    def components(self, level: float | None = None) -> pd.DataFrame:
        """``seasonax.components`` of every series, indexed by ``series`` and ``time``.

        ``level`` is by default that of ``fit_many``. A component that a series lacks is zero.
        """
        tables, level = {}, self._level(level)
        if self._keeping.what == COMPONENTS and level == self._keeping.level:
            tables = dict(self)
        tables = tables or self._each(functools.partial(_components, level), None, "components")
        names = _merged([list(table) for table in tables.values()])
        return _stacked({name: _with_zeros(table, names) for name, table in tables.items()})

    def forecast(
        self,
        horizon: int | None = None,
        x: Any = None,
        *,
        level: float | Iterable[float] | None = None,
        total: str | None = None,
        seed: int = 0,
        model: Any = None,
    ) -> pd.DataFrame:
        """``seasonax.forecast`` from each series' own end, indexed by ``series`` and ``time``.

        ``horizon`` and ``level`` are by default those of ``fit_many``. ``x`` is one frame for all
        series, or a mapping from their names. The others are as in ``seasonax.forecast``.
        """
        made = self._keeping.horizon
        levels = self._keeping.level if level is None else check_levels(level)
        horizon = whole("horizon", made if horizon is None else horizon, 1)
        seed = whole("seed", seed, 0)
        is_like = x is None and (levels, total, seed) == (self._keeping.level, None, 0)
        if made and is_like and horizon <= made:
            return _stacked({name: table.iloc[:horizon] for name, table in self._made().items()})
        model = self._model if model is None else model
        options = {"level": levels, "total": total, "seed": seed, "model": model}
        function = functools.partial(_forecast, horizon, options)
        return _stacked(self._each(function, x, "this forecast"))

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        return f"<p>{'<br>'.join(map(html.escape, self._lines()))}</p>"

    def _lines(self) -> list[str]:
        doubtful = [name for name, entry in self._entries.items() if not entry.row["converged"]]
        lines = [f"{len(self._names)} series: {len(self)} fitted, {len(self.failed)} failed"]
        lines += [f"Not converged: {first_few(doubtful, 10)}"] * bool(doubtful)
        lines += [f"{name}: {reason}" for name, reason in self.failed.iloc[:5].items()]
        return lines + ["The attribute `failed` has the rest."] * (len(self.failed) > 5)

    @property
    def _has_results(self) -> bool:
        return self._keeping.what == RESULTS or self._folder is not None

    def _made(self) -> dict[Hashable, pd.DataFrame]:
        """The forecasts that came with the fits."""
        made = {name: entry.ahead for name, entry in self._entries.items()}
        if lacking := [name for name, ahead in made.items() if isinstance(ahead, str)]:
            message = f"There is no forecast of {first_few(lacking)}. {made[lacking[0]]!s}"
            if len(lacking) == len(made):
                raise InputError(message)
            warn(message, DataWarning)
        return {name: ahead.unpacked() for name, ahead in made.items() if isinstance(ahead, Packed)}

    def _level(self, level: float | None) -> float:
        return self._keeping.level if level is None else check_probability("level", level)

    def _source(self, name: Hashable, purpose: str) -> Groups | Path:
        if not self._has_results:
            raise InputError(
                f"fit_many kept only {self._keeping.what}, which do not give {purpose}. Call it "
                "with folder=, or with keep='components', horizon= and level= as needed."
            )
        kept = self._entries[name].kept
        if isinstance(kept, Groups):
            return kept
        assert self._folder is not None
        return self._folder.file(name)

    def _each(self, function: Callable[[Any], Any], x: Any, purpose: str) -> dict[Hashable, Any]:
        names, tables = list(self), {}
        items = [(self._source(name, purpose), regressors_of(x, name)) for name in names]
        resources = Resources(workers=self._workers, vectorize=False)
        places, is_light = range(len(names)), self._is_light
        tasks = run_tasks(function, items.__getitem__, places, resources, is_light=is_light)
        with closing(tasks):
            for place, outcome in tasks:
                if isinstance(outcome.error, InputError):
                    raise InputError(f"For the series {names[place]!r}: {outcome.error}")
                for warning in outcome.warnings:
                    warn(f"For the series {names[place]!r}: {warning}", type(warning))
                tables[place] = outcome.result()
        return {name: tables[place] for place, name in enumerate(names)}


def _groups(source: Groups | Path, model: Model | None = None) -> Groups:
    return (read_groups(source) if isinstance(source, Path) else source).copied(model)


def _components(level: float, item: Any) -> pd.DataFrame:
    return components(_groups(item[0]), level)


def _forecast(horizon: int, options: Mapping[str, Any], item: Any) -> pd.DataFrame:
    return forecast(_groups(item[0]), horizon, item[1], **options)


def _merged(orders: list[list[Any]]) -> list[Any]:
    """Every column, each after the one that it follows in its own table."""
    merged: list[Any] = []
    for order in dict.fromkeys(map(tuple, orders)):
        for place, name in enumerate(order):
            if name not in merged:
                merged.insert(merged.index(order[place - 1]) + 1 if place else 0, name)
    return merged


def _with_zeros(table: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    """A joint fit gets none for the members of other fits."""
    if table.columns.nlevels > 1:
        names = [name for name in names if name[0] in table]
    return table.reindex(columns=names, fill_value=0.0)


def _stacked(tables: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        raise InputError("No series has a result, so there is no table. See `failed`.")
    table = pd.concat(tables.values())
    if table.columns.nlevels > 1:
        table = table.rename_axis(columns=["member", None])
    names = _index(tables).repeat([len(table) for table in tables.values()])
    return table.set_axis(pd.MultiIndex.from_arrays([names, table.index], names=["series", "time"]))


def _index(names: Any) -> pd.Index:
    return pd.Index(list(names), name="series", tupleize_cols=False)
