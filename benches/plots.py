"""The figures of the manual. They go to target/bench, to be copied to docs/images."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from measure import WORK


def save(figure: Figure, name: str) -> None:
    WORK.mkdir(parents=True, exist_ok=True)
    figure.savefig(WORK / f"{name}.png", dpi=90)


def bars(name: str, seconds: Mapping[str, Mapping[str, float]]) -> None:
    """One group of bars for each case, with one bar for each entrant."""
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes, entrants = figure.subplots(), list(next(iter(seconds.values())))
    for number, entrant in enumerate(entrants):
        places = np.arange(len(seconds)) + 0.2 * (number - (len(entrants) - 1) / 2)
        drawn = axes.bar(places, [case[entrant] for case in seconds.values()], 0.19, label=entrant)
        axes.bar_label(drawn, fmt="%.2g", fontsize=8)
    axes.set_xticks(range(len(seconds)), list(seconds))
    axes.set(yscale="log", ylabel="seconds for a whole call (lower is better)")
    figure.legend(loc="outside upper center", ncols=len(entrants), frameon=False)
    save(figure, name)
