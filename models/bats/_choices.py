"""What a specification leaves to the search, and one answer to it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from ...series._errors import InputError

if TYPE_CHECKING:
    from ._spec import Innovations

NO_TREND, PLAIN, DAMPED = range(3)
MOST_SEARCHED_ORDER = 5


class Candidate(NamedTuple):
    box_cox: bool
    trend: int
    harmonics: tuple[int, ...]  # of each period; BATS has all or none
    p: int
    q: int


class Choices(NamedTuple):
    """Each is ascending."""

    box_cox: tuple[bool, ...]
    trend: tuple[int, ...]
    harmonics: tuple[range, ...]
    p: range
    q: range
    needs_arma: bool

    @classmethod
    def plan(
        cls, model: "Innovations", harmonics: tuple[range, ...], is_positive: bool
    ) -> "Choices":
        """A parameter in ``fixed`` turns its part on."""
        fixed = dict(model.fixed)
        may_transform = is_positive and not model.log and model.box_cox is not False
        box_cox = (True,) if model.box_cox or "box_cox" in fixed else (False, True)
        allowed = {
            NO_TREND: not (model.trend or model.damped or "beta" in fixed or "phi" in fixed),
            PLAIN: model.trend is not False and not model.damped and "phi" not in fixed,
            DAMPED: model.trend is not False and model.damped is not False,
        }
        trend = tuple(kind for kind, is_allowed in allowed.items() if is_allowed)
        if isinstance(model.arma, tuple):
            p, q = (range(order, order + 1) for order in model.arma)
        else:
            p = q = range(1 if model.arma is False else MOST_SEARCHED_ORDER + 1)
        box_cox = box_cox if may_transform else (False,)
        if not trend:
            raise unknown_label(model, "phi" if "phi" in fixed else "beta", {})
        return cls(box_cox, trend, harmonics, p, q, model.arma is True)

    @property
    def largest(self) -> Candidate:
        harmonics = tuple(counts[-1] for counts in self.harmonics)
        return Candidate(self.box_cox[-1], self.trend[-1], harmonics, self.p[-1], self.q[-1])

    @property
    def smallest(self) -> Candidate:
        harmonics, p = tuple(counts[0] for counts in self.harmonics), self.p[0] + self.needs_arma
        return Candidate(self.box_cox[0], self.trend[0], harmonics, p, self.q[0])

    @property
    def is_settled(self) -> bool:
        return self.smallest == self.largest

    def allow(self, candidate: Candidate) -> bool:
        box_cox, trend, harmonics, p, q = candidate
        return (
            box_cox in self.box_cox
            and trend in self.trend
            and all(k in counts for k, counts in zip(harmonics, self.harmonics, strict=True))
            and p in self.p
            and q in self.q
            and p + q >= self.needs_arma
        )


def unknown_label(model: "Innovations", label: str, labels: Mapping[str, int]) -> InputError:
    remedy = f"Name any of {list(labels)}." if labels else "Turn that part on, or leave it out."
    return InputError(f"fixed names {label!r}, which {model!r} does not have. {remedy}")
