"""Test trading days, the leap day and moving feasts, in months and quarters."""

import itertools
from collections.abc import Collection, Sequence

import numpy as np
from scipy import special

from ...series._calendar._effects import LEAP, STOCK, TRADING, WORKING
from ...series._calendar._feasts import MOVING, NAMED
from ...series._calendar._terms import (
    FEAST,
    LAST_DAY,
    LEAP_YEAR,
    TRADING_DAY,
    WORKING_DAYS,
    Term,
)
from ._bench import Bench
from ._structure import reweighted, robust

WEEKDAY_TERMS = {
    TRADING: [Term(TRADING_DAY, (day,)) for day in range(7)],
    WORKING: [Term(WORKING_DAYS)],
    STOCK: [Term(LAST_DAY, (day,)) for day in range(7)],
}
_PRIOR = -4.0, 2.0
# The share of series with no effect in which each test would find one. They add up to 7%.
_LEVELS = {TRADING: 0.014, WORKING: 0.012, STOCK: 0.004, LEAP: 0.003, "easter": 0.02}
_LEVEL_OF_OTHER_FEASTS, _LEVEL_OF_SECOND_WINDOW = 0.001, 0.002
_WORTH_OF_FIVE_MORE = 8.0  # in chi-square
# The log odds of a whole extra day in a leap February, with trading days and without.
_LEAP_ODDS, _LEAP_DOUBT = (1.5, -2.7), 0.2
_IN_LINE = 3.0  # standard errors from a whole day
_EFFECTIVE_WINDOWS = 2  # of a feast's, which are much alike
_RESIDUAL = 1e-6


def windows(usual: tuple[int, int]) -> list[tuple[int, int]]:
    """The first is the usual one. The next three are X-13's for Easter."""
    return list(dict.fromkeys([usual, (-1, -1), (-8, -1), (-15, -1), (0, 6), (0, 14)]))


def chi_squares(bench: Bench, groups: Sequence[Sequence[Term]]) -> list[tuple[float, int]]:
    """Of each group alone, given the terms that are held, with the degrees of freedom.

    They share one pass, since building the columns costs the same for one term as for ten.
    """
    if not groups:
        return []
    columns = bench.columns([term for group in groups for term in group]).toarray()
    gram, scores = bench.model.normal_equations(columns)
    blocks = itertools.starmap(slice, itertools.pairwise(np.cumsum([0, *map(len, groups)])))
    return [_chi_square(gram[block, block], scores[block]) for block in blocks]


def _chi_square(gram: np.ndarray, scores: np.ndarray) -> tuple[float, int]:
    strengths, directions = np.linalg.eigh(gram)
    is_shown = strengths > _RESIDUAL * max(strengths.max(), 1)
    return float(np.sum((scores @ directions)[is_shown] ** 2 / strengths[is_shown])), int(
        is_shown.sum()
    )


def chance(bench: Bench, statistic: float, freedom: int) -> float:
    """By the F distribution, since the variances were estimated."""
    spare = max(bench.is_seen.sum() - bench.model.frame.order - freedom - 4, 1)
    return float(special.fdtrc(freedom, spare, statistic / freedom)) if freedom else 1.0


def search(bench: Bench, kinds: Collection[str], is_forced: bool) -> None:
    """The variances are estimated with every likely effect in, and each is then tested alone."""
    for kind in WEEKDAY_TERMS.keys() & kinds if is_forced else {TRADING, WORKING} & {*kinds}:
        bench.hold(kind, kind, WEEKDAY_TERMS[kind], _PRIOR)
    likely = [Term(LEAP_YEAR)] * (LEAP in kinds)
    likely += [Term(FEAST, ("easter",), -8, -1)] * ("easter" in kinds)
    bench.hold("likely", "", likely, (1.0, 0.0))
    bench.model = robust(bench.model).fitted()
    bench.drop(*WEEKDAY_TERMS)
    _weekdays(bench, [kind for kind in WEEKDAY_TERMS if kind in kinds], is_forced)
    bench.hold("likely", "", likely[LEAP in kinds :], (1.0, 0.0))
    if LEAP in kinds:
        _leap_year(bench, is_forced)
    bench.drop("likely")
    _feasts(bench, [name for name in MOVING if name in kinds], is_forced)
    if bench.terms:
        bench.model = reweighted(bench.model).fitted()


def _weekdays(bench: Bench, kinds: list[str], is_forced: bool) -> None:
    tests = chi_squares(bench, [WEEKDAY_TERMS[kind] for kind in kinds])
    found = dict(zip(kinds, tests, strict=True))
    bench.tests |= {kind: chance(bench, *found[kind]) for kind in kinds}
    real = [k for k in kinds if bench.tests[k] < _LEVELS[k] or (is_forced and found[k][1])]
    real += [TRADING] * (TRADING in kinds and WORKING in real)
    if real:
        best = max(real, key=lambda k: found[k][0] + _WORTH_OF_FIVE_MORE * (k == WORKING))
        bench.hold(best, best, WEEKDAY_TERMS[best], _PRIOR)
        if best == TRADING:  # The weekend's two days are shrunk to each other, and so are the rest.
            bench.hold(WORKING, best, WEEKDAY_TERMS[WORKING], _PRIOR)


def _leap_year(bench: Bench, is_forced: bool) -> None:
    """Five leap years cannot measure it well, but in a total it should be one day's worth."""
    terms = [Term(LEAP_YEAR)]
    column = bench.columns(terms).toarray()
    gram, score = (each.item() for each in bench.model.normal_equations(column))
    bench.tests[LEAP] = chance(bench, score**2 / max(gram, _RESIDUAL), gram > _RESIDUAL)
    if gram <= _RESIDUAL:
        return
    size, variance = score / gram, 1 / gram
    lengths = (bench.rows.pooling @ bench.grid.rows.sum(axis=1))[column[:, 0] != 0]
    day = (1 if bench.log else bench.scale.center) / lengths.mean() / bench.scale.unit
    doubt = (_LEAP_DOUBT * day) ** 2 + _RESIDUAL
    distance = (size - day) ** 2 / (variance + doubt)
    odds = (size**2 / variance - distance - np.log1p(doubt / variance)) / 2
    odds += _LEAP_ODDS[not {TRADING, WORKING} & bench.terms.keys()]
    if distance < _IN_LINE**2 and (odds > 0 or is_forced):
        bench.hold(LEAP, LEAP, terms, (float(np.log(doubt)), 0.0), day)
    elif bench.tests[LEAP] < _LEVELS[LEAP] or is_forced:
        bench.hold(LEAP, LEAP, terms)


def _feasts(bench: Bench, names: list[str], is_forced: bool) -> None:
    """One window at a time, the plainest first. Easter needs the least evidence."""
    terms = [
        Term(FEAST, (name,), *window) for name in names for window in windows(NAMED[name].window)
    ]
    columns = bench.columns(terms).toarray()
    while terms:
        gram, scores = bench.model.normal_equations(columns)
        known = np.diag(gram)
        statistics = np.where(known > _RESIDUAL, scores**2 / np.maximum(known, _RESIDUAL), 0)
        margins = []
        for term, statistic in zip(terms, statistics, strict=True):
            name, p_value = term.key[0], min(_EFFECTIVE_WINDOWS * chance(bench, statistic, 1), 1)
            level = 2.0 if is_forced else _LEVELS.get(name, _LEVEL_OF_OTHER_FEASTS)
            if name in bench.terms:
                level = _LEVEL_OF_SECOND_WINDOW * (len(bench.held(name)) < 2)
            else:
                bench.tests[name] = min(bench.tests.get(name, 1.0), p_value)
            margins.append(
                statistic + 2 * np.log(level) if p_value < level and statistic else -np.inf
            )
        if max(margins) == -np.inf:
            return
        name = (best := terms[int(np.argmax(margins))]).key[0]
        bench.hold(name, name, [*bench.held(name), best])
