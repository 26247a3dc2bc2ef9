"""How long to run the chains: as told, or until the components have converged."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..models._protocol import Layout
from ..series._checks import check_memory
from ._chains import Chains
from ._diagnostics import diagnose, has_settled, meets_goal

DRAWS = 500
_FEWEST_DRAWS = 100
_WARMUP_PER_THIN, _RESTART_WARMUP_PER_THIN = 100, 20
# Short series mix more slowly for each sweep, and their sweeps are cheap.
_POINTS_PER_DRAW, _MOST_THIN = 2400, 4
_MOST_DOUBLINGS = 3
_MOST_WORK = 3e7  # sweeps times points in one chain, which is about a minute
_MOST_BYTES = 2**30


@dataclass(frozen=True)
class Request:
    """What the user asked for. None leaves the choice to us."""

    draws: int | None
    warmup: int | None
    thin: int | None


class Run(NamedTuple):
    draws: dict[str, np.ndarray]
    diagnostics: pd.DataFrame
    warmup: int
    thin: int
    notes: list[str]


def run(
    chains: Chains,
    components: Callable[[dict[str, np.ndarray]], dict[str, np.ndarray]],
    request: Request,
    bar: Any,
    restarted: bool = False,
    is_enough: Callable[[dict[str, np.ndarray], pd.DataFrame], bool] | None = None,
) -> Run:
    """Warm up and sample. If nothing was asked, double the run until it meets the goal.

    ``components`` takes from the draws what is diagnosed. ``is_enough`` is another goal, of the
    draws and their diagnostics, and holds whatever was asked.

    Doubling raises the thinning, so the number of stored draws, and memory, stay fixed.
    """
    size, notes = chains.problem.work, []
    thin = request.thin or int(np.clip(round(_POINTS_PER_DRAW / size), 1, _MOST_THIN))
    count = request.draws or _affordable_draws(chains)
    if request.draws is None and count < DRAWS:
        thin = request.thin or thin * round(DRAWS / count)
        notes.append(f"To save memory, {count} draws a chain were stored. Pass draws= for more.")
    usual = thin * (_RESTART_WARMUP_PER_THIN if restarted else _WARMUP_PER_THIN)
    warmup = usual if request.warmup is None else request.warmup

    draws = chains.allocate(count)
    bar.set_description("warming up")
    chains.warm_up(warmup, bar)
    bar.set_description("sampling")
    chains.sample(draws, thin, bar)
    diagnostics = diagnose(components(draws))

    for _ in range(_MOST_DOUBLINGS if is_enough or request == Request(None, None, None) else 0):
        # Chains that disagree may not have settled, so all they have done becomes warm-up.
        kept = count // 2 if has_settled(diagnostics) else 0
        total = warmup + (3 * count - 2 * kept) * thin
        is_done = is_enough(draws, diagnostics) if is_enough else meets_goal(diagnostics)
        if is_done or total * size > _MOST_WORK:
            break
        warmup += 0 if kept else count * thin
        thin *= 2
        for values in draws.values():
            for chain in values:
                chain[:kept] = chain[1 : 2 * kept : 2]
        bar.set_description("sampling on, to converge")
        chains.sample({name: values[:, kept:] for name, values in draws.items()}, thin, bar)
        diagnostics = diagnose(components(draws))
    return Run(draws, diagnostics, warmup, thin, notes)


def check_room(layout: Layout, chains: int, request: Request) -> None:
    """Refuse a run whose draws cannot fit in this machine's memory."""
    draws = request.draws or _FEWEST_DRAWS
    check_memory(
        chains * draws * _bytes_per_draw(layout) // 8,
        f"draws is {draws} with {chains} chains",
        "Store fewer draws, and raise thin to run as long.",
    )


def _bytes_per_draw(layout: Layout) -> int:
    return 8 * sum(math.prod(layout.shape(name)) for name in layout.variables)


def _affordable_draws(chains: Chains) -> int:
    one_draw = chains.count * _bytes_per_draw(chains.problem)
    return int(np.clip(_MOST_BYTES // one_draw // 2 * 2, _FEWEST_DRAWS, DRAWS))
