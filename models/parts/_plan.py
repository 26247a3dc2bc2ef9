"""From a sum's options to its terms."""

from collections.abc import Iterator

from ...samplers.volatility import PERSISTENCE_PRIOR
from ...series._calendar._events import PREFIXES
from ...series._errors import InputError, first_few
from ...series._periods import period_name
from .._components._names import CALENDAR, is_term, periods_of
from .._given._option import coefficient_row, names_lags, stationary_start
from . import _states
from ._assembly import Assembly
from ._columns import Harmonics, Modes, Regression
from ._noise import Overdispersion
from ._options import Options
from ._shocks import Horseshoe, HorseshoePlus, Shocks, Student, Volatility
from ._term import Term


def assemble(
    options: Options, length: int, regressors: tuple[str, ...], has_modes: bool
) -> Assembly:
    """With ``has_modes``, the smooth trend is that of ``priors.smooth_trend``."""
    options._check_whole()
    terms = [
        *([Modes(length)] if has_modes else _trends(options)),
        *_seasons(options, length),
        *_regressions(options, regressors),
        *map(_checked, options.added),
        *_disturbances(options),
    ]
    added = periods_of(term.component for term in options.added).values()
    periods = tuple(dict.fromkeys([*options._periods, *added]))
    return Assembly(tuple(terms), periods, regressors, options.counts, options.priors)


def _trends(options: Options) -> Iterator[Term]:
    has_start = not any(term.component == "trend" for term in options.added)
    if options.trend:
        kind = "normal" if options.trend == "smooth" else "horseshoe"
        yield _states.Slope(Shocks.of("trend", kind), has_start)
    elif options.slope:
        yield _states.Slope(Shocks.of("slope", options.slope[0]), has_start, options.slope[1])
    if options.level:
        has_start &= not (options.trend or options.slope)
        yield _states.Level(Shocks.of("level", options.level), has_start)
    if options.level_shifts:
        yield _states.Shifts(Shocks("shift_scale", (Horseshoe("shift_{}"),)), False)


def _seasons(options: Options, length: int) -> Iterator[Term]:
    for season in options._seasons(length):
        yield Harmonics(season, not options.counts)
        kind, label = dict(options.drift_shocks).get(season.period), period_name(season.period)
        if season.drifting:
            yield _states.Drift(Shocks.of("drift", kind or "normal", label), season)
        elif kind:
            raise InputError(
                f"shocks is {kind!r} for the period {label}, but a season that long drifts by a "
                "few slow waves, which take no shocks. Leave shocks out."
            )
    if options.cycle:
        kind, period = options.cycle
        yield _states.Cycle(Shocks.of("cycle", kind), period, max(options._periods, default=0.0))


def _regressions(options: Options, regressors: tuple[str, ...]) -> Iterator[Term]:
    moving, taken = dict(options.moving), [k for term in options.added for k in term.columns]
    if unknown := [name for name in (*moving, *taken) if name not in regressors]:
        known = f"x has {first_few(regressors, 10)}" if regressors else "there is no x"
        raise InputError(
            f"{options._name} reads the column {unknown[0]!r}, but {known}. Pass it in x."
        )
    names = tuple(k for k in regressors if k in moving or k not in (*taken, options.sizes))
    given = tuple(i for i, k in enumerate(names) if coefficient_row(k) in dict(options.priors))
    free = [i for i, name in enumerate(names) if i not in given and name not in moving]
    selected = tuple(i for i in free if options.inclusion and not names[i].startswith(PREFIXES))
    if options.inclusion and not selected:
        raise InputError("spike_and_slab has no predictors to choose from. Pass them as x.")
    shrunken = tuple(i for i in free if i not in selected and not options.counts)
    if names:
        yield Regression(
            names, selected, shrunken, given, options.inclusion or 0.5, bool(options.counts)
        )
    for name, kind in moving.items():
        yield _states.MovingCoefficient(Shocks.of("dynamic", kind, name), name)


def _disturbances(options: Options) -> Iterator[Term]:
    if options.outliers:
        yield _states.Outliers(Shocks("outlier_scale", (HorseshoePlus("outlier_{}"),)))
    order, start = options.ar_order, tuple[float, ...]()
    if order and names_lags(options.priors):
        start = tuple(stationary_start(options.priors, order).tolist())
    is_noise = bool(order) and not (options.counts or options.ar_shocks)
    if order and not is_noise:
        shocks = Shocks.of("ar", options.ar_shocks or "normal")
        yield _states.Autoregression(shocks, order, False, start)
    if options.counts == "negative_binomial":
        yield Overdispersion()
    elif not options.counts:
        limits = _states.BASTION.volatility_prior, _states.BASTION.volatility_limit
        factors = (
            [Student("{}")] * options.student,
            [Volatility("{}", *limits, PERSISTENCE_PRIOR)] * options.volatility,
        )
        noise = Shocks("noise_scale", (*factors[0], *factors[1]))
        yield (
            _states.Autoregression(noise, order, True, start)
            if is_noise
            else _states.WhiteNoise(noise)
        )


def _checked(term: Term) -> Term:
    if not is_term(term.component) or term.component == CALENDAR:
        raise InputError(
            f"{term!r} has the component {term.component!r}. Give it 'trend', 'cycle', 'ar', "
            "'regression', 'holiday', 'outlier', or a season such as 'seasonal_12'."
        )
    return term
