"""The kinds of quote that a model is fitted to, and the units of their errors."""

import numpy as np

Columns = dict[str, np.ndarray]
"""A table, by column."""

POINTS = {"vanilla": 100.0, "vix": 100.0, "futures": 1.0, "swaps": 100.0}
"""Points in one unit of a quote: errors are in vol points or index points."""
UNITS = dict.fromkeys(POINTS, "vol points") | {"futures": "index points"}
OPTIONS = ("vanilla", "vix")
DAY_COUNTS = (365, 365.25, 360)
WHOLE_DAY = 0.02
"""In days: the rounding of a maturity that a table gives to four places."""


def rows_of(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def error_in_points(surface: str, columns: Columns) -> float:
    """The root mean square of the `model` less the `market`."""
    return POINTS[surface] * float(np.sqrt(np.mean((columns["model"] - columns["market"]) ** 2)))


def by_maturity(columns: Columns) -> dict[float, Columns]:
    times = columns["maturity"]
    return {float(t): rows_of(columns, times == t) for t in np.unique(times)}


def days_a_year(maturities: np.ndarray) -> float:
    """365, unless a table that counts otherwise gives itself away by its whole days."""
    days = np.outer(DAY_COUNTS, maturities)
    misses = np.abs(days - days.round()).max(1)
    return DAY_COUNTS[misses.argmin() if misses.min() < WHOLE_DAY else 0]
