"""The search for the least of `fit_market`'s criterion."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from jaxvar.core.errors import JaxvarError
from jaxvar.fitting.market.criterion import Criterion

_TOLERANCE = 1e-6
"""A search has converged when a good step lowers the sum of squares by less than this fraction."""
_MOST_TRIALS = 200
_RIVAL_TRIALS = 8
"""They bring a start near enough to its own minimum to show whether that is clearly better."""
_RIVAL_EXPIRIES = 24
"""Rivals times expiries. A thin chain more often has two minima, and is quick to fit, so it gets
more rivals, and each goes further."""
_CLEARLY = 0.9
"""The ratio of root sums of squares that unseats the first minimum. A near tie must not, or prices
would jump from seed to seed and from day to day."""
_HELD = 0.5
"""The share of its prior variance that a parameter keeps if the quotes say little about it."""


class Minimum(NamedTuple):
    """`size` is the root of the sum of squares, and `held` marks what the priors decided."""

    point: np.ndarray
    size: float
    converged: bool
    steps: int
    held: np.ndarray


def minimise(
    criterion: Criterion, parameters: int, seed: int, report: Callable[[float], None]
) -> Minimum:
    """From the prior's centre, and then from rival starts that are drawn from the prior."""
    centre, random = np.zeros(len(criterion.stiffness)), np.random.default_rng(seed)
    best = descend(criterion, centre, report)
    rivals = max(_RIVAL_EXPIRIES // (len(centre) - parameters), 1)
    for _ in range(rivals):
        drawn = np.append(random.normal(size=parameters), centre[parameters:])
        rival = descend(criterion, drawn, report, _RIVAL_TRIALS * rivals)
        if rival and (not best or not best.converged or rival.size < _CLEARLY * best.size):
            steps = rival.steps + (best.steps if best else 0)
            second = descend(criterion, rival.point, report)
            if second and (not best or second.size < best.size):
                best = second._replace(steps=steps + second.steps)
    if best is None:
        raise JaxvarError(
            "no start gives every quote a finite value; check that the vols are decimals, as in "
            "0.2, and the maturities years"
        )
    return best


def descend(
    criterion: Criterion,
    start: np.ndarray,
    report: Callable[[float], None],
    trials: int = _MOST_TRIALS,
) -> Minimum | None:
    """By a trust region, which takes back a step to where a value overflows."""

    def jacobian(x: np.ndarray) -> np.ndarray:
        report(float(np.linalg.norm(criterion.residuals(x))))
        return criterion.jacobian(x)

    with np.errstate(all="ignore"):
        if not np.isfinite(criterion.residuals(start)).all():
            return None
        found = least_squares(
            criterion.residuals, start, jacobian, ftol=_TOLERANCE, max_nfev=trials
        )
    kept = np.diag(np.linalg.inv(found.jac.T @ found.jac)) * criterion.stiffness**2
    size = float(np.linalg.norm(found.fun))
    return Minimum(found.x, size, bool(found.success), int(found.njev), kept > _HELD)
