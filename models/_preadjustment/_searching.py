"""The option ``outliers`` of the models that are fitted by likelihood."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ...series._checks import check_outliers
from ..base import Model


@dataclass(frozen=True, repr=False)
class Searching(Model):
    """A model that has no prior with which to tell events, or a scarce season, from the rest."""

    _: KW_ONLY
    outliers: str | bool | None = False

    _takes_scarce_season = False

    def _store(self, **checked: Any) -> None:
        super()._store(**checked, outliers=check_outliers(self.outliers))

    @property
    def _searches_events(self) -> bool:
        return bool(self.outliers)

    @property
    def _resists_odd_values(self) -> bool:  # type: ignore[override]
        return self._searches_events
