"""The signed bar plot of inclusion probabilities."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ._plot import BLUE, RED, panel
from .inference._results._result import InferenceData, Result
from .inference._verbs._summary import by_predictor
from .series._checks import whole
from .series._errors import InputError

_MOST_ACROSS = 4


def plot_inclusion(idata: InferenceData, top: int = 15) -> Figure:
    """Draw each series' most probable predictors, as in Figure 10 of the MBSTS paper.

    A bar's length is the posterior probability of inclusion. It points right if the coefficient's
    posterior mean is positive, and left if it is negative.

    Args:
        idata: a result of ``Mbsts`` with predictors, or of a sum with ``spike_and_slab``.
        top: the most predictors to show for a series.
    """
    result, top = Result.open(idata), whole("top", top, 1)
    if "included" not in result.posterior:
        raise InputError(
            f"idata's model, {result.model!r}, chose among no predictors. Fit Mbsts with x."
        )
    chances, means = by_predictor(result, "included"), by_predictor(result, "coefficient")
    count, bars = chances.shape[1], min(top, max(chances.count().max(), 1))
    rows, columns = -(-count // _MOST_ACROSS), min(count, _MOST_ACROSS)
    figure = plt.figure(
        figsize=(1 + 2.8 * columns, rows * (0.9 + 0.22 * bars)), layout="constrained"
    )
    for place, (label, own) in enumerate(chances.items(), start=1):
        shown = own.dropna().nlargest(top)
        signed = np.copysign(shown, means.loc[shown.index, label])
        ax = panel(figure.add_subplot(rows, columns, place), str(label))
        ax.barh(range(len(shown)), signed, color=[BLUE if value > 0 else RED for value in signed])
        ax.set_yticks(range(len(shown)), shown.index, parse_math=False, usetex=False)
        ax.set_xticks([-1, -0.5, 0, 0.5, 1], ["1", "0.5", "0", "0.5", "1"])
        ax.set(xlim=(-1.02, 1.02), ylim=(bars - 0.4, -0.6))
        ax.axvline(0, color="#333333", linewidth=0.6)
    figure.supxlabel("Inclusion probability: negative effects left, positive right", fontsize=8)
    return figure
