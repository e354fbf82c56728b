"""The pictures in a book's reports."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter

from jaxvar.reports.cell_text import rounded

_GAIN, _LOSS = "#2166ac", "#b2182b"
_DARK = 0.6
"""Of the largest size: a cell beyond this is too dark for black text."""


def ladder(profits: np.ndarray, spots: Sequence[float], vols: Sequence[float]) -> Figure:
    """A heat map with its numbers, and a frame around today."""
    figure = Figure(figsize=(2 + 1.15 * len(spots), 1.3 + 0.5 * len(vols)), layout="constrained")
    axes = figure.add_subplot(xlabel="move of the spot", ylabel="move of vol, in points")
    axes.set_facecolor("0.85")
    largest = np.nanmax(np.abs(profits), initial=0) or 1
    norm = CenteredNorm(halfrange=largest)
    axes.imshow(profits.T, cmap="RdBu", norm=norm, origin="lower", aspect="auto")
    today = list(spots).index(0), list(vols).index(0)
    for place, profit in np.ndenumerate(profits):
        text = "today" if place == today else rounded(profit) if np.isfinite(profit) else "no price"
        colour = "white" if abs(profit) > _DARK * largest else "black"
        axes.text(place[0], place[1], text, ha="center", va="center", color=colour, fontsize=9)
    axes.add_patch(Rectangle((today[0] - 0.5, today[1] - 0.5), 1, 1, fill=False, linewidth=2))
    axes.set_xticks(range(len(spots)), [f"{x:+g}%" if x else "0" for x in spots])
    axes.set_yticks(range(len(vols)), [f"{y:+g}" if y else "0" for y in vols])
    return figure


def bars(labels: Sequence[str], amounts: Sequence[float], name: str) -> Figure:
    figure = Figure(figsize=(8, 1 + 0.3 * len(labels)), layout="constrained")
    axes = figure.add_subplot(xlabel=name)
    drawn = axes.barh(labels, amounts, color=[_LOSS if x < 0 else _GAIN for x in amounts])
    axes.bar_label(drawn, list(map(rounded, amounts)), padding=3, fontsize=9)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: rounded(x)))
    axes.use_sticky_edges = False
    axes.margins(x=0.15, y=0.02)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure
