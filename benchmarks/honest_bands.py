"""How often each model's 95% band holds, on 120 held-out monthly and quarterly series.

    python benchmarks/honest_bands.py [--methods Bastion AutoETS] [--keep FOLDER]

Our models have their defaults, and find their own periods. The peer is given each series' period.
"""

from auto_series import short
from held_out_scores import OURS, score_all


def main():
    table = score_all(__doc__, [*OURS, "AutoETS"], list(short(30, 10, ("monthly", "quarterly"))))
    figures = table.reindex(columns=["MASE", "coverage", "interval score", "converged"]).astype(
        float
    )
    print(figures.groupby(table["method"], sort=False).mean().round(3).to_string())
    errors = table.pivot(index=["group", "series"], columns="method", values="MASE")
    if "AutoETS" in errors:
        gaps = errors.sub(errors.pop("AutoETS"), axis=0)
        print(f"\nMASE less AutoETS's\n{gaps.agg(['mean', 'sem']).T.round(3)}")


if __name__ == "__main__":
    main()
