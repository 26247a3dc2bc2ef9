"""Rebuild Tables 2 and 3 of Cho and Matteson's BASTION, beside the paper's own figures.

    python benchmarks/bastion_tables.py [--replicates 1000] [--seed 0] [--checkpoints folder]
                                        [--models recommended tbats]

All methods see the same series. Brackets hold Monte Carlo standard errors.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
from statsmodels.tsa.seasonal import MSTL

import seasonax as sx
from seasonax.models.base import Estimate, Layout, Model, Variable
from seasonax.models.bastion.designs import PERIODS


@dataclass(frozen=True, repr=False)
class Mstl(Model):
    """statsmodels' MSTL, which has no bands."""

    methods = ("loess",)

    def estimator(self, data, method):
        return SimpleNamespace(largest=None, estimate=lambda *_: self._estimate(data))

    def _estimate(self, data):
        length, fit = len(data.y), MSTL(data.y, periods=list(map(int, self.periods))).fit()
        names = [f"seasonal_{period:g}" for period in self.periods]
        mean = pd.DataFrame(fit.seasonal.reshape(length, -1), columns=names)
        mean = mean.assign(seasonal=mean.sum(axis=1), trend=fit.trend)
        mean["signal"] = mean["trend_and_seasonal"] = mean["trend"] + mean["seasonal"]
        variables = {"trend": Variable(("time",)), "seasonal": Variable(("period", "time"))}
        layout = Layout(length, length, variables, {"period": np.array(self.periods, float)})
        return Estimate(self, data.series, layout, mean=mean, variance=np.nan * mean)


MODELS = {
    "recommended": sx.Bastion,
    "published": sx.Bastion.paper,
    "tbats": sx.Tbats,
    "tbats-no-arma": partial(sx.Tbats, arma=False),
    "mstl": Mstl,
}

# The paper's Tables 2 and 3, from 1000 replicates: designs 1 to 4, each in the order above.
PRINTED = {
    "mse": {
        "BASTION": "0.376 0.581 0.536 0.3922 0.0579 0.3412 0.439 0.293 0.278 2.877 5.210 2.562",
        "TBATS": "13.878 3.624 11.672 1.411 0.621 0.838 11.307 10.509 0.900 11.829 11.111 5.364",
        "MSTL": "11.760 13.227 2.712 1.214 0.184 1.032 3.041 0.364 2.683 11.430 12.328 3.045",
        "STR": "10.829 13.785 2.575 0.7020 0.0878 0.6156 0.706 0.274 0.444 20.548 13.431 11.358",
    },
    "coverage": {
        "BASTION": "0.998 0.970 0.999 0.989 0.976 0.956 0.995 0.929 0.981 0.981 0.939 0.999",
        "STR": "0.799 0.616 0.815 0.869 0.716 0.793 0.940 0.812 0.847 0.679 0.668 0.623",
    },
    "width": {
        "BASTION": "5.306 1.993 3.314 2.779 0.854 1.925 4.589 1.959 2.630 5.606 2.246 3.360",
        "STR": "4.048 1.934 2.114 2.179 0.992 1.187 3.017 1.621 1.396 5.148 2.296 2.852",
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--checkpoints", type=Path, help="a folder from which to resume")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    options = parser.parse_args()
    if folder := options.checkpoints:
        folder.mkdir(parents=True, exist_ok=True)

    studies = {
        number: sx.study(
            design,
            {name: MODELS[name](periods) for name in options.models},
            options.replicates,
            seed=options.seed,
            checkpoint=folder and folder / f"design-{number}.jsonl",
        )
        for number, (design, periods) in enumerate(PERIODS.items(), start=1)
    }
    print(*(f"Design {number}: {study}\n" for number, study in studies.items()), sep="\n")
    scores = pd.concat(
        {number: study.scores for number, study in studies.items()}, names=["design"]
    )
    for score, printed in PRINTED.items():
        cells = scores[score].map("{:.3f}".format) + scores[f"{score}_se"].map(" ({:.3f})".format)
        table = cells.unstack("model", sort=False)
        papers = {f"paper's {method}": figures.split() for method, figures in printed.items()}
        print(f"{score}\n{table.assign(**papers).to_string()}\n")


if __name__ == "__main__":
    main()
