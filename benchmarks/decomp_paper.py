"""Rebuild the tables of Kitagawa's paper on trigonometric seasonal adjustment.

    SEASONAX_DATA=folder python benchmarks/decomp_paper.py [monthly] [hourly] [temperature] [--all]

The paper's likelihoods depend on a prior that it does not state, so compare choices and
differences, not levels. Temperatures take a few AR orders; --all takes each from 0 to 18.
"""

import argparse

import numpy as np
import pandas as pd
from real_series import hourly_demand, load, two_hourly_temperature

import seasonax as sx
from seasonax.models.decomp import trigonometric_regression

YEAR = 4383  # two-hour steps
SOME_AR_ORDERS = (2, 10, 15)


def compare(model, y):
    report = sx.summary(sx.fit(model, y))
    for note in report["notes"]:
        print(note)
    return report["aic_table"]


def show(title, table, paper):
    print(f"\n{title}\n{table.round(2).to_string()}\nThe paper: {paper}", flush=True)


def monthly(_):
    studies = [
        ("Table 1: CO2", load("co2_ryori")[:"2023"], "7 terms with AR 1, which beat DECOMP by 49."),
        (
            "Table 3: food workers",
            load("blsallfood"),
            "11 terms with AR 1, which beat DECOMP by 24.",
        ),
        ("Table 4: log10 hardware sales", np.log10(load("whard")), "11 terms; its text says 6."),
    ]
    for title, y, paper in studies:
        terms = compare(sx.Decomp(12, ar_order=range(3), terms={12: range(12)}), y)
        classical = compare(sx.Decomp(12, ar_order=range(3)), y)
        table = pd.concat([terms, pd.concat({"DECOMP": classical})])
        wide = table[["log_likelihood", "aic"]].unstack().reindex([*range(12), "DECOMP"])
        best = ", AR ".join(map(str, table["aic"].idxmin()))
        show(f"{title}, by terms and AR order. Best: {best}", wide, paper)

    season = sx.components(sx.fit(sx.Decomp(12, ar_order=1), studies[0][1]))["seasonal"]
    nested, best = (trigonometric_regression(season, 12, subsets=flag) for flag in (False, True))
    table = {
        "first terms": nested[["variance", "aic"]],
        "best subset": best[["variance", "aic", "chosen"]],
    }
    show(
        "Table 2: regressions on CO2's season", pd.concat(table, axis=1), "terms 1 to 7, both ways."
    )


def hourly(_):
    model = sx.Decomp((24, 168), log=True, ar_order=2, terms={24: 23, 168: range(24)})
    table = compare(model, hourly_demand())[["log_likelihood", "aic"]]
    show(f"Table 5: Tokyo's demand. Best: {table['aic'].idxmin()}", table, "16 weekly terms.")


def temperature(orders):
    y = two_hourly_temperature()
    table = trigonometric_regression(y, YEAR, 364)
    print(f"\nSection 5.1.1: least squares picks {table['aic'].idxmin()} terms. The paper: 204.")

    def treatment(coefficients, terms, **options):
        model = sx.Decomp(
            (12, YEAR), ar_order=orders, terms={YEAR: terms}, coefficients=coefficients, **options
        )
        return compare(model, y)[["log_likelihood", "aic"]]

    table = treatment("two_step", (14, 204), trend_order=0)
    show("Table 6: two steps", table.unstack(0), "14 terms with AR 14; AIC 61037.")
    table = treatment("one_factor", 30, trend_order=(1, 2))
    show("Table 7: one factor", table.unstack(0), "trend order 1 with AR 15; AIC 61219.")
    table = treatment("random_walk_with_level", (2, 6, 10), trend_order=0, seasonal_walk=True)
    show("Table 8: time-varying coefficients", table.unstack(0), "10 terms with AR 14; AIC 61082.")


def main():
    parts = {part.__name__: part for part in (monthly, hourly, temperature)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {list(parts)}")
    parser.add_argument("--all", action="store_true", help="every AR order for the temperatures")
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](range(19) if options.all else SOME_AR_ORDERS)


if __name__ == "__main__":
    main()
