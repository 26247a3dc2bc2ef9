"""Choose among many terms in days and weeks: forward by t statistics, and then backward."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse, special

from ...series._calendar._effects import HOLIDAYS
from ...series._calendar._terms import HOLIDAY, LISTED, Term
from ._bench import Bench
from ._candidates import BESIDE, Candidate, beside
from ._structural import NOISE
from ._structure import reweighted

_ROUNDS, _SHORTLIST, _PROMISING = 7, 120, 0.6
_LEVEL = 0.02  # at which a kind is kept, allowing for all of its terms
_SHARE_WITHOUT_BEST = 0.5  # of an effect's mean score, that is left without its best occurrence
_GAP_IN_RUN = 3  # rows, such as a weekend
_MOST_SHARE = 0.2  # of the values go to terms
_HOLIDAY_BONUS = (
    1.05  # A holiday's neighbour is also a day of the year, and the holiday comes first.
)


def select(bench: Bench, candidates: Iterable[Candidate]) -> None:
    """Each kind's terms become the block of its name."""
    pool, chosen = _Pool(bench), list[Candidate]()
    pool.add(candidates)
    bench.tests |= {one.kind: 1.0 for one in pool.candidates if one.kind != HOLIDAYS}
    for turn in range(_ROUNDS):
        room = int(_MOST_SHARE * bench.is_seen.sum()) - len(chosen)
        if not (more := _forward(bench, *pool.promising(chosen), room)):
            break
        _hold(bench, chosen := chosen + more, chosen)
        bench.model = reweighted(bench.model)
        bench.model = reweighted(bench.model.fitted() if turn % 2 == 0 else bench.model)
        pool.add(near for one in more for near in beside(one, bench.grid.units))
    if chosen:
        _hold(bench, _backward(bench, chosen), chosen)
        bench.model = reweighted(bench.model.fitted())


def strongest(bench: Bench, candidates: Iterable[Candidate]) -> float:
    """The largest t statistic of any one alone."""
    columns = bench.columns([one.term for one in candidates]).toarray()
    gram, scores = bench.model.normal_equations(columns)
    return float(np.max(np.abs(scores) / np.sqrt(np.maximum(np.diag(gram), 1e-9)), initial=0))


class _Pool:
    """The candidates that are observed, with their columns."""

    def __init__(self, bench: Bench):
        self._bench, self._places = bench, dict[Term, int]()
        self.candidates: list[Candidate] = []
        self._columns = sparse.csc_array((len(bench.model.y), 0))
        held = [term for _, terms, _ in bench.terms.values() for term in terms]
        windows = [term._replace(by_weekday=False) for term in held if term.rule == HOLIDAY]
        self._is_holiday = bench.columns(windows).sum(axis=1) > 0
        self._is_holiday &= bench.grid.units.days == 1
        self._held = {term for term in held if term.rule != LISTED}

    def add(self, candidates: Iterable[Candidate]) -> None:
        """One that is there already keeps the lower threshold."""
        new: dict[Term, Candidate] = {}
        for one in candidates:
            if (place := self._places.get(one.term)) is not None:
                self.candidates[place] = min(self.candidates[place], one, key=lambda c: c.threshold)
            elif one.term not in self._held:
                new.setdefault(one.term, one)
        columns = self._bench.columns(list(new))
        # The holidays' own days are theirs, even if they are days of the year too.
        shares = abs(columns).T @ self._is_holiday / np.maximum(abs(columns).sum(axis=0), 1e-9)
        is_own = np.array([term.is_holiday for term in new], bool)
        kept = np.flatnonzero((np.diff(columns.indptr) > 1) & (is_own | (shares < 0.6)))
        for one in map(list(new.values()).__getitem__, kept):
            self._places[one.term] = len(self.candidates)
            self.candidates.append(one)
        self._columns = sparse.hstack([self._columns, columns[:, kept]], format="csc")

    def promising(self, chosen: list[Candidate]) -> tuple[list[Candidate], np.ndarray]:
        """By t statistics that take each row alone, or for a window leave out the regressors."""
        model, columns = self._bench.model, self._columns
        scores, precisions = model.scores(NOISE)
        known, totals = columns.multiply(columns).T @ precisions, columns.T @ scores
        is_run = np.array([one.term.last > one.term.first for one in self.candidates], bool)
        is_dense = np.diff(columns.indptr) > len(scores) / 5
        exact = np.flatnonzero(is_run | is_dense)
        known[exact] = np.sum(model.whitened(columns[:, exact].toarray()) ** 2, axis=0)
        spreads = np.sqrt(np.maximum(known, 1e-12))
        margins = np.abs(totals) / spreads / [one.threshold for one in self.candidates]
        margins[[self._places[one.term] for one in chosen]] = 0
        # The year's waves take up much of a long window, so its statistic is too low here.
        best = np.argsort(-margins * (1 + is_run))[:_SHORTLIST].tolist()
        best = [place for place in best if margins[place] * (1 + is_run[place]) > _PROMISING]
        best = [k for k in best if is_dense[k] or _is_steady(columns[:, [k]], scores)]
        return [self.candidates[place] for place in best], columns[:, best].toarray()


def _is_steady(column: sparse.csc_array, scores: np.ndarray) -> bool:
    """Whether an effect does not rest on one occurrence, such as the spring of 2020."""
    column.sort_indices()
    rows = column.indices
    runs = np.cumsum(np.diff(rows, prepend=rows[0]) > _GAP_IN_RUN)
    shares = np.bincount(runs, column.data * scores[rows])
    shares = shares * np.sign(shares.sum())
    rest = (shares.sum() - shares.max()) / max(len(shares) - 1, 1)
    return bool(rest > _SHARE_WITHOUT_BEST * shares.mean())


def _forward(
    bench: Bench, candidates: list[Candidate], columns: np.ndarray, room: int
) -> list[Candidate]:
    if not candidates:
        return []
    (gram, scores), added = bench.model.normal_equations(columns), list[Candidate]()
    thresholds, least = np.array([one.threshold for one in candidates]), 1e-3 * np.diag(gram) + 1e-9
    bonus = np.array([_HOLIDAY_BONUS if one.kind == HOLIDAYS else 1.0 for one in candidates])
    while len(added) < room:
        known = np.diag(gram)
        sizes = np.abs(scores) / np.sqrt(np.maximum(known, least)) * (known > least)
        chances = _LEVEL * special.ndtr(-sizes) / special.ndtr(-thresholds)
        for one, p_value in zip(candidates, chances.tolist(), strict=True):
            if one.kind in bench.tests:
                bench.tests[one.kind] = min(bench.tests[one.kind], p_value)
        gains = np.where(sizes > thresholds, (bonus * sizes) ** 2 - thresholds**2, 0)
        if not gains.any():
            break
        added.append(candidates[best := int(gains.argmax())])
        scores = scores - gram[best] * scores[best] / known[best]
        gram = gram - np.outer(gram[best], gram[best]) / known[best]
    return added


def _backward(bench: Bench, chosen: list[Candidate]) -> list[Candidate]:
    """Without the terms that later ones have made needless."""
    places = [bench.place(one.kind, one.term) for one in chosen]
    sizes, covariance = (
        bench.model.coefficients[places],
        bench.model.covariance[np.ix_(places, places)],
    )
    is_in = np.ones(len(chosen), bool)
    while is_in.any():
        variances = np.maximum(np.diag(covariance), 1e-300)
        statistics = np.where(is_in, np.abs(sizes) / np.sqrt(variances), np.inf)
        if statistics[weakest := int(statistics.argmin())] > BESIDE - 0.5:
            break
        is_in[weakest], link = False, covariance[weakest] / variances[weakest]
        sizes, covariance = (
            sizes - link * sizes[weakest],
            covariance - np.outer(link, covariance[weakest]),
        )
    return [one for one, stays in zip(chosen, is_in, strict=True) if stays]


def _hold(bench: Bench, chosen: list[Candidate], before: list[Candidate]) -> None:
    for kind in dict.fromkeys(one.kind for one in before + chosen):
        bench.hold(kind, kind, [one.term for one in chosen if one.kind == kind])
