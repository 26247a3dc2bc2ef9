"""Simulation-based calibration of BASTION, MBSTS and a sum for counts, and of a planted bug.

    python benchmarks/calibration.py [--replicates 300] [--cases counts bug] [--figures folder]

The bug is a sampler of the counts that takes their exposure as a tenth more than it is.
"""

import argparse
import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import seasonax as sx
from seasonax import parts
from seasonax.models.base import Model

LENGTH = 36
X = np.random.default_rng(0).normal(size=(LENGTH, 2))
COUNTS = parts.level() + parts.trigonometric(6, 2) + parts.poisson()


@dataclass(frozen=True, repr=False)
class Planted(type(COUNTS)):
    def sweep(self, data):
        problem = super().sweep(data)
        return replace(problem, data=problem.data._replace(sizes=1.1 * problem.data.sizes))


CASES: dict[str, tuple[Model, dict]] = {
    "bastion": (sx.Bastion(6), {"x": X}),
    "mbsts": (sx.Mbsts(4), {"x": X, "series": 2, "thin": 8}),
    "counts": (COUNTS, {}),
    "bug": (Planted(**vars(COUNTS)), {}),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--figures", type=Path, help="a folder for the rank plots")
    options = parser.parse_args()
    for name in options.cases:
        (model, settings), began = CASES[name], time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            result = sx.calibrate(model, LENGTH, options.replicates, **settings)
        seconds = time.perf_counter() - began
        print(f"{name}, {seconds:.0f} s, {len(result.failed)} failed. {result}\n", flush=True)
        if options.figures:
            result.plot().savefig(options.figures / f"{name}.png", dpi=80)


if __name__ == "__main__":
    main()
