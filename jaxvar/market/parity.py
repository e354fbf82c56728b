"""Forwards and discount factors from put-call parity: call - put = discount (forward - strike)."""

from collections.abc import Iterator

import numpy as np

_PAIRS, _NEAREST = 100, 20
_RATE_SPREAD = 0.003
"""How far one expiry's rate is expected to lie from the others'."""


def expiries(maturity: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of each maturity."""
    order = np.argsort(maturity, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(maturity[order])) + 1) if len(order) else ()


def implied_forward(
    maturity: np.ndarray,
    strike: np.ndarray,
    call: np.ndarray,
    price: np.ndarray,
    forward: np.ndarray | None,
    discount: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's forward and discount factor, keeping whichever is given; NaN if too few pairs.

    The line is fitted by medians (Theil and Sen), which a few stale quotes cannot move, to the
    strikes nearest the money.
    """
    groups, lines = list(expiries(maturity)), []
    for rows in groups:
        calls, puts = (
            rows[(call[rows] == side) & ~np.isnan(price[rows])] for side in (True, False)
        )
        k, i, j = np.intersect1d(strike[calls], strike[puts], return_indices=True)
        gap = price[calls][i] - price[puts][j]
        nearest = np.argsort(np.abs(gap))[:_PAIRS]
        lines.append((k[nearest], gap[nearest]))
    if discount is None:
        discount, times = np.empty(len(price)), np.array([maturity[rows[0]] for rows in groups])
        for rows, value in zip(groups, _discounts(times, lines), strict=True):
            discount[rows] = value
    if forward is None:
        forward = np.full(len(price), np.nan)
        for rows, (k, gap) in zip(groups, lines, strict=True):
            level = np.median((k + gap / discount[rows[0]])[:_NEAREST]) if len(k) else np.nan
            forward[rows] = level if level > 0 else np.nan
    return forward, discount


def _discounts(times: np.ndarray, lines: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """A short or thin expiry's slope is mostly noise, so its rate is drawn to the others'."""
    rates, doubts = np.zeros(len(times)), np.full(len(times), np.inf)
    for n, (t, (k, gap)) in enumerate(zip(times, lines, strict=True)):
        a, b = np.triu_indices(len(k), 1)
        slope = np.median((gap[a] - gap[b]) / (k[b] - k[a])) if len(k) > 1 else 0
        if t > 0 and abs(slope - 1) < 0.1 + 0.9 * -np.expm1(-0.5 * t) and slope > 0:
            level = gap + slope * k
            noise = 3 * np.median(np.abs(level - np.median(level)))
            rates[n], doubts[n] = (
                -np.log(slope) / t,
                noise / (np.std(k) * len(k) ** 0.5 * slope * t),
            )
    sizes = np.array([len(k) for k, _ in lines])
    known = np.isfinite(doubts)
    if not known.any():
        return np.full(len(times), np.nan)
    if (known & (sizes > 4)).any():  # a few points can lie on a line by chance
        known &= sizes > 4
        doubts = np.where(known, doubts, np.maximum(doubts, 1e-3 / np.maximum(times, 1e-3)))
    order = np.flatnonzero(known)[np.argsort(rates[known])]
    weight = np.cumsum(1 / (doubts[order] ** 2 + _RATE_SPREAD**2))
    common = rates[order][np.searchsorted(weight, weight[-1] / 2)]
    trust = _RATE_SPREAD**2 / (_RATE_SPREAD**2 + doubts**2)
    return np.exp(-times * (common + trust * (rates - common)))
