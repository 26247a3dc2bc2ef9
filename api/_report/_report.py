"""``report``: a page that can be sent to someone who has no Seasonax."""

import hashlib
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..inference._results._result import InferenceData, Result
from ..inference._verbs._summary import summary
from ..models._components._names import WARNINGS
from ..series._checks import check_probability, whole
from ..series._errors import InputError, copied_warnings
from ..series._row_names import row_of
from ..series._write import replacing
from ._facts import Facts, ahead_of, facts_of
from ._html import Markup, page, tag
from ._sections import sections
from ._words import headline, settings, time_format, verdict

_UNCONVERGED = "The fit has not converged, so do not trust these figures."


def report(
    idata: InferenceData,
    path: str | PathLike[str],
    *,
    horizon: int | None = None,
    x: Any = None,
    level: float = 0.95,
    title: str | None = None,
    model: Any = None,
) -> Path:
    """Write one HTML file on a fit, in plain words and in the data's units. It loads nothing else.

    It holds the headline, the pictures, the latest values and their growth, any breaks and
    outliers, the verdict of ``quality``, every warning of the fit, and how to repeat it.

    Args:
        idata: a result of ``fit``, ``update`` or ``load``.
        path: the file to write, such as ``"report.html"``. It is returned.
        horizon: the steps to forecast, or 0 for none. By default a year of months or quarters, 13
            weeks, 28 days or 48 hours; but none after ``Adjust``, or if x is needed and not given.
        x: the regressors at those steps.
        level: the probability within the bands.
        title: by default the series' name.
        model: your own function or sampler, if ``idata`` is a loaded result of one.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"path is a {type(path).__name__}. Pass the name of a file.")
    result, level = Result.open(idata), check_probability("level", level)
    if horizon is None:
        lacks_x = result.given_regressors is not None and x is None
        is_slow = result.model._holds_code  # Its forecast may take as long as its fit.
        is_wanted = not (lacks_x or is_slow or result.specification._holds_events)
        horizon = row_of(result.observed.index)[1] * is_wanted
    with replacing(Path(path)) as scratch:
        with copied_warnings() as warnings:
            ahead = (
                ahead_of(idata, horizon, x, level, model) if whole("horizon", horizon, 0) else None
            )
            facts = facts_of(idata, ahead, level)
        call = f'report(idata, "report.html", horizon={horizon}{", x=x" * (x is not None)}'
        call += f", level={level}" + f", title={title!r}" * bool(title)
        write_page(scratch, written(idata, facts, warnings, f"{_fit_code(result)}\n{call})", title))
    return Path(path)


def write_page(path: Path, text: str) -> None:
    path.write_text(text, "utf-8", "backslashreplace")


def written(
    idata: InferenceData,
    facts: Sequence[Facts],
    warnings: Sequence[str],
    command: str,
    title: str | None = None,
    source: str = "",
) -> str:
    """``warnings`` are any beyond the fit's own, and ``command`` is what repeats the run."""
    result, found = Result.open(idata), summary(idata)
    warnings = list(dict.fromkeys([*warnings, *result.metadata.get(WARNINGS, ())]))
    notes = [note for note in found["notes"] if note not in warnings]
    names = ["Your series" if each.result.observed.name is None else each.name for each in facts]
    alert = "" if found["converged"] else _UNCONVERGED
    if warnings:
        count = "is 1 warning" if len(warnings) == 1 else f"are {len(warnings)} warnings"
        alert += f" There {count}, at the end of this page."
    articles = [
        _article(each, title if title and len(facts) == 1 else str(name), source, alert.strip())
        for each, name in zip(facts, names, strict=True)
    ]
    title = title or ", ".join(map(str, names))
    listed = [tag("ul", *(tag("li", text) for text in each)) for each in (warnings, notes) if each]
    last = [
        tag(
            "section",
            tag("h2", "Warnings"),
            listed[0] if warnings else tag("p", "There were none."),
        )
    ]
    last += [tag("section", tag("h2", "What the fit chose and noted"), listed[-1])] if notes else []
    return page(title, *articles, *last, _how_to_repeat(result, command))


def _article(facts: Facts, title: str, source: str, alert: str) -> Markup:
    observed, leads = facts.result.observed, facts.result.combination is not None
    when, row = time_format(observed.index), row_of(observed.index)[0]
    span = f"{len(observed):,} {row}s from {when(observed.index[0])} to {when(observed.index[-1])}"
    span += f", {missing:,} of them missing" if (missing := observed.isna().sum()) else ""
    parts = [
        tag("h1", title, dir="auto"),
        tag("p", f"{source}: " * bool(source), f"{span}.", kind="aside"),
    ]
    parts += [tag("p", alert, kind="alert")] * bool(alert)
    parts += [tag("p", sentence, kind="lead") for sentence in headline(facts, leads)]
    if facts.quality is not None and not leads:
        grade, sentence = verdict(facts.quality)
        parts.append(tag("p", sentence, kind=grade))
    parts += [tag("p", words, kind="aside")] if (words := settings(facts)) else []
    return tag("article", *parts, *sections(facts, leads))


def _fit_code(result: Result) -> str:
    run, sizes = result.metadata["run"], result.posterior.sizes
    options = {"method": run["method"]}
    if result.is_sampled:
        options |= {"chains": sizes["chain"], "seed": run["seed"]}
    arguments = ", ".join(f"{name}={value!r}" for name, value in options.items())
    data = "y, x" if result.given_regressors is not None else "y"
    return f"from seasonax import *\n\nidata = fit({result.specification!r}, {data}, {arguments})"


def _how_to_repeat(result: Result, command: str) -> Markup:
    run, sizes = result.metadata["run"], result.posterior.sizes
    values = np.ascontiguousarray(np.nan_to_num(result.observed.to_numpy(), nan=np.inf), "<f8")
    digest = hashlib.sha256(values.tobytes()).hexdigest()[:12]
    words = f"Made by Seasonax {result.metadata.get('version', '')} with {result.specification!r}."
    if result.is_sampled:
        words += (
            f" It kept {sizes['draw']} draws from each chain, after a warm-up of {run['warmup']} "
            f"and thinned by {run['thin']}."
        )
    words += f" The values have the checksum {digest}."
    parts = tag("pre", command), tag("p", words, kind="aside")
    return tag("section", tag("h2", "How to repeat this"), *parts)
