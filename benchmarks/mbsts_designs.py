"""Rebuild the MBSTS paper's Figures 2 to 4: error, spread, coverage and selection.

    python benchmarks/mbsts_designs.py [--replicates 20] [--lengths 50 800] [--designs 1 7]
                                       [--shuffled 0.9]

Designs 1 to 4 run at each length, and the others at 500. Bands are the paper's 90%. With
--shuffled, design 7 is Figure 4's, and each coefficient gets a row of its own.
"""

import argparse

import numpy as np
import pandas as pd

import seasonax as sx
from seasonax.models.mbsts import designs


def run(design, replicates, **grid):
    """A row for each cell, replicate and coefficient, with its kind."""
    study = sx.study(design, designs.MODELS[design], replicates, grid=grid, level=0.9)
    table = study.replicates.reset_index().query("component.str.startswith('coefficient')")
    is_null = np.isclose(table["estimate"], table["bias"])
    kind = np.select([is_null, table["component"].str.contains("x2")], ["null", "binary"], "strong")
    return table.assign(error=table["bias"].abs(), kind=kind)


def figures(table):
    kinds = dict(list(table.groupby("kind")))
    strong, binary, null = (kinds[name] for name in ("strong", "binary", "null"))
    return {
        "strong: error": strong["error"].mean(),
        "largest": strong["error"].max(),
        "sd": strong["sd"].mean(),
        "least inclusion": strong["inclusion"].min(),
        "binary: error": binary["error"].mean(),
        "sd ": binary["sd"].mean(),
        "inclusion": binary["inclusion"].mean(),
        "null: inclusion": null["inclusion"].mean(),
        "most": null["inclusion"].max(),
        "coverage": pd.concat([strong, binary])["coverage"].mean(),
        "R-hat": strong["r_hat"].max(),
        "failed": table["mse"].isna().mean(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--lengths", type=int, nargs="+", default=[50 * 2**i for i in range(7)])
    parser.add_argument("--designs", type=int, nargs="+", default=range(1, 8))
    parser.add_argument("--shuffled", type=float, help="the share of rows, in design 7 alone")
    options = parser.parse_args()
    if options.shuffled is not None:
        table = run(designs.design_7, options.replicates, shuffled=[options.shuffled])
        print(table.groupby("component")[["estimate", "coverage", "inclusion"]].mean().round(2))
        return
    tables = {
        number: run(
            getattr(designs, f"design_{number}"),
            options.replicates,
            length=options.lengths if number <= 4 else [500],
        )
        for number in options.designs
    }
    cells = pd.concat(tables, names=["design"]).groupby(["design", "length"])
    rows = pd.DataFrame({cell: figures(table) for cell, table in cells}).T
    print(rows.rename_axis(["design", "length"]).round(3).to_string())


if __name__ == "__main__":
    main()
