"""One surface's options by expiry, and their implied vols in NumPy for a batch of models."""

import numpy as np

from jaxvar.market.black import host_black
from jaxvar.market.surfaces import Columns

_VOL_RANGE = (0.5, 2.0)
"""As multiples of the market's. Beyond it a price is too small or too far off to invert safely."""
_NEWTON_STEPS = 6
_LEAST_PRICE = 1e-300


class QuickSmiles:
    """Options in order of maturity. Strikes and prices are in units of the market's forward."""

    def __init__(self, options: Columns) -> None:
        self.expiries, first, self.expiry = np.unique(
            options["maturity"], return_index=True, return_inverse=True
        )
        self.rows = [slice(*ends) for ends in zip(first, [*first[1:], None], strict=True)]
        self.forwards = options["forward"][first]
        self.strike = options["strike"] / options["forward"]
        self._root_time = np.sqrt(options["maturity"])
        self.deviation = options["market"] * self._root_time
        self._vega = host_black(1.0, self.strike, self.deviation)[1]

    def vols(self, calls: np.ndarray, forwards: np.ndarray) -> np.ndarray:
        """Black's vols, for a column of calls and of forwards from each model.

        The models after the first must be next to it: theirs are right to first order. Outside
        `_VOL_RANGE` a vol goes on linearly in the price, so a poor start still has a slope.
        """
        forward = forwards[:, 0]
        wanted = calls[:, 0] - np.maximum(forward - self.strike, 0)
        low, high = (x * self.deviation for x in _VOL_RANGE)
        s = self.deviation
        for _ in range(_NEWTON_STEPS):
            value, vega, _ = host_black(forward, self.strike, s)
            miss = np.log(np.maximum(wanted, _LEAST_PRICE) / np.maximum(value, _LEAST_PRICE))
            s = np.clip(s + miss * value / np.maximum(vega, _LEAST_PRICE), low, high)
        value, vega, delta = host_black(forward, self.strike, s)
        vega = np.where((s > low) & (s < high), vega, self._vega)
        change = calls - calls[:, :1] - delta[:, None] * (forwards - forwards[:, :1])
        deviations = s[:, None] + ((wanted - value)[:, None] + change) / vega[:, None]
        return deviations / self._root_time[:, None]
