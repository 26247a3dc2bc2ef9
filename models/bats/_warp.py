"""Coordinates in which NUTS moves freely among the smoothing parameters.

Each has a steep wall near zero, and often a long tail beyond. So its distance from zero is a sinh.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._frame import Frame
from ._structure import ALPHA, BETA, GAMMAS, PHI

_LENGTH = 5.0  # in which a parameter grows e-fold. Chains start a tenth of this apart.
_ALPHA_IN_WALLS = 50


class Warp:
    def __init__(self, frame: Frame, wall_width: float):
        """A period's two gammas share a site, since their walls meet where both are zero."""
        self.places: dict[str, list[int]] = {}
        self._units: dict[str, float] = {}
        for label, place in frame.parameters.free(frame.choices.largest).items():
            if label in ("alpha", "beta"):
                site, walls = f"{label}_warped", _ALPHA_IN_WALLS if label == "alpha" else 1.0
            elif label.startswith("gamma"):
                period = frame.seasons.periods[(place - GAMMAS) // 2]
                site, walls = f"gamma_warped[{period}]", 1.0
                walls *= 1 if frame.seasons.is_trigonometric else period  # All its roots share it.
            else:
                continue
            self.places.setdefault(site, []).append(place)
            self._units[site] = walls * wall_width

    def sites(self, position: np.ndarray) -> dict[str, np.ndarray]:
        shifted, sites = position.copy(), {}
        shifted[BETA] -= self._least_beta(position)
        for site, places in self.places.items():
            values = shifted[places] / self._units[site]
            sites[site] = _LENGTH * values * np.arcsinh(size := _norm(values)) / size
        return sites

    def apply(self, sites: Mapping[str, Array], position: Array) -> tuple[Array, Any]:
        """``position`` with the smoothing parameters in, and the log Jacobian less a constant."""
        log_jacobian: Any = 0.0
        for site, places in self.places.items():
            size = _norm(point := sites[site] / _LENGTH)
            stretch = jnp.sinh(size) / size
            position = position.at[np.array(places)].set(self._units[site] * stretch * point)
            log_jacobian += jnp.log(jnp.cosh(size)) + (len(places) - 1) * jnp.log(stretch)
        return position.at[BETA].add(self._least_beta(position)), log_jacobian

    def _least_beta(self, position: Any) -> Any:
        """Where an eigenvalue passes through one, whatever the seasons do."""
        return position[ALPHA] * (1 - 1 / position[PHI]) if "beta_warped" in self.places else 0.0


def _norm(values: Any) -> Any:
    return ((values**2).sum() + 1e-20) ** 0.5
