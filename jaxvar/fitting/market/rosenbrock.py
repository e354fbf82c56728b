"""A quick solver of the two-factor model's equations in NumPy, good to about five digits."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxvar.models.affine.two_factor_equations import TwoFactorEquations

Solution = tuple[np.ndarray, ...]
"""A, B and C."""

# Shampine's (1982) four stages, of which the last two share a value of the field.
_GAMMA = 1 / 2
_POINTS = ((), (2,), (48 / 25, 6 / 25), None)
_CARRIES = ((), (-8,), (372 / 25, 12 / 5), (-112 / 125, -54 / 125, -2 / 5))
_WEIGHTS = (19 / 9, 1 / 2, 25 / 108, 125 / 108)


def march(
    equations: TwoFactorEquations, start: Solution, steps: Iterable[Any]
) -> Iterator[Solution]:
    """The solution after each step of a fourth-order Rosenbrock method, which stiffness suits."""
    y = start
    for h in steps:
        y = _step(equations, y, h)
        yield y


def _step(equations: TwoFactorEquations, y: Solution, h: Any) -> Solution:
    """Each stage solves (1 / (gamma h) - J) k = f + Σ carry k / h, and J is triangular."""
    fast, cross, slow = equations.jacobian(*y[1:])
    rate = 1 / h
    over_fast, over_slow = 1 / (rate / _GAMMA - fast), 1 / (rate / _GAMMA - slow)
    stages: tuple[list[np.ndarray], ...] = ([], [], [])
    for point, carry in zip(_POINTS, _CARRIES, strict=True):
        if point is not None:
            field = equations.field(_plus(y[1], point, stages[1]), _plus(y[2], point, stages[2]))
        a, b, c = (
            _plus(f, [x * rate for x in carry], k) for f, k in zip(field, stages, strict=True)
        )
        b = b * over_fast
        c = (c + cross * b) * over_slow
        a = (a + equations.pull_m * c) * (_GAMMA * h)
        for stage, k in zip(stages, (a, b, c), strict=True):
            stage.append(k)
    return tuple(_plus(x, _WEIGHTS, k) for x, k in zip(y, stages, strict=True))


def _plus(base: np.ndarray, weights: Iterable[Any], terms: list[np.ndarray]) -> np.ndarray:
    return sum((weight * term for weight, term in zip(weights, terms, strict=True)), base)


class Trajectory:
    """The solution from rest at any time up to a horizon, from one march.

    The equations do not depend on time, so one march serves every expiry. Its steps grow
    geometrically, and between them the solution is Hermite's cubic.
    """

    FIRST_STEP, GROWTH = 3e-4, 1.3

    def __init__(self, equations: TwoFactorEquations, horizon: float) -> None:
        count = np.log1p(horizon * (self.GROWTH - 1) / self.FIRST_STEP) / np.log(self.GROWTH)
        self._steps = self.FIRST_STEP * self.GROWTH ** np.arange(int(count) + 1)
        self._times = np.append(0, np.cumsum(self._steps))
        rest = (np.zeros_like(equations.beta),) * 3
        self._values = np.stack([rest, *march(equations, rest, self._steps)], axis=1)
        self._slopes = np.stack(equations.field(*self._values[1:]))

    def at(self, times: np.ndarray, nodes: Any) -> np.ndarray:
        """A, B and C by time, model and node, for `times` with a column for each model."""
        i = np.searchsorted(self._times[1:-1], times)
        h, models = self._steps[i][..., None], np.arange(times.shape[1])
        s = (times - self._times[i])[..., None] / h
        values, slopes = self._values[..., nodes], self._slopes[..., nodes]
        left, right = values[:, i, models], values[:, i + 1, models]
        bend = (1 - s) * slopes[:, i, models] - s * slopes[:, i + 1, models]
        return left + s * s * (3 - 2 * s) * (right - left) + h * s * (1 - s) * bend
