"""``summary``: what was fitted, whether it converged, and its parameters."""

import html
from typing import Any

import numpy as np
import pandas as pd

from ..series._periods import period_name
from ._diagnostics import diagnose, doubtful, r_hat_and_ess
from ._result import InferenceData, Result

_FORMATS = {"r_hat": "{:.3f}".format, "worst_r_hat": "{:.3f}".format, "ess": "{:.0f}".format}


class Summary(dict[str, Any]):
    """A dictionary that prints as a short report."""

    def __repr__(self) -> str:
        tables = [
            f"{title}\n{table.to_string(formatters=_FORMATS, float_format='{:.4g}'.format)}"
            for title, table in self._tables().items()
        ]
        return "\n\n".join(["\n".join(self._heading()), *tables])

    def _repr_html_(self) -> str:
        tables = [
            f"<p>{title}</p>{table.to_html(formatters=_FORMATS, float_format='{:.4g}'.format)}"
            for title, table in self._tables().items()
        ]
        return f"<p>{'<br>'.join(map(html.escape, self._heading()))}</p>{''.join(tables)}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _heading(self) -> list[str]:
        run = self["sampling"]
        return [
            repr(self["model"]),
            f"{self['observations']} observations, {self['missing']} missing",
            f"{run['chains']} chains of {run['draws']} draws (method {run['method']}, "
            f"warm-up {run['warmup']}, thinning {run['thin']}, seed {run['seed']})",
            "Converged: yes" if self["converged"] else "Converged: NO. Do not trust the bands.",
            *self["notes"],
        ]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "Components (over time: 95th percentile of R-hat, 5th of ESS)": self["diagnostics"],
            "Parameters (95% intervals)": self["parameters"],
        }


def summary(idata: InferenceData) -> Summary:
    """Describe a fit, as a mapping that prints well.

    Returns:
        ``model``: the specification. ``converged``: whether every component passes the checks
        that ``fit`` makes. ``diagnostics``: those checks, a row for each component.
        ``parameters``: mean, standard deviation, 95% interval, R-hat and bulk ESS of each
        parameter. Also ``observations``, ``missing``, ``sampling`` and ``notes``.
    """
    result = Result.open(idata)
    diagnostics = diagnose(result.components)
    diagnostics["worst_at"] = result.observed.index[diagnostics["worst_at"]]
    sizes = result.posterior.sizes
    return Summary(
        model=result.model,
        converged=doubtful(diagnostics).empty,
        diagnostics=diagnostics,
        parameters=_parameters(result),
        observations=int(result.observed.count()),
        missing=int(result.observed.isna().sum()),
        sampling={"chains": sizes["chain"], "draws": sizes["draw"], **result.metadata["run"]},
        notes=result.metadata["notes"],
    )


def _parameters(result: Result) -> pd.DataFrame:
    columns = {}
    for name, values in result.posterior.drop_dims("time").items():
        if values.ndim == 2:
            columns[name] = values.to_numpy()
        else:
            for i, label in enumerate(values[values.dims[2]].to_numpy()):
                columns[f"{name}[{label if isinstance(label, str) else period_name(label)}]"] = (
                    values.to_numpy()[:, :, i]
                )
    draws = np.stack(list(columns.values()), axis=-1)
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    r_hat, ess = r_hat_and_ess(draws)
    moments = {"mean": draws.mean(axis=(0, 1)), "sd": draws.std(axis=(0, 1), ddof=1)}
    table = moments | {"lower": lower, "upper": upper, "r_hat": r_hat, "ess": ess}
    return pd.DataFrame(table, list(columns))
