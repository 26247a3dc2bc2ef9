"""What a term of a sum says of itself. The sweep and the NumPyro function both read this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...series._errors import InputError
from .._given._option import Domain
from .._given._scalar import Scalar

Values = dict[str, Array]


class Setting(NamedTuple):
    """What a part may know of the series. Sizes are in y's units, or those of its log or logit."""

    time: Array  #: (time,), steps since the first value
    length: Array  #: (), the rows of y
    x: Array  #: (time, regressor), as given; its median where it is missing
    regressors: tuple[str, ...]  #: the names of its columns
    center: Array  #: y's median
    scale: Array  #: y's robust standard deviation
    noise: Array  #: a guess at the noise's standard deviation
    slow_noise: Array  #: that of white noise which would blur a slow change as much
    x_size: Array  #: (regressor,), each column's root mean square

    def column(self, name: str) -> Array:
        """A column of x, shape (time,)."""
        return self.x[:, self.regressors.index(name)]


class Parameter(NamedTuple):
    """One number, which Metropolis moves with the states integrated out. ``priors`` may name it."""

    prior: Any  #: a NumPyro distribution
    start: Any  #: a plausible value, around which chains start
    #: the lowest and the highest value that a given prior may allow; by default those of this one
    domain: Domain | None = None


class States(NamedTuple):
    """A linear Gaussian process, whose state before the first time is ``start @ N(0, I)``::

    state[t] = transition @ state[t-1] + N(0, diag(variance[t]))
    effect[t] = loadings[t] @ state[t]
    """

    transition: Any  #: (state, state), or a block of ``samplers.kalman`` such as ``Identity``
    loadings: Any  #: broadcasts to (time, state)
    variance: Any  #: broadcasts to (time, state)
    start: Any  #: (state, state)


@dataclass(frozen=True)
class Drawn:
    """What a part's kernel is given, once all the states have been drawn."""

    states: Array  #: (time, state), the part's own
    shocks: Array  #: (time, state), those that led to them
    _noise: tuple[Array, Array, Callable[[Array], Array]] | None
    _scalars: Mapping[str, Scalar]

    def log_likelihood(self, effect: Any) -> Array:
        """Of each time, up to a constant, if this were all that the part adds there."""
        return self._independent[2](effect)

    @property
    def residual(self) -> Array:
        """(time,), y less every other part, and NaN where unobserved.

        It is normal around what the part adds. For counts it is their Gaussian stand-in, which
        leans toward the last draw. So use this or ``log_likelihood``, and that for big jumps.
        """
        return self._independent[0]

    @property
    def variance(self) -> Array:
        """(time,), that of ``residual``."""
        return self._independent[1]

    @property
    def _independent(self) -> tuple[Array, Array, Callable[[Array], Array]]:
        if self._noise is None:
            raise InputError(
                "A part's kernel reads y, which needs independent noise, but autoregression makes "
                "the noise itself correlated. Use autoregression(shocks='normal')."
            )
        return self._noise

    def redraw(
        self, key: Array, name: str, values: Values, log_likelihood: Callable[[Array], Array]
    ) -> Array:
        """A new value of a parameter, by Metropolis under whichever prior is in force."""
        return self._scalars[name].redraw(key, values[name], log_likelihood)


class Term:
    """Every method is optional. ``values`` holds all parameters and latent arrays by name."""

    _is_users = False

    @property
    def component(self) -> str:
        """The column of ``components`` that it adds to."""
        return "regression"

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of x that it reads. The sum's own regression leaves them alone."""
        return ()

    def parameters(self, setting: Setting) -> dict[str, Parameter]:
        """By the row of the summary. A name that starts with ``_`` is not shown."""
        return {}

    def states(self, values: Values, setting: Setting) -> States | None:
        """Any states, which are drawn with those of the other parts."""
        return None

    def effect(self, values: Values, setting: Setting) -> Array | None:
        """What it adds beside its states, shape (time,). It may be any function of ``values``."""
        return None

    def latents(self, setting: Setting) -> Values:
        """Starting values of any arrays that ``step`` draws. Time, if they have it, comes first."""
        return {}

    def prior(self, values: Values, setting: Setting) -> Values:
        """Draw those arrays by ``numpyro.sample``, each under its name."""
        return {}

    def step(self, key: Array, values: Values, setting: Setting, drawn: Drawn) -> Values:
        """A Markov kernel for those arrays, given everything else. It returns those that moved."""
        return {}

    def ahead(self, key: Array, values: Values, setting: Setting) -> Values:
        """Those that have a time axis, over a ``setting`` that starts at the last fitted time.

        In ``values`` each holds its last row alone, which must be the first of the new ones.
        """
        return {}

    def _log_prior(self, values: Values, setting: Setting) -> Array | float:
        """Of the latent arrays, as far as the parameters that Metropolis moves affect it."""
        return 0.0

    def _key(self, key: Array) -> Array:
        """The kind of key that its kernels take."""
        return key

    @property
    def _redrawn(self) -> tuple[str, ...]:
        """The parameters that only ``step`` moves."""
        return ()

    @property
    def _unjudged(self) -> tuple[str, ...]:
        """Those that mix slowly and matter little, such as a horseshoe's global scale."""
        return ()

    def _shown(self, values: Values, setting: Setting) -> Values:
        """What the posterior holds beside the parameters."""
        return {}


def rows_of(values: Any, setting: Setting, count: int) -> Array:
    return jnp.broadcast_to(jnp.asarray(values, float), (len(setting.time), count))


def only_first(count: int) -> np.ndarray:
    return np.eye(count)[0]
