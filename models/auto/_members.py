"""The models that suit a series."""

from typing import TYPE_CHECKING, Any

from .._combination import Member
from ..bats import Bats, Tbats
from ..decomp import Decomp
from ..stahl import Stahl

if TYPE_CHECKING:
    from ._spec import Auto

_LONGEST_CLASSICAL = 24
_TERMS = 20
_LONGEST_FOR_BATS = 400
_LONGEST_SEARCHED = 2000


def members(auto: "Auto", log: bool, length: int, has_x: bool) -> tuple[list[Member], list[str]]:
    """With a note on any that is left out."""
    periods, notes = auto._periods, list[str]()
    chosen: dict[str, Any] = {"log": log, "holidays": auto.holidays}
    # Growth at a steady rate compounds, and rarely lasts. So a slope is not on the log unless asked.
    sloped = chosen | {"log": bool(auto.log)}
    terms = {p: min(_TERMS, int(p) - 3) for p in periods if p % 1 or p > _LONGEST_CLASSICAL}
    walk: dict[str, Any] = {"trend_order": 1, "terms": terms, "ar_order": 2 if terms else 0}
    walk["seasonal_walk"] = len(periods) == 1 and not terms
    whole = tuple(p for p in periods if p % 1 == 0 and p <= _LONGEST_FOR_BATS)
    plain: dict[str, Any] = {"box_cox": False, "arma": False}
    pool = [
        Member("walk with drift", Decomp(periods, **walk, **sloped), has_drift=True),
        Member("walk", Decomp(periods, **walk, **chosen)),
        Member("ses", Bats(whole, trend=False, **plain, **chosen)),
        Member("damped", Bats(whole, damped=True, **plain, **sloped)),
        Member("tbats", Tbats(periods, box_cox=None if auto.log is None else False, **sloped)),
        Member("stahl", Stahl(periods, real_time=False, **chosen)),
    ]
    if length < 500 and not terms:
        pool += [
            Member("smooth", Decomp(periods, ar_order=1, **chosen)),
            Member("nodrift", Decomp((), trend_order=1, ar_order=0, **sloped), True),
        ]
    else:
        pool += [Member("arbats", Bats(whole, trend=False, box_cox=False, arma=(2, 0), **chosen))]
    return pool, notes
