"""``summary`` and ``parameters``: what was fitted, whether it converged, and its parameters."""

import html
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...models._components._names import ESTIMATES, ORDERS, UNJUDGED
from ...series._calendar._events import PREFIXES
from ...series._errors import InputError
from .._results import _members
from .._results._arviz import for_arviz
from .._results._diagnostics import (
    at_limits,
    diagnose,
    doubtful,
    doubtful_parameters,
    parameter_table,
)
from .._results._result import PRIOR, InferenceData, ManyResults, Result
from . import _dated
from ._residuals import diagnose_residuals, of_result

_FORMATS = {"r_hat": "{:.3f}".format, "worst_r_hat": "{:.3f}".format, "ess": "{:.0f}".format}
_STYLE = {"formatters": _FORMATS, "float_format": "{:.4g}".format}
_ORDERS_STYLE = {"float_format": "{:.2f}".format, "na_rep": ""}
_FIGURES = ["log_likelihood", "conditional", "parameters", "aic", "converged"]
_MOST_ORDERS_SIDE_BY_SIDE = 4
_DRAWS = "chain", "draw"
_LONGEST_MODEL = 600  # characters; a holiday may list many dates
_LEAST_SHOWN, _MOST_PREDICTORS = 0.2, 20  # of a printed coefficient's inclusion; printed rows
_AT_LIMIT = "{} piles against its prior's limit of {:.4g}, so that sets it, and the data do not."


class Summary(dict[str, Any]):
    """A dictionary that prints as a short report."""

    def __repr__(self) -> str:
        tables = [f"{title}\n{table.to_string(**style)}" for title, table, style in self._tables()]
        return "\n\n".join(["\n".join(self._heading()), *tables])

    def _repr_html_(self) -> str:
        tables = [f"<p>{title}</p>{rows.to_html(**style)}" for title, rows, style in self._tables()]
        return f"<p>{'<br>'.join(map(html.escape, self._heading()))}</p>{''.join(tables)}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _heading(self) -> list[str]:
        run = self["sampling"]
        lines = [
            textwrap.shorten(repr(self["model"]), _LONGEST_MODEL, placeholder=" ...)"),
            f"{self['observations']} observations, {self['missing']} missing",
        ]
        if "descriptor" in self:
            lines.insert(0, self["descriptor"])
        if "aic" in self:
            given = self.get("conditioned_on")
            lines.append(
                f"Log-likelihood {self['log_likelihood']:.2f} at the estimates; "
                f"AIC {self['aic']:.2f}" + (f", given {given} first observations" if given else "")
            )
        if "diagnostics" in self:
            lines.append(
                f"{run['chains']} chains of {run['draws']} draws (method {run['method']}, "
                f"warm-up {run['warmup']}, thinning {run['thin']}, seed {run['seed']})"
            )
        verdict = "Converged: " + ("yes" if self["converged"] else "NO. Do not trust the bands.")
        return [*lines, verdict, *self["notes"]]

    def _tables(self) -> list[tuple[str, pd.DataFrame, dict[str, Any]]]:
        titles = {
            "choices": "Choices",
            "calendar": "Calendar effects that were kept",
            "members": "Members (scores in the backtest)",
            "holidays": "Holidays (first and last day of each window)",
            "spans": "Spans (points in each LOESS window)",
            "diagnostics": "Components (over time: 95th percentile of R-hat, 5th of ESS)",
            "parameters": "Parameters (95% intervals)",
            "residual_tests": "Tests of the one-step errors",
        }
        shown = dict(self)
        if "choices" in self:
            shown["choices"] = self["choices"].to_frame()
        if "calendar" in self:
            shown["calendar"] = self["calendar"].query("kept")[["p_value"]]
        if "members" in self:
            scores = self["members"].drop(columns=["converged", "model"])
            shown["members"] = scores.dropna(axis=1, how="all")
            del shown["parameters"]
        if "spans" in self:
            shown.pop("spans" if "diagnostics" in self else "parameters")
        for key in ("holidays", "spans") & shown.keys():
            shown[key] = shown[key].astype("string").fillna("")
        if "inclusion" in self:
            likely = self["inclusion"].stack().loc[lambda chance: chance >= _LEAST_SHOWN].index
            rows = self["parameters"].index
            kept = [f"coefficient[{row}]" for name, s in likely for row in (f"{s},{name}", name)]
            kept += list(rows[rows.str.startswith(tuple(f"coefficient[{k}" for k in PREFIXES))])
            is_repeated = rows.str.startswith(("coefficient", "noise_covariance"))
            shown["parameters"] = self["parameters"][~is_repeated | rows.isin(kept)]
        tables = [(title, shown[k], _STYLE) for k, title in titles.items() if len(shown.get(k, ()))]
        if len(chances := self.get("inclusion", ())):
            title = "Inclusion probabilities"
            if len(chances) > _MOST_PREDICTORS:
                title += f" (the highest {_MOST_PREDICTORS} of {len(chances)} predictors)"
                chances = chances.loc[chances.max(axis=1).nlargest(_MOST_PREDICTORS).index]
            tables.append((title, chances, _ORDERS_STYLE))
        if len(self.get("aic_table", ())) > 1:
            title = "Candidates compared" if "descriptor" in self else "Orders compared"
            tables.append((title, _as_printed(self["aic_table"]), _ORDERS_STYLE))
        return tables


def summary(idata: InferenceData) -> Any:
    """Describe a fit, as a mapping that prints well.

    Returns:
        ``model``: the specification, with any orders that were chosen. ``converged``: whether the
        fit passes the checks that ``fit`` makes. ``parameters``: the mean or estimate of each, its
        standard deviation and 95% interval, and if sampled its R-hat and bulk ESS. Also
        ``observations``, ``missing``, ``sampling`` and ``notes``.

        A sampled fit has ``diagnostics``, a row of checks for each component, and ``at_limit``,
        which gives any limit of a prior that its parameter piles against. A model that is
        fitted through its likelihood has ``log_likelihood``, ``aic``, ``residual_tests`` and
        ``aic_table``, which has a row for each candidate. ``Decomp`` adds ``conditioned_on``.
        ``Bats`` and ``Tbats`` add ``descriptor``, ``criterion`` and ``largest_modulus``.
        ``Mbsts`` has ``inclusion``, the probability of each predictor (rows) for each series, and
        the errors' ``correlation``. Its printed form leaves out coefficients with little chance.

        ``calendar`` has a row for each kind of calendar effect that was tested, with whether it was
        ``kept`` and its ``p_value``. ``date_effects`` lists the pilot's estimate of every term of
        those and of the holidays. ``Adjust`` puts its ``choices`` in words.

        With holidays there are ``holiday_dates`` and ``holidays``, which gives each window.
        ``Stahl`` adds to that table whether each was ``kept`` and why, and has ``validation_date``,
        ``spans``, ``passes`` and ``cross_validation``. Its ``parameters`` hold the latest effect of
        each holiday's days.

        ``Auto`` has ``members``, with each one's ``weight``, scores, ``scale`` and ``model``, and
        the bands' ``stretch``. Its ``parameters`` are those of the member in ``components``.

        The result of ``fit_many`` gives a table with a row for each series.
    """
    if isinstance(idata, ManyResults):
        return idata.summary()
    result = Result.open(idata)
    sizes, likelihood = result.posterior.sizes, result.metadata.get("likelihood")
    report = Summary(model=result.specification)
    if not result.is_sampled:
        report.update(converged=_converged(result), parameters=_estimates(result))
    else:
        diagnostics = diagnose(result.components)
        diagnostics["worst_at"] = result.observed.index[diagnostics["worst_at"]]
        report.update(converged=_converged(result, diagnostics), diagnostics=diagnostics)
        report.update(parameters=parameter_table(result.posterior).dropna(subset="mean"))
    if "other_series" in result.posterior.dims:
        report.update(_joint_tables(result, report["parameters"]))
    elif "included" in result.posterior:
        report["inclusion"] = by_predictor(result, "included")
    report.update(
        observations=int(np.sum(result.observed.notna().to_numpy())),
        missing=int(np.sum(result.observed.isna().to_numpy())),
        sampling={"chains": sizes["chain"], "draws": sizes["draw"], **result.metadata["run"]},
        notes=result.metadata["notes"],
    )
    if result.is_sampled:
        report["at_limit"] = piled = at_limits(result.posterior, result.metadata.get("limits", {}))
        report["notes"] = [*report["notes"], *(_AT_LIMIT.format(*each) for each in piled.items())]
    report.update(_dated.tables(result))
    report["parameters"] = _dated.with_holiday_rows(report["parameters"], result)
    if combination := result.combination:  # The other tables would describe one member only.
        report.update(members=_members.table_of(combination), stretch=combination["stretch"])
        return report
    report.update(result.model._tables(result))
    if likelihood:
        report.update({k: likelihood[k] for k in likelihood if k not in ("free", "converged")})
        errors = of_result(result).to_numpy()
        report["residual_tests"] = diagnose_residuals(errors, result.periods, likelihood["free"])
        report["aic_table"] = _by_order(result.table(ORDERS))
    return report


def parameters(idata: InferenceData) -> InferenceData:
    """The result's parameters alone, for ArviZ: ``az.plot_trace(parameters(idata))``.

    It leaves out whatever has a value for each time, and whatever is the same in every draw, such
    as a parameter that is held. ``sample_stats`` and any ``prior`` stay. Only ArviZ reads it.
    """
    result = Result.open(idata)
    groups = {"posterior": result.posterior.drop_dims("time")}
    if result.is_sampled:
        fixed = [k for k, v in groups["posterior"].items() if not (v.std(_DRAWS) > 0).any()]
        groups["posterior"] = groups["posterior"].drop_vars(fixed)
    if not groups["posterior"]:
        raise InputError(f"{result.specification!r} has no parameters. Use components(idata).")
    for name in {"sample_stats", PRIOR} & result.groups.keys():
        groups[name] = result.groups[name].drop_dims("time", errors="ignore")
    return for_arviz(groups, result.is_sampled)


def has_converged(idata: InferenceData) -> bool:
    """``summary(idata)["converged"]``, without the cost of the rest."""
    result = Result.open(idata)
    return _converged(result, diagnose(result.components) if result.is_sampled else None)


def _converged(result: Result, diagnostics: pd.DataFrame | None = None) -> bool:
    if result.combination:
        return bool(_members.table_of(result.combination)["converged"].all())
    likelihood = result.metadata.get("likelihood", {})
    if diagnostics is None:
        return bool(likelihood.get("converged", True))  # Smoothers have no convergence to fail.
    is_sound = not (
        result.model._judges_parameters
        and doubtful_parameters(result.posterior, result.metadata.get(UNJUDGED, ()))
    )
    return bool(doubtful(diagnostics).empty and is_sound)


def _joint_tables(result: Result, parameters: pd.DataFrame) -> dict[str, pd.DataFrame]:
    inclusion, labels = by_predictor(result, "included"), result.labels
    outside = inclusion.isna().stack()
    rows = [f"coefficient[{of},{name}]" for name, of in outside.index[outside.to_numpy(bool)]]
    correlation = np.ones((1, 1))
    if "noise_correlation" in result.posterior:
        correlations = result.posterior["noise_correlation"].sel(other_series=[*map(str, labels)])
        correlation = correlations.mean(("chain", "draw")).to_numpy()
    return {
        "parameters": parameters.drop(rows, errors="ignore"),
        "inclusion": inclusion,
        "correlation": pd.DataFrame(correlation, labels, labels),
    }


def _estimates(result: Result) -> pd.DataFrame:
    table = result.table(ESTIMATES)[["mean", "sd"]].rename_axis(None)
    reach = special.ndtri(0.975) * table["sd"]
    least = np.where(table.index.str.match(r"[a-z]+_scale"), 0, -np.inf)
    return table.assign(lower=np.maximum(table["mean"] - reach, least), upper=table["mean"] + reach)


def _by_order(table: pd.DataFrame) -> pd.DataFrame:
    """Indexed by the orders that were compared, with the AR order last."""
    orders = sorted((name for name in table if name not in _FIGURES), key=lambda n: n == "ar_order")
    varied = [name for name in orders if table[name].nunique() > 1]
    return table.set_index(varied or orders)[[name for name in _FIGURES if name in table]]


def _as_printed(table: pd.DataFrame) -> pd.DataFrame:
    """With the shortest axis across the page, as in Kitagawa's tables."""
    if table.index.name == "descriptor":  # which does not show a power or damping estimated as 1
        return table[["log_likelihood", "parameters", "aic"]]
    table = table[["log_likelihood", "aic"]]
    counts = {name: table.index.unique(name).size for name in reversed(table.index.names)}
    across = min(counts, key=counts.__getitem__)
    if len(counts) < 2 or counts[across] > _MOST_ORDERS_SIDE_BY_SIDE:
        return table
    return table.unstack(across).swaplevel(axis=1).sort_index(axis=1, ascending=[True, False])


def by_predictor(result: Result, name: str) -> pd.DataFrame:
    """A variable's posterior mean, as predictors by series. It is NaN outside a series' pool."""
    if name not in result.posterior:
        return pd.DataFrame(columns=result.labels, dtype=float)
    means = result.posterior[name].mean(("chain", "draw"))
    if "series" not in means.dims:
        assert result.regressors is not None
        return pd.DataFrame({result.labels[0]: means.to_pandas().filter(list(result.regressors))})
    means = means.transpose("regressor", "series")
    table = pd.DataFrame(means.to_numpy(), list(map(str, means["regressor"].values)), result.labels)
    fitted = tuple(map(str, result.metadata.get("columns", result.labels)))
    pools = pd.DataFrame(result.model._offers(fitted, tuple(table.index)).T, table.index, fitted)
    return table.where(pools[list(map(str, table))].to_numpy())
