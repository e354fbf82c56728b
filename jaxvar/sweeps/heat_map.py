"""The picture of a sweep, gathered chunk by chunk."""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from jaxvar.core.errors import JaxvarError

_MOST_LEVELS, _MOST_BINS, _ROWS_A_BIN = 101, 40, 20
Chunks = Callable[[], Iterator[np.ndarray]]


def heat_map(chunks: Chunks, axes: list[str], column: str, title: str) -> Figure:
    """Each chunk has a row for each of the axes, and a last one for the column."""
    edges = _edges(chunks, len(axes), column)
    sums, counts = np.zeros((2, *(len(edge) - 1 for edge in edges)))
    for chunk in chunks():
        sums += np.histogramdd(chunk[:-1].T, edges, weights=chunk[-1])[0]
        counts += np.histogramdd(chunk[:-1].T, edges)[0]
    means = sums / np.where(counts > 0, counts, np.nan)

    figure = Figure(figsize=(7, 5), layout="constrained")
    plot = figure.add_subplot(xlabel=axes[0], title=title, facecolor="0.85")
    label = f"mean {column}".replace("$", r"\$")
    if len(axes) == 1:
        plot.stairs(means, edges[0], baseline=None, linewidth=2)
        plot.set(ylabel=label, facecolor="white")
    else:
        colours = plot.pcolormesh(*edges, means.T, cmap="RdBu", norm=CenteredNorm())
        figure.colorbar(colours, label=label)
        plot.set_ylabel(axes[1])
    return figure


def _edges(chunks: Chunks, axes: int, column: str) -> list[np.ndarray]:
    """A cell for each level of a factor that has few, and otherwise even bins."""
    levels, count = [np.zeros(0)] * axes, 0
    for chunk in chunks():
        count += chunk.shape[1]
        merged = map(np.union1d, levels, chunk[:-1])
        levels = [np.append(x[:_MOST_LEVELS], x[_MOST_LEVELS:][-1:]) for x in merged]
    if not count:
        raise JaxvarError(f"no scenario has a {column} to draw")
    bins = int(np.clip((count / _ROWS_A_BIN) ** (1 / axes), 2, _MOST_BINS))

    def around(x: np.ndarray) -> np.ndarray:
        if len(x) > _MOST_LEVELS or (axes > 1 and len(x) == count > _MOST_BINS):
            return np.linspace(x[0], x[-1], bins + 1)
        gaps = np.diff(x) if len(x) > 1 else np.ones(1)
        return np.concatenate([x[:1] - gaps[0] / 2, x[:-1] + np.diff(x) / 2, x[-1:] + gaps[-1] / 2])

    return [around(x) for x in levels]
