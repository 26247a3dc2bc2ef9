"""What a runner is given: a prepared model and its data, and how long to run."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import pandas as pd

from ...models._function import lacks_code, without_code
from ...models._prepare import check_y, prepare
from ...models.base import Data, Earlier, Model
from ...series._grid import to_coordinate
from ...series._input import CheckedSeries
from ...series._regressors import check_regressors
from .._results._result import COMBINATION, ESTIMATING, Result
from .._results._views import on_local_clock
from ._clock import to_local

DRAWS = 500
_BYTES_PER_TIME, _BYTES_PER_DRAW = 30_000, 100


@dataclass(frozen=True)
class Request:
    """What the user asked for. None leaves the choice to us."""

    draws: int | None = None
    warmup: int | None = None
    thin: int | None = None


class Settings(NamedTuple):
    method: str
    chains: int
    seed: int
    request: Request = Request()

    @classmethod
    def of(cls, result: Result, request: Request, purpose: str) -> "Settings":
        """For running a result's model again."""
        if lacks_code(result.model):
            raise without_code(result.model, purpose)
        run, sizes = result.metadata["run"], result.posterior.sizes
        if result.method == "ml" and request.draws is None and sizes["draw"] > 1:
            request = replace(request, draws=sizes["draw"])
        return cls(run["method"], sizes["chain"], run["seed"], request)

    @property
    def is_light(self) -> bool:
        """Whether a fit draws nothing, and so spends much of its time in Python."""
        return self.method in ESTIMATING and self.request.draws is None

    @property
    def stored_draws(self) -> int:
        """Over all chains."""
        return 1 if self.is_light else self.chains * (self.request.draws or DRAWS)

    def memory(self, length: int) -> int:
        """Roughly the most bytes that a fit takes."""
        return length * (_BYTES_PER_TIME + _BYTES_PER_DRAW * self.stored_draws)


@dataclass(frozen=True)
class Fitting:
    model: Model
    data: Data
    settings: Settings
    progress: bool | None = False
    earlier: Earlier | None = None
    with_prior: bool = True  # whether a NumPyro function's result gets draws from its prior
    # The user's own series and regressors, if the data are laid out by the local clock.
    zoned: tuple[CheckedSeries, pd.DataFrame | None] | None = None

    @classmethod
    def of(
        cls,
        model: Model,
        y: Any,
        x: Any,
        settings: Settings,
        progress: bool | None = False,
        earlier: Earlier | None = None,
    ) -> "Fitting":
        """From the user's own y and x."""
        series = check_y(model, y)
        table = check_regressors(x, series, model._size_columns)
        to_coordinate(series.index)  # It refuses a zone that cannot be stored, before the fit.
        model = model._for(settings.method, series if earlier else None)
        return cls.checked(model, series, table, settings, progress, earlier)

    @classmethod
    def checked(
        cls,
        model: Model,
        series: CheckedSeries,
        x: pd.DataFrame | None,
        settings: Settings,
        progress: bool | None,
        earlier: Earlier | None,
    ) -> "Fitting":
        model, local, local_x = to_local(model._with_rows(series), series, x)
        if earlier is not None:
            if x is not None and model.lags == "auto":  # It found none, and estimates rest on that.
                model = replace(model, lags=None)
            if {COMBINATION, "calendar"} <= earlier.fit.metadata.keys():
                local = replace(local, effects=())  # Its members take the holidays themselves.
            earlier = earlier._replace(fit=on_local_clock(cast(Result, earlier.fit)))
        zoned = None if local.index is series.index else (series, x)
        return cls(*prepare(model, local, local_x), settings, progress, earlier, zoned=zoned)

    @classmethod
    def again(
        cls, result: Result, y: Any, x: Any, reestimate: bool = False, progress: bool | None = False
    ) -> "Fitting":
        """A result's structure, for another series."""
        settings = Settings.of(result, Request(), "refit")
        earlier = Earlier(result, False, reestimate)
        return cls.of(result.specification._for_call(), y, x, settings, progress, earlier)

    @classmethod
    def near(cls, result: Result, y: Any, x: Any) -> "Fitting":
        """A result's structure, with the estimates that lie nearest to its own on this series."""
        fitting = cls.again(result, y, x, reestimate=True)
        return replace(fitting, earlier=fitting.earlier and fitting.earlier._replace(is_near=True))

    @property
    def before(self) -> Result | None:
        return None if self.earlier is None else cast(Result, self.earlier.fit)
