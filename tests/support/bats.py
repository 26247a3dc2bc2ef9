"""BATS and TBATS as the paper's dense matrices, from a summary's labels."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

import seasonax as sx


class Dense(NamedTuple):
    w: np.ndarray
    f: np.ndarray
    g: np.ndarray
    structural: int  # the states before the ARMA ones

    @classmethod
    def of(cls, model, values):
        """``model`` has no choices left."""
        phi = values.get("phi", 1.0)
        blocks = [([1.0], [[1.0]], [values["alpha"]])]
        if model.trend:
            blocks = [([1, phi], [[1, phi], [0, phi]], [values["alpha"], values["beta"]])]
        for period in sorted(model.periods):
            blocks += _season(model, period, values)
        w, g = (np.concatenate([block[i] for block in blocks]) for i in (0, 2))
        ar, ma = (
            [value for label, value in values.items() if label.startswith(f"{name}_coefficient")]
            for name in ("ar", "ma")
        )
        p, q, size = len(ar), len(ma), len(w)
        shifts = [np.eye(order, k=-1) for order in (p, q) if order]
        f = linalg.block_diag(*(block[1] for block in blocks), *shifts)
        on_d = np.concatenate([g, np.arange(p) == 0, np.zeros(q)])
        f += np.outer(on_d, np.concatenate([np.zeros(size), ar, ma]))
        on_e = np.append(np.zeros(size + p), np.arange(q) == 0)
        return cls(np.concatenate([w, ar, ma]), f, on_d + on_e, size)

    @classmethod
    def of_fit(cls, idata):
        report = sx.summary(idata)
        return cls.of(report["model"], report["parameters"]["mean"])

    @property
    def largest_modulus(self):
        return np.abs(linalg.eigvals(self.f - np.outer(self.g, self.w))).max()

    def predictions(self, y, first):
        """One step ahead, by conditioning the joint normal on the earlier values."""
        center = self.simulate(first, np.zeros(len(y)))
        weights, _ = self.conditioned(y)
        return center + weights @ np.nan_to_num(y - center)

    def conditioned(self, y):
        """Each prediction's weights on the observed past, and its error's relative variance."""
        return _conditioned(tuple(self.impulses(len(y))), tuple(~np.isnan(y)))

    def effects(self, y, x=None):
        """What each first state, then each regressor's coefficient, adds to the predictions."""
        columns = [self.predictions(0 * y, unit) for unit in np.eye(self.structural)]
        for column in () if x is None else np.transpose(x):
            columns.append(column - self.predictions(column + 0 * y, []))
        return np.transpose(columns)

    def profiled(self, y, x=None):
        """The predictions from the best first state, their variance from it, and the unknowns."""
        seen, effects, plain = ~np.isnan(y), self.effects(y, x), self.predictions(y, [])
        sizes = np.sqrt(self.conditioned(y)[1][seen])
        inverse = linalg.pinv(effects[seen] / sizes[:, None], rtol=1e-10) / sizes
        best = inverse @ (y - plain)[seen]
        return plain + effects @ best, np.square(effects @ inverse * sizes).sum(axis=1), best

    def impulses(self, count):
        """The effect of an innovation, from the same time on."""
        return self.simulate([], np.arange(count) == 0)

    def simulate(self, first, innovations):
        state, y = np.pad(first, (0, len(self.w) - len(first))), []
        for innovation in innovations:
            y.append(self.w @ state + innovation)
            state = self.f @ state + self.g * innovation
        return np.array(y)


@cache
def _conditioned(impulses, seen):
    shocks = linalg.toeplitz(impulses, np.zeros(len(seen)))
    weights, variances = np.zeros_like(shocks), np.zeros(len(seen))
    for time, row in enumerate(shocks):
        past = np.flatnonzero(seen[:time])
        weights[time, past] = np.linalg.lstsq(shocks[past].T, row)[0]
        variances[time] = np.sum((row - weights[time] @ shocks) ** 2)
    return weights, variances


def transformed(y, values):
    y = np.asarray(y, float)
    return special.boxcox(y, values["box_cox"]) if "box_cox" in values else y


def _season(model, period, values):
    name = f"{period:g}"
    if isinstance(model, sx.Bats):
        units = np.eye(int(period))
        block = units[-1], np.roll(units, 1, axis=0), units[0] * values.get(f"gamma[{name}]", 0)
        return [block] if model.seasonal else []
    shorter = [other for other in model.periods if other < period]
    distinct = [
        j for j in range(1, int(period // 2) + 1) if all(j * m / period % 1 for m in shorter)
    ]
    if not (count := dict(model.harmonics)[period]):
        return []
    angles = 2 * np.pi * np.array(distinct[:count]) / period
    cosine, sine = np.diag(np.cos(angles)), np.diag(np.sin(angles))
    gammas = [values.get(f"gamma{side}[{name}]", 0) for side in (1, 2)]
    turn = np.block([[cosine, sine], [-sine, cosine]])
    return [(np.repeat([1.0, 0.0], count), turn, np.repeat(gammas, count))]


def seasonal_series(length=120, seed=0):
    """Monthly and positive, with a wandering level and a season that grows with it."""
    rng, time = np.random.default_rng(seed), np.arange(length)
    level = 5 + np.cumsum(rng.normal(0.005, 0.02, length))
    season = 0.2 * np.sin(2 * np.pi * time / 12) + 0.1 * np.cos(2 * np.pi * time / 6)
    return np.exp(level + season + rng.normal(0, 0.02, length))
