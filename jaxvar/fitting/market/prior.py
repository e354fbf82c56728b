"""The coordinates that `fit_market` moves, and what it expects of them before it sees a smile."""

from typing import Any, NamedTuple

import numpy as np

from jaxvar.market.surfaces import Columns

_USUAL_VARIANCE = 0.04
_BASIS_SPREAD = 0.1
_STEEPEST_RHO = -0.99
"""Most days would take rho to -1, where the transform decays too slowly to be inverted quickly."""
_NEAR, _FAR = 1 / 12, 1.0


class _Belief(NamedTuple):
    """A typical value, and the standard deviation of its logarithm."""

    centre: float
    spread: float


class Prior:
    """Independent normal laws. A coordinate is so many standard deviations from the centre.

    The centres of the variances follow the level of the index's `options`, a month and a year out.
    """

    def __init__(self, options: Columns, basis: bool) -> None:
        times, expiry = np.unique(options["maturity"], return_inverse=True)
        levels = np.bincount(expiry, options["market"] ** 2) / np.bincount(expiry)
        near, far = np.interp([_NEAR, _FAR], times, levels)
        self._beliefs = {
            "v0": _Belief(0.5 * near, 1.0),
            "kappa": _Belief(6.0, 0.6),
            "gain": _Belief(0.8, 0.8),
            "eps": _Belief(0.9 * (near / _USUAL_VARIANCE) ** 0.25, 0.5),
            "rho": _Belief(0.04, 1.5),
            "m0": _Belief(0.45 * np.sqrt(near * far), 0.7),
            "kappa_m": _Belief(1.2, 0.7),
            "theta": _Belief(0.3 * np.sqrt(far * _USUAL_VARIANCE), 0.7),
            "eps_m": _Belief(0.1, 0.7),
            "lam": _Belief(50.0, 0.8),
            "nu": _Belief(-0.1, 0.5),
            "eta": _Belief(0.1, 0.8),
            "eta_m": _Belief(0.01, 0.8),
            "lam_c": _Belief(0.7, 0.8),
            "nu_c": _Belief(-0.45, 0.5),
            "eta_c": _Belief(4.0, 0.7),
        }
        self.names = [*self._beliefs, "basis"] if basis else list(self._beliefs)

    def params(self, x: np.ndarray) -> dict[str, Any]:
        """The parameters at coordinates along the first axis.

        The beliefs in kappa_m and theta are of M's speed and mean with its jumps counted in, so M
        reverts at every point. That in rho is of how far, in proportion, it falls short of
        `_STEEPEST_RHO`.
        """
        coordinates = dict(zip(self.names, x, strict=True))
        p = {k: c * np.exp(spread * coordinates[k]) for k, (c, spread) in self._beliefs.items()}
        speed = p["kappa_m"] + p["lam"] * p["eta_m"]
        p["kappa_m"], p["theta"] = speed, p["theta"] * p["kappa_m"] / speed
        p["rho"] = _STEEPEST_RHO / (1 + p["rho"])
        if "basis" in coordinates:
            p["basis"] = _BASIS_SPREAD * coordinates["basis"]
        return p
