"""Build and open results on ArviZ 0.x and 1.x alike."""

import functools
import json
from abc import abstractmethod
from collections import UserDict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ...models._components._holidays import with_dates
from ...models._components._lags import given_columns
from ...models._components._names import COUNTS, EFFECTS, OTHER_TERMS, SIZES
from ...models._function import given_again, restore_model
from ...models.base import Data, Model
from ...series._calendar._effects import Effects
from ...series._calendar._events import Calendar
from ...series._errors import InputError
from ...series._grid import from_coordinate
from ...series._input import CheckedSeries
from ...series._periods import period_name, season_name
from ...series._spans import within
from ...series._transform import BoxCox, Logit
from ._arviz import for_arviz

# An arviz.InferenceData on ArviZ 0.x, and an xarray.DataTree on 1.x.
InferenceData: TypeAlias = Any

FORMAT_VERSION = 1
ESTIMATING = ("ml", "loess")  # the methods that sample no parameter
METADATA = "seasonax"  # the attribute of `observed_data` that describes the fit, as JSON
COMBINATION = "combination"  # its key for the members of Auto
SAMPLER_STATE = "sampler_state"  # the group from which Gibbs chains restart
# ArviZ's names for the groups of its model checks.
PRIOR, PRIOR_PREDICTIVE = "prior", "prior_predictive"
POSTERIOR_PREDICTIVE, LOG_LIKELIHOOD = "posterior_predictive", "log_likelihood"

_PATHS_FROM_ESTIMATES = 2000


class _Code:
    """A user's model, which a result holds in memory and leaves out of every file and pickle."""

    def __init__(self, model: Model | None = None):
        self.model = model

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Code, ()

    def __deepcopy__(self, memo: object) -> "_Code":
        return self


class Groups(UserDict[str, Any]):
    """A result before ArviZ holds it. Workers make these, and so need not import ArviZ.

    A group may be set as the arguments of its Dataset, which is slow to build beside a small fit.
    """

    # What a runner knows, for those who need no labels. A loaded result lacks them.
    model: Model | None = None
    series: CheckedSeries
    metadata: dict[str, Any]

    def copied(self, model: Model | None = None) -> "Groups":
        """With the same arrays, so that labelling it leaves this one small."""
        groups = Groups(self.data)
        groups.model = self.model or model
        return groups

    def unlabelled(self, name: str) -> dict[str, np.ndarray]:
        """A group's arrays, without building its Dataset."""
        if isinstance(group := self.data[name], tuple):
            return {key: values for key, (_, values) in group[0].items()}
        return {key: values.to_numpy() for key, values in group.items()}

    def __getitem__(self, name: str) -> xr.Dataset:
        if isinstance(self.data[name], tuple):
            self.data[name] = xr.Dataset(*self.data[name])
        group: xr.Dataset = self.data[name]
        return group


class ManyResults(Mapping[Hashable, Any]):
    """The results of ``fit_many``, as the functions of one result know them."""

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    @abstractmethod
    def components(self, level: float | None = None) -> pd.DataFrame: ...

    @abstractmethod
    def forecast(
        self,
        horizon: int | None = None,
        x: Any = None,
        *,
        level: float | Iterable[float] | None = None,
        total: str | None = None,
        seed: int = 0,
        model: Any = None,
    ) -> pd.DataFrame: ...


def side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    """From rows by (series, time) to columns by (series, name)."""
    names = table.index.unique("series")
    if table.index.levels[1].dtype == object:
        raise InputError(
            "The series have different kinds of time, so they cannot stand side by side. Use the "
            "result's own methods, as in fits.components() and fits.forecast(horizon)."
        )
    wide = table.unstack("series").sort_index()
    wide = wide.reorder_levels([-1, *range(table.columns.nlevels)], axis=1)
    columns = [column if isinstance(column, tuple) else (column,) for column in table]
    order = [(name, *column) for name in names for column in columns]
    return wide[order]


def container(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    groups = groups_of(groups) if isinstance(groups, Groups) else groups
    method = json.loads(groups["observed_data"].attrs[METADATA])["run"]["method"]
    return for_arviz(groups, is_sampled=method not in ESTIMATING)


def groups_of(idata: InferenceData) -> dict[str, xr.Dataset]:
    if isinstance(idata, Groups):
        if idata.model is not None and idata.model._holds_code:
            idata["observed_data"].encoding[METADATA] = _Code(idata.model)
        return dict(idata)
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    if type(idata).__name__ == "InferenceData":
        return {name: idata[name] for name in idata.groups()}
    if isinstance(idata, ManyResults):
        raise InputError(
            "idata holds the fits of many series. Pass one of them, as in fits[name]. To save them "
            "all, call fit_many with folder=."
        )
    raise InputError(f"idata is of type {type(idata).__name__}. Pass the result of fit or load.")


def named_components(
    draws: Mapping[str, np.ndarray], periods: np.ndarray | tuple[()], series: Any = ()
) -> dict[str, np.ndarray]:
    """Each component's draws, shape (chain, draw, time), under its column's name."""
    if len(series):
        terms = [k for k in ("trend", "seasonal", *OTHER_TERMS, "volatility") if k in draws]
        each = ({k: draws[k][:, :, i] for k in terms} for i in range(len(series)))
        parts = zip(series, (named_components(one, periods) for one in each), strict=True)
        return {f"{k}[{label}]": values for label, part in parts for k, values in part.items()}
    named = {"trend": draws["trend"]}
    for i, period in enumerate(periods):
        named[season_name(period)] = draws["seasonal"][:, :, i]
    return named | {name: draws[name] for name in (*OTHER_TERMS, "volatility") if name in draws}


def row_labels(name: str, *coordinates: np.ndarray) -> list[str]:
    """A parameter's rows in the summary, such as ``ar_coefficient[1]`` or ``coefficient[a,x]``."""
    axes = [[c if isinstance(c, str) else period_name(c) for c in axis] for axis in coordinates]
    return [f"{name}[{','.join(labels)}]" for labels in product(*axes)] if axes else [name]


def parameter_draws(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Each row's draws, shape (chain, draw)."""
    draws: dict[str, np.ndarray] = {}
    for name, values in posterior.drop_dims("time").items():
        labels = row_labels(str(name), *(values[dim].to_numpy() for dim in values.dims[2:]))
        columns = values.to_numpy().reshape(*values.shape[:2], -1)
        places = np.arange(len(labels)).reshape(values.shape[2:])
        if "other_series" in values.dims:  # The matrix is symmetric.
            places = places[np.triu_indices_from(places, int(name == "noise_correlation"))]
        draws |= {labels[i]: columns[:, :, i] for i in places.ravel()}
    return draws


def _as_pandas(y: xr.DataArray, index: pd.Index, metadata: Mapping[str, Any]) -> Any:
    if "series" not in y.dims:
        name = y["series"].item() if "series" in y.coords else metadata["name"]
        return pd.Series(y.to_numpy(), index, name=name)
    labels = {str(label): label for label in metadata["columns"]}
    columns = [labels[name] for name in y["series"].to_numpy()]
    return pd.DataFrame(y.transpose("time", "series").to_numpy(), index, columns)


@dataclass(frozen=True)
class Result:
    """A fit, read back from its container."""

    model: Model  # whose components these are
    observed: pd.Series | pd.DataFrame  # in the data's units, on the user's grid and in their zone
    posterior: xr.Dataset
    metadata: dict[str, Any]
    groups: Mapping[str, xr.Dataset]

    @classmethod
    def open(
        cls, idata: InferenceData, source: str = "idata", model: Model | None = None
    ) -> "Result":
        """``model`` is the user's own, given again."""
        result = cls._as_saved(idata, source)
        held = result.groups["observed_data"].encoding.get(METADATA, _Code()).model
        if model := model or held:
            model = given_again(result.specification, model, result.observed.index)
        return replace(result, model=model) if model and model._holds_code else result

    @classmethod
    def _as_saved(cls, idata: InferenceData, source: str) -> "Result":
        groups = groups_of(idata)
        attributes = groups.get("observed_data", xr.Dataset()).attrs
        if "posterior" not in groups or METADATA not in attributes:
            raise InputError(f"{source} is not a Seasonax result. Pass one made by seasonax.fit.")
        try:
            metadata = json.loads(groups["observed_data"].attrs[METADATA])
            version = int(metadata["format"])
            if version <= FORMAT_VERSION:
                posterior = groups["posterior"].transpose("chain", "draw", ..., "time")
                values = groups["observed_data"]["y"].sel(time=posterior["time"])
                index = from_coordinate(posterior["time"].to_numpy(), metadata["grid"])
                observed = _as_pandas(values, index, metadata)
                shown = metadata
                if combination := metadata.get(COMBINATION):
                    shown = combination["members"][combination["lead"]]["metadata"]
                model = restore_model(shown["model"], "adds_up" in metadata)
                return cls(model, observed, posterior, metadata, groups)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{source} is damaged, has lost a dimension or needs a newer Seasonax "
                f"({type(error).__name__}: {error}). Use the result as fit returned it."
            ) from None
        raise InputError(
            f"{source} has format version {version}, but this Seasonax reads up to "
            f"{FORMAT_VERSION}. Upgrade Seasonax."
        )

    def whole(self, group: str, purpose: str) -> xr.Dataset:
        """A group that describes the end of the series, which a selection of times would lose."""
        shape = self.metadata["length"], len(self.metadata.get("columns", [None]))
        if group not in self.groups or (len(self.observed), len(self.labels)) != shape:
            raise InputError(
                f"idata lacks some of its times or series, or its group {group!r}, which "
                f"{purpose} needs. Pass the result as fit returned it."
            )
        return self.groups[group]

    def draws(self, *groups: str) -> dict[str, np.ndarray]:
        chosen = {dim: self.posterior[dim] for dim in ("chain", "draw")}
        others = [self.whole(group, "a forecast").sel(chosen) for group in groups]
        self.whole("posterior", "a forecast")
        return {
            str(name): values.transpose(*chosen, ...)
            .to_numpy()
            .reshape(self.count, *values.shape[2:])
            for group in (self.posterior, *others)
            for name, values in group.items()
        }

    def parameters(self) -> pd.DataFrame:
        return pd.DataFrame({k: row.ravel() for k, row in parameter_draws(self.posterior).items()})

    @property
    def count(self) -> int:
        """Of the draws, over all chains."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @property
    def paths(self) -> int:
        return self.count if self.is_sampled else _PATHS_FROM_ESTIMATES

    def data(
        self, future: pd.Index | None = None, y: Any = np.nan, x: pd.DataFrame | None = None
    ) -> Data:
        """As the fit prepared it, and with ``y`` and ``x`` at any ``future`` times."""
        series, table = self.series, self.regressors
        if future is not None:
            later = np.broadcast_to(y, (len(future), *series.values.shape[1:]))
            times, values = series.index.append(future), np.concatenate([series.values, later])
            series = replace(series, values=values, index=times, rows=times)
            table = None if x is None else pd.concat([table, x])
        return Data.of(series, with_dates(table, series), self.model.log)

    def table(self, group: str) -> pd.DataFrame:
        """A group with one dimension."""
        return self._group(group).to_dataframe()

    def by_time(self, group: str) -> xr.Dataset:
        """A group at the posterior's times."""
        return self._group(group).sel(time=self.posterior["time"]).transpose("time", ...)

    def _group(self, group: str) -> xr.Dataset:
        if group not in self.groups:
            raise InputError(f"idata lacks its group {group!r}. Pass it as fit returned it.")
        return self.groups[group]

    def each_series(self) -> dict[Any, "Result"]:
        """As if each had been fitted alone."""
        if "series" not in self.posterior.dims:
            return {self.labels[0]: self}
        columns = pd.DataFrame(self.observed).set_axis(self.labels, axis=1)
        return {
            label: replace(self, observed=column, posterior=self.posterior.isel(series=place))
            for place, (label, column) in enumerate(columns.items())
        }

    def joined(self, tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
        """Each series' table. If y was a frame, they stand side by side under their names."""
        if self.observed.ndim == 1:
            return next(iter(tables.values()))
        return pd.concat(tables, axis=1, names=["series"])

    @property
    def labels(self) -> list[Any]:
        """Of each series."""
        return list(self.observed) if self.observed.ndim > 1 else [self.observed.name or "y"]

    @property
    def specification(self) -> Model:
        """What the user fitted. For a combination, ``model`` is only one of its members."""
        return restore_model(self.metadata["model"]) if self.combination else self.model

    @property
    def has_zeros(self) -> bool:
        """Whether some counts have no log, and so are NaN in ``modelled``."""
        return bool((np.isnan(self.modelled) != self.observed.isna().to_numpy()).any())

    @property
    def combination(self) -> dict[str, Any] | None:
        return self.metadata.get(COMBINATION)

    @property
    def method(self) -> str:
        return str(self.metadata["run"]["method"])

    @property
    def is_sampled(self) -> bool:
        """False if the posterior holds estimates, or draws of the components at those."""
        return self.method not in ESTIMATING

    @property
    def regressors(self) -> pd.DataFrame | None:
        """The user's own and their lags, without those that stand for the dates."""
        if "regressor" not in self.posterior.dims and "constant_data" not in self.groups:
            return None
        x = self.whole("constant_data", "a model with regressors")["x"].transpose("time", ...)
        names = list(map(str, x["regressor"].values))
        # A file changes the order in memory, which would change how sums are rounded.
        table = pd.DataFrame(np.asfortranarray(x), self.observed.index, names)
        table = table.drop(columns=[*self.series.holiday_columns, *self.series.calendar_columns])
        return table if table.shape[1] else None

    @property
    def given_regressors(self) -> pd.DataFrame | None:
        x = self.regressors
        return None if x is None else x[given_columns(x, self.specification.lags)]

    @property
    def calendar(self) -> Calendar | None:
        stored = self.metadata.get("calendar")
        return None if stored is None else Calendar.restore(stored)

    @functools.cached_property
    def effects(self) -> tuple[Effects, ...]:
        """What the pilot learned of each series' dates, if it ran."""
        return tuple(map(Effects.restore, self.metadata.get(EFFECTS, ())))

    @property
    def periods(self) -> np.ndarray:
        return self.posterior["period"].to_numpy() if "seasonal" in self.posterior else np.zeros(0)

    @property
    def components(self) -> dict[str, np.ndarray]:
        draws = {str(name): values.to_numpy() for name, values in self.posterior.items()}
        series = self.labels * ("series" in self.posterior.dims)
        return named_components(draws, self.periods, series)

    @property
    def transform(self) -> BoxCox:
        """From the data, or from counts over their ``sizes``, to the scale of the components."""
        if self.counts == "binomial":
            return Logit(0.0)
        return BoxCox(self.metadata.get("power", BoxCox.of(self.model.log).power))

    @property
    def modelled(self) -> np.ndarray:
        """The data on the scale of the components. A count of zero has no log, and is NaN."""
        values = self.transform.forward(self.rates)
        return np.where(np.isinf(values), np.nan, values)

    @property
    def counts(self) -> str | None:
        """Their distribution, if the model is one of counts."""
        return self.metadata.get(COUNTS, self.model._counts)

    @property
    def sizes(self) -> np.ndarray:
        """Each count's exposure or trials, and otherwise ones. They broadcast to the data."""
        return self.by_time(SIZES)["size"].to_numpy() if SIZES in self.groups else np.ones(1)

    @property
    def rates(self) -> np.ndarray:
        """The data over their ``sizes``."""
        with np.errstate(invalid="ignore"):
            return np.asarray(self.observed.to_numpy() / self.sizes)

    @property
    def adds_up(self) -> bool:
        """Whether the components are on the scale of ``modelled``. A user's own may not be."""
        return bool(self.metadata.get("adds_up", True))

    @property
    def series(self) -> CheckedSeries:
        y, columns = self.observed, None if self.observed.ndim == 1 else tuple(self.labels)
        name, calendar = self.metadata["name"], self.calendar
        excluded = np.flatnonzero(within(y.index, self.model.exclude, "exclude")).tolist()
        odd = self.metadata.get("set_aside", ()) if len(y) == self.metadata["length"] else ()
        rest = columns, calendar, (), tuple(excluded), tuple(map(tuple, odd))
        return CheckedSeries(y.to_numpy(), y.index, name, y.index, (), *rest, (), self.effects)
