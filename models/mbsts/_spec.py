"""The specification that users hold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from jax import Array

from ...samplers._compiler import compiled
from ...series._calendar._holiday import check_holidays
from ...series._checks import flag, positive
from ...series._detect import finding, found_periods
from ...series._errors import InputError
from ...series._input import CheckedSeries
from ...series._periods import Periods, given_periods, resolved
from .._components._names import ORIGIN
from .._futures import Sampled
from .._given._option import UNITS, Row, unit_rows
from .._one_step import Predictions
from ..base import Data, Fit, Future, Limits, Problem, Simulator, Trace
from . import _future, _options, _record
from ._data import Scaling
from ._given import Given, default_rows
from ._options import BySeries, Plan, by_key, by_series, number, optional, pools
from ._structure import DYNAMICS
from ._sweep import MbstsProblem

_ANY_NUMBER = number(-np.inf, np.inf, "a finite number")
_SHARE = number(0, 1, "a number from 0 to 1")
_CHECKS = {
    "periods": by_series(_options.periods),
    "holidays": lambda _, value: check_holidays(value),
    "trend": by_series(_options.trend),
    "persistence": by_series(optional(_SHARE)),
    "long_run_slope": by_series(optional(_ANY_NUMBER)),
    "harmonics": by_key(optional(_options.harmonics), _options.period_key),
    "cycle": by_series(_options.cycle),
    "damping": by_series(optional(number(0, 1, "a number between 0 and 1", (0, 1)))),
    "predictors": by_series(optional(_options.names)),
    "expected_size": by_series(optional(number(0, np.inf, "a number of predictors"))),
    "inclusion": by_key(optional(_SHARE)),
    "prior_mean": by_key(optional(_ANY_NUMBER)),
    "slab_weight": by_series(positive),
    "ridge": optional(_SHARE),
    "expected_r2": optional(number(0, 1, "a number from 0 to below 1", (1,))),
    "covariance_weight": optional(positive),
    "state_prior": optional(_options.state_prior),
    "standardize": flag,
    "collapsed": flag,
}


@dataclass(frozen=True, repr=False)
class Mbsts(_options.Options):
    """Structural time series with correlated errors, and predictors chosen by spike and slab.

    Each series is ``trend + seasonal + cycle + regression + error`` (equation 4 of Qiu,
    Jammalamadaka and Ning, 2018), and the errors of one time have a full covariance. Fit it to a
    DataFrame, or to one series. The defaults do not depend on the data's units. With ``log``,
    y's units below are those of its log.

    The options from ``periods`` to ``slab_weight``, but for ``log`` to ``lags``, take one
    value for all series or a mapping by series. One it leaves out has the default, or no season.

    Args:
        periods: the steps in each seasonal cycle; ``()`` for no season; or ``"auto"``.
        log: work on log(y); or ``"auto"``.
        holidays: names such as ``"easter"``, a country code such as ``"US"``, your own dates, or
            ``Holiday`` objects. They become regressors, which every series includes with a prior
            probability of a half.
        calendar: ``"auto"`` tests for trading days, the leap day, feasts and days of the month; or
            name those to include. None warns if they are needed, and False does not.
        exclude: spans that are not learned from, as in ``[("2020-03", "2021-06")]``.
        bounds: ``(low, high)`` for forecasts. By default they are not negative if y never is.
        clock: ``"local"`` or ``"utc"``: which one the day and the week of a zoned series follow.
        priors: NumPyro distributions, or numbers to hold, by the summary's rows.
        lags: how many earlier steps of x matter, for all columns or by name. ``"auto"`` tests for
            them, and None warns if they are needed.
        trend: ``"slope"``, whose slope reverts to a long-run value (equations 5 and 6);
            ``"level"``, a random walk; or ``"constant"``.
        persistence: the share of its excess that a slope keeps at each step. At 1 it is a random
            walk. None samples it.
        long_run_slope: in y's units for each step. None samples it. A random walk has none.
        harmonics: a number for a trigonometric season, or ``"classical"`` (equation 7); or those by
            period; or such mappings by series. Whole periods up to 24 are classical by default,
            and others have up to 10 harmonics.
        cycle: add a damped cycle (equation 8). Pass its period; bounds to sample it within, such as
            ``(18, 96)``; or True for bounds of 3 and half of the length.
        damping: the share of itself that the cycle keeps at each step. None samples it.
        predictors: the columns of ``x`` to choose from; by default, all.
        expected_size: how many predictors are expected, among those that ``inclusion`` leaves out;
            by default half of them, and at most 5.
        inclusion: a prior probability, or those by predictor, or such mappings by series. 1 forces
            a predictor in, and 0 out.
        prior_mean: of an included coefficient, in the same forms, in y's units for each of x's.
        slab_weight: the observations that the slab is worth: kappa in equation 13.
        ridge: the share of the slab's precision that is moved to its diagonal: 1 - omega. None is
            0.5 for a series whose predictors are collinear, and otherwise 0.
        expected_r2: give the errors the inverse-Wishart prior of equation 13, in place of half-t
            standard deviations with uniform correlations.
        covariance_weight: that prior's degrees of freedom; by default the series plus 3.
        state_prior: ``(w, W)`` gives each state variance the prior IG(w / 2, W / 2) of equation 14,
            in y's units squared, in place of a half-t standard deviation.
        standardize: base the slab and ``expected_r2`` on changes, and the slab on each series' own
            unit. False uses the centred values, as the paper's R package does.
        collapsed: also draw the parameters with the states integrated out. False is the paper's
            Algorithm 1, which has the same posterior and mixes far more slowly.

    >>> Mbsts({"sales": 12}, cycle={"orders": (18, 96)}, inclusion={"price": 1})
    Mbsts(periods={'sales': (12,)}, cycle={'orders': (18.0, 96.0)}, inclusion={'price': 1.0})
    """

    methods = ("gibbs",)
    several_series = True
    _searches_for_breaks = True
    _simplify = "fix a troubled persistence, damping or period, or leave out its component."

    def __post_init__(self) -> None:
        self._store(**{name: check(name, getattr(self, name)) for name, check in _CHECKS.items()})
        if self.covariance_weight is not None and self.expected_r2 is None:
            raise InputError("covariance_weight is given, but expected_r2 is not. Give both.")
        if self.expected_size is not None and isinstance(self.inclusion, float):
            raise InputError("expected_size and inclusion both cover every predictor. Give one.")

    @classmethod
    def paper(cls, periods: BySeries[Periods] = "auto", **options: Any) -> "Mbsts":
        """The paper's priors and its Algorithm 1, unless ``options`` say otherwise.

        Where the paper gives no value, these are its R package's. They depend on y's units. Slopes
        are random walks, or revert to zero if ``persistence`` is given.
        """
        published: dict[str, Any] = {
            "persistence": 1.0,
            "long_run_slope": 0.0,
            "harmonics": "classical",
            "inclusion": None if "expected_size" in options else 0.5,
            "ridge": None,
            "expected_r2": 0.8,
            "state_prior": (0.01, 0.01),
            "standardize": False,
            "collapsed": False,
        }
        return cls(periods, **(published | options))

    def __call__(
        self,
        y: Any = None,
        x: Any = None,
        *,
        length: int | None = None,
        shape: tuple[int, int] | None = None,
        center: Any = None,
        scale: Any = None,
        change: Any = None,
        states: bool = False,
    ) -> None:
        """Run the NumPyro model function. Call it inside ``jax.enable_x64(True)``.

        The priors are proper, and sites are in the data's units, after the log if there is one.
        The latent ones are ``noise_covariance``, with ``noise_mixing`` under its default prior;
        ``level_scale`` and the like; whichever are sampled of ``slope_persistence``,
        ``cycle_damping`` and ``cycle_period``; and ``included`` and ``coefficient``, of shape
        (series, regressor), whose product is a predictor's effect. The site ``y`` has shape
        (time, series).

        Args:
            y: the series, with NaN where unobserved, or None to sample them.
            x: regressors, as in ``fit``.
            length: how many values of one series to sample when ``y`` is None.
            shape: (time, series), to sample several. They are named 0, 1 and so on.
            center: each first level's prior mean; by default the series' median.
            scale: by default each series' robust standard deviation.
            change: the unit of the variances' priors; by default the root mean square change.
            states: sample the sites ``first_state`` and ``shocks``, which are standard normal, and
                record ``trend``, ``seasonal`` and ``cycle``. By default they are integrated out.

        If ``y`` is None or traced, ``center``, ``scale`` and ``change`` default to 0, 1 and 0.5.
        """
        from ._model import run  # Fitting does not need NumPyro, which is slow to import.

        shape = (length, 1) if shape is None and length is not None else shape
        run(self, y, x, shape, {"center": center, "spread": scale, "change": change}, states)

    @property
    def _periods(self) -> tuple[float, ...]:
        return tuple({period for value in self._periods_given for period in given_periods(value)})

    @property
    def _detects(self) -> bool:
        return "auto" in self._periods_given

    @property
    def _periods_given(self) -> list[Any]:
        return list(self.periods.values()) if isinstance(self.periods, Mapping) else [self.periods]

    def _with_steps(self, index: pd.Index) -> "Mbsts":
        def periods(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {name: periods(each) for name, each in value.items()}
            return value if value == "auto" else resolved(value, index)

        def harmonics(value: Any) -> Any:
            if _options.is_nested(value):
                return {name: harmonics(each) for name, each in value.items()}
            return dict(resolved(value.items(), index)) if isinstance(value, Mapping) else value

        return replace(self, periods=periods(self.periods), harmonics=harmonics(self.harmonics))

    def _with_periods(self, series: CheckedSeries) -> tuple["Mbsts", tuple[str, ...]]:
        is_mapping, notes = isinstance(self.periods, Mapping), []
        periods: Any = (
            dict(cast(Any, self.periods)) if is_mapping else dict.fromkeys(series.names, "auto")
        )
        columns = series.transformed(self.log).reshape(len(series.index), -1).T
        for name, values in zip(series.names, columns, strict=True):
            if periods.get(name) == "auto":
                periods[name] = found_periods(values, series.index)
                notes.append(finding(periods[name], f" in {name!r}"))
        is_shared = not is_mapping and len(set(periods.values())) == 1
        periods = periods[series.names[0]] if is_shared else periods
        return replace(self, periods=periods), tuple(notes)

    def sweep(self, data: Data) -> Problem:
        return MbstsProblem.bind(self._plan(data, len(data.y)), data)

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future:
        plan = self._plan(data, len(data.y) - horizon)
        paths = _future.simulate(plan, seed, fit.draws(ORIGIN), data, horizon)
        return Sampled(fit.transform.inverse(paths))

    def _plan(self, data: Data, length: int) -> Plan:
        return Plan.of(self, length, data.series.names, data.regressors)

    def _sites(self, fit: Fit, data: Data) -> dict[str, np.ndarray]:
        plan = self._plan(data, len(data.y))
        sites, given = _record.sites(plan.structure, fit.draws()), Given(self.priors, plan.rows)
        rows = [*dict(self.priors), *(plan.rows.noise + plan.rows.correlations) * given.names_noise]
        return sites | {
            row: draws.to_numpy() for row, draws in fit.parameters().filter(rows).items()
        }

    def _one_step(self, data: Data, seed: int) -> Callable[[list[Any]], np.ndarray]:
        problem = MbstsProblem.bind(self._plan(data, len(data.y)), data)
        program, rows = compiled(_future.predictions, problem.structure), slice(problem.length)

        def errors(states: list[Any]) -> np.ndarray:
            each = [program(k.parameters, k.selection.coefficients, problem.data) for k in states]
            return Predictions.of(each, rows).normal_errors()

        return errors

    def _simulator(self, data: Data) -> Simulator:
        layout, x = self.sweep(data), data.x if data.regressors else None

        def read(key: Array, trace: Trace) -> dict[str, Array]:
            sites = {name: site["value"] for name, site in trace.items()}
            found = {"y": sites["y"]}
            for name in layout.variables.keys() & sites.keys():
                value = sites[name].sum(axis=1) if name == "seasonal" else sites[name]
                if "time" in layout.variables[name].dims:
                    found[name] = value.T
                elif not dict(self.priors).keys() - UNITS and value.shape == layout.shape(name):
                    found[name] = value * sites["included"] if name == "coefficient" else value
            return found | {row: sites[row] for row in dict(self.priors).keys() & sites.keys()}

        shape = data.y.reshape(len(data.y), -1).shape
        return Simulator(partial(self, None, x, shape=shape, states=True), read)

    def _prior_rows(self, data: Data) -> dict[str, Row]:
        plan, y = self._plan(data, len(data.y)), data.y.reshape(len(data.y), -1)
        scaling = Scaling.of(y, data.x, self.standardize).with_priors(self.priors, self.standardize)
        sizes = scaling.center, scaling.spread, scaling.change / scaling.spread
        return default_rows(plan, scaling, plan.rows) | unit_rows(
            **dict(zip(UNITS, sizes, strict=True))
        )

    def _limits(self, data: Data) -> Limits:
        plan, names = self._plan(data, len(data.y)), data.series.names
        members: dict[str, Any] = {"slope": plan.structure.slopes, "cycle": plan.structure.cycles}
        labels = [f"{k}[{names[i]}]" for k, part in DYNAMICS.items() for i in members[part]]
        bounds = zip(labels, plan.bounds.T, strict=True)
        return {
            k: tuple(np.exp(ends) if "period[" in k[:13] else ends)
            for k, ends in bounds
            if k not in dict(self.priors)
        }

    def _offers(self, series: tuple[str, ...], regressors: tuple[str, ...]) -> np.ndarray:
        return pools(self, series, regressors)
