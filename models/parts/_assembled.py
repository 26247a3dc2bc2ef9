"""A sum that its own terms' sweep samples, as the runners and the verbs see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special, stats

from ...samplers._compiler import compiled
from ...series._checks import positive
from ...series._input import CheckedSeries
from ...series._periods import season_name
from .._components._names import ORIGIN, OTHER_TERMS
from .._components._scaling import size_class
from .._futures import Counted, Sampled
from .._given import _option
from .._given._option import Row
from .._given._prior import in_words
from .._one_step import Predictions
from .._prepare import UNITS, has_values, prepare_call
from ..base import Data, Dates, Density, Errors, Fit, Future, Limits, Problem, Simulator, Trace
from . import _assembly, _future, _model, _noise, _problem, _record, _sizes
from ._assembly import Assembly, domain_of
from ._one_step import predictions
from ._options import Options
from ._plan import assemble

_SWEEPS_PER_NUTS_STEP = 20  # in cost


@dataclass(frozen=True, repr=False)
class Assembled(Options):
    _restarts = (
        False  # Its warm-up is a sixth of a run, and it moves with the states integrated out.
    )
    _has_modes: ClassVar[bool] = False
    _simplify = (
        "the data may not tell some parts apart: leave one out, or give its scale a prior that "
        "says more."
    )

    @property
    def methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("gibbs", "nuts", "vi") if self.inclusion is None else ("gibbs",)

    @property
    def _why_no_other(self) -> str:  # type: ignore[override]
        return "" if self.inclusion is None else "The indicators of a spike have no gradient. "

    @property
    def _is_traceable(self) -> bool:  # type: ignore[override]
        return not self.added

    @property
    def _ar_is_noise(self) -> bool:  # type: ignore[override]
        return not (self.counts or self.ar_shocks)

    @property
    def _dates(self) -> Dates | None:  # type: ignore[override]
        """The pilot takes the noise as normal, and would shrink a rare count's holidays away."""
        return None if self.counts and self.holidays and not self.calendar else Dates.REGRESSORS

    @property
    def _counts(self) -> str | None:
        return self.counts

    @property
    def _size_columns(self) -> tuple[str, ...]:
        return (self.sizes,) if isinstance(self.sizes, str) else ()

    @property
    def _scale(self) -> bool:
        return bool(self.counts or self.log)

    @property
    def _level_walks(self) -> bool:
        return self.level is not None or bool(self.added)

    @property
    def _follows_collapses(self) -> bool:
        sparse = self.level not in (None, "normal")
        return bool(sparse or self.level_shifts or self.outliers or self.student or self.volatility)

    def __call__(
        self,
        y: Any = None,
        x: Any = None,
        *,
        length: int | None = None,
        center: float | None = None,
        scale: float | None = None,
        roughness: float | None = None,
    ) -> None:
        """Run the NumPyro model function. Call it inside ``jax.enable_x64(True)``.

        The parameters' sites have the summary's names and the data's units. The arguments are as in
        ``Bastion``'s call. For counts, ``center`` and ``scale`` are those of the log or the logit.
        """
        units = dict(zip(_option.UNITS, (center, scale, roughness), strict=True))
        usual = {} if has_values(y) else {_option.CENTER: 0.0, _option.SCALE: 1.0}
        given = {
            k: v if k == _option.CENTER else positive(k, v)
            for k, v in units.items()
            if v is not None
        }
        spec = replace(self, priors=usual | dict(self.priors) | given)
        spec, data, y = prepare_call(spec, y, x, length)
        if not has_values(y):
            _option.check_rows(spec.priors, spec._prior_rows(data), spec._name)
        _model.model(*spec._bound(data), y)

    def sweep(self, data: Data) -> Problem:
        # A user's part is compiled afresh anyway, and so need not know of padding.
        size = len(data.y) if self.added else size_class(len(data.y))
        return _problem.bind(*self._bound(data, size), data.x)

    def density(self, data: Data) -> Density | None:
        assembly, arrays = self._bound(data)
        layout = _problem.bind(assembly, arrays, data.x)
        calls: list[Callable[[Array], _assembly.Latent]] = []  # The latest run of the function.

        def function() -> None:
            calls[:] = [_model.model(assembly, arrays, data.y)]

        def record(key: Array, trace: Trace) -> dict[str, Array]:
            return _record.record(assembly, calls[0](key), jax.tree.map(jnp.asarray, arrays))

        return Density(function, layout, record, _SWEEPS_PER_NUTS_STEP * layout.work)

    def future(self, fit: Fit, data: Data, horizon: int, seed: int) -> Future | None:
        assembly, arrays = self._bound(data, horizon=horizon)
        draws = fit.draws(ORIGIN)
        if (paths := _future.simulate(assembly, arrays, draws, seed)) is None:
            return None
        if not self.counts:
            return Sampled(fit.transform.inverse(paths))
        counts = _scipy(self.counts, paths, arrays.sizes[-horizon:], draws)
        return Counted(counts.rvs(random_state=np.random.default_rng(seed)) * 1.0, counts.mean())

    def _bound(
        self, data: Data, size: int | None = None, horizon: int = 0
    ) -> tuple[Assembly, _assembly.Data]:
        length = len(data.y) - horizon
        assembly = assemble(self, length, data.regressors, self._has_modes)
        sizes = self._sizes(data, horizon) if self.counts else np.ones(len(data.y))
        units = _problem.Units.of(assembly, data.y[:length], sizes[:length], self.priors)
        return assembly, _problem.arrays(
            assembly, data.y, data.x, sizes, units, length, size or len(data.y)
        )

    def _sizes(self, data: Data, horizon: int = 0) -> np.ndarray:
        assert self.counts is not None
        return _sizes.by_time(self.counts, self.sizes, data, horizon)

    def _with_choices(self, data: Data) -> Self:
        if self.counts:
            _sizes.check_counts(self.counts, self._sizes(data), data)
        return self

    def _with_rows(self, series: CheckedSeries) -> Self:
        return (
            replace(self, sizes=_sizes.with_times(self.counts, self.sizes, series))
            if self.counts
            else self
        )

    def _function(self, data: Data) -> Callable[[], object]:
        return partial(_model.model, *self._bound(data), data.y)

    def _prior_rows(self, data: Data) -> dict[str, Row]:
        assembly, arrays = replace(self, priors=_option.only_units(self.priors))._bound(data)
        setting = assembly.setting(arrays)
        parameters = assembly.parameters(setting).items()
        rows = {k: Row(in_words(p.prior), domain_of(p)) for k, p in parameters if k[0] != "_"}
        rows |= _option.lag_priors(self.ar_order, "2 Beta(8, 8) - 1")
        if (term := assembly.regression) is not None:
            for place, name in enumerate(term.names):
                size = float(term.unit(setting) / arrays.x_scale[place])
                chance = term.inclusion if place in term.selected else None
                rows[_option.coefficient_row(name)] = _option.coefficient_prior(
                    size, place in term.shrunken, chance
                )
        units = {"center": setting.center, "scale": setting.scale}
        return rows | _option.unit_rows(**units, roughness=setting.noise / setting.scale)

    def _unjudged(self, data: Data) -> tuple[str, ...]:
        terms = assemble(self, len(data.y), data.regressors, self._has_modes).terms
        return tuple(name for term in terms for name in term._unjudged)

    def _limits(self, data: Data) -> Limits:
        assembly, arrays = self._bound(data)
        scalars = assembly.scalars(assembly.setting(arrays))
        cut = {
            k: scalars[k]
            for k in ("shift_scale", "volatility_scale", "cycle_period")
            if k in scalars
        }
        return {k: (float(s.low or 0), float(s.high)) for k, s in cut.items() if s.high is not None}

    def _one_step(self, data: Data, seed: int) -> Callable[[list[Any]], np.ndarray]:
        problem: Any = self.sweep(data)
        program, rows = compiled(predictions, problem.sweep.assembly), slice(1, len(data.y) + 1)

        def errors(states: list[Any]) -> np.ndarray:
            latents = [state.chain.latent for state in states]
            found = Predictions.of([program(latent, problem.data) for latent in latents], rows)
            if not self.counts:
                return found.normal_errors()
            excess = np.mean([each.values.get(_noise.OVERDISPERSION, 0.0) for each in latents])
            draws, sizes = {_noise.OVERDISPERSION: excess[None]}, np.nan_to_num(self._sizes(data))
            return found.count_errors(partial(_scipy, self.counts, sizes=sizes, draws=draws), seed)

        return errors

    def _simulator(self, data: Data) -> Simulator:
        density = Assembled.density(self, data)
        assert density is not None

        def read(key: Array, trace: Trace) -> dict[str, Array]:
            truths = density.layout._as_truths(density.record(key, trace))
            if self._ar_is_noise:  # It is drawn given the function's own y.
                truths.pop("ar", None)
            return {"y": trace["y"]["value"]} | truths

        return Simulator(density.function, read)

    def _sites(self, fit: Fit, data: Data) -> dict[str, np.ndarray]:
        """The parameters and each draw's components. A result does not hold the shocks."""
        assembly, arrays = self._bound(data)
        draws = fit.draws(ORIGIN)
        values = _record.values_at_end(assembly, arrays, _problem.shapes(assembly, arrays), draws)
        sites = {k: values[k] for k in assembly.parameters(assembly.setting(arrays))}
        seasons = np.moveaxis(draws.get("seasonal", np.zeros((0, 0))), 1, 0)
        parts = dict(zip(map(season_name, assembly.periods), seasons, strict=True))
        parts |= {
            k: draws[k] for k in ("trend", *OTHER_TERMS, "volatility", "coefficient") if k in draws
        }
        units = np.tile([arrays.setting.center, arrays.setting.scale], (len(draws["trend"]), 1))
        return sites | {f"_{name}": part for name, part in parts.items()} | {UNITS: units}

    def _replicates(self, fit: Fit, data: Data, seed: int) -> tuple[Any, Any] | None:
        if not self.counts:
            return None
        draws = fit.draws()
        link = sum((draws[name] for name in OTHER_TERMS if name in draws), draws["trend"])
        link = link + (draws["seasonal"].sum(axis=1) if "seasonal" in draws else 0.0)
        is_known = ~np.isnan(link + (sizes := self._sizes(data)))
        counts = _scipy(self.counts, np.nan_to_num(link), np.nan_to_num(sizes), draws)
        new = counts.rvs(random_state=np.random.default_rng(seed))
        return np.where(is_known, new, np.nan), counts.logpmf(data.series.values)

    def _errors(
        self, draws: Mapping[str, np.ndarray], remainder: np.ndarray, series: CheckedSeries
    ) -> Errors:
        errors = super()._errors(draws, remainder, series)
        return errors._replace(freedom=draws["tail_freedom"][..., None]) if self.student else errors


def _scipy(kind: str, link: np.ndarray, sizes: np.ndarray, draws: Mapping[str, np.ndarray]) -> Any:
    """The counts' distribution, for a link of shape (draw, time)."""
    if kind == "binomial":
        return stats.binom(sizes.astype(int), special.expit(link))
    mean = np.minimum(
        sizes * np.exp(np.minimum(link, _noise.HIGHEST_LOG_MEAN)), _noise.HIGHEST_MEAN
    )
    if kind == "poisson":
        return stats.poisson(mean)
    size = np.asarray(_noise.size_of(draws[_noise.OVERDISPERSION]))[:, None]
    return stats.nbinom(size, size / (size + mean))
