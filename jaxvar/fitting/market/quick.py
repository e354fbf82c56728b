"""The clocked two-factor model's value of every target, and its Jacobian, by the quick rules."""

from types import SimpleNamespace

import numpy as np

from jaxvar.fitting.market.index_rule import IndexRule
from jaxvar.fitting.market.prior import Prior
from jaxvar.fitting.market.rosenbrock import Trajectory
from jaxvar.fitting.market.stretches import Stretches, paces
from jaxvar.fitting.market.vix_rule import VixRule
from jaxvar.market.surfaces import Columns
from jaxvar.models.affine.two_factor_equations import TwoFactorEquations
from jaxvar.models.vix_law import VIX_WINDOW

_BUMP = 1e-6
"""Of forward differences. The rules' nodes are fixed, so their errors are smooth, and cancel."""
_IMAGINARY_STEP = 1e-20
_IN_U, _IN_W = -2, -1
"""The last two nodes, where the imaginary part of the exponent is its derivative at 0."""


class QuickPricer:
    """A point is the prior's coordinates, and then the logarithm of each stretch's pace.

    The paces move a value only through the model's time to its expiry and, for the VIX, over its
    window. So however many there are, they cost two bumps.
    """

    def __init__(
        self, quotes: dict[str, Columns], swaps: np.ndarray, prior: Prior, stretches: Stretches
    ) -> None:
        self._prior, self._swaps = prior, swaps
        self._index = IndexRule(quotes["vanilla"])
        self._vix = VixRule(quotes["vix"], quotes["futures"]) if "vix" in quotes else None
        self._u = np.append(self._index.nodes, [1j * _IMAGINARY_STEP, 0])
        self._w = np.append(0 * self._index.nodes, [0, 1j * _IMAGINARY_STEP])
        self._spans = {
            "vanilla": stretches.until(self._index.smiles.expiries),
            "swaps": stretches.until(swaps),
        }
        if self._vix is not None:
            start, end = (stretches.until(self._vix.expiries + t) for t in (0, VIX_WINDOW))
            self._spans |= {"futures": start, "window": end - start}

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """By surface: vols, futures, and as "swaps" the roots of the variance swaps' strikes."""
        none = np.zeros((len(self._prior.names) + 2, 1))
        return {name: table[:, 0] for name, table in self._bumped(x, none).items()}

    def slopes(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The Jacobian of each of `values`."""
        count = len(self._prior.names)
        tables = self._bumped(x, _BUMP * np.eye(count + 2, count + 3, 1))
        shares = {}
        for name, spans in self._spans.items():
            parts = spans * paces(x[count:])
            shares[name] = parts[:, :-1] / parts.sum(1, keepdims=True)

        def slope(name: str) -> np.ndarray:
            changes = (tables[name][:, 1:] - tables[name][:, :1]) / _BUMP
            to_expiry, over_window = self._shares_of(name, shares)
            in_paces = changes[:, -2:-1] * to_expiry + changes[:, -1:] * over_window
            return np.hstack([changes[:, :-2], in_paces])

        return {name: slope(name) for name in tables}

    def _shares_of(
        self, name: str, shares: dict[str, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Each stretch's share of the model's time to a value's expiry, and over its window."""
        if name == "vanilla":
            return shares[name][self._index.smiles.expiry], 0.0
        if name == "swaps":
            return shares[name], 0.0
        assert self._vix is not None
        rows = self._vix.expiry if name == "vix" else slice(None)
        return shares["futures"][rows], shares["window"][rows]

    def _bumped(self, x: np.ndarray, bumps: np.ndarray) -> dict[str, np.ndarray]:
        """A column of `bumps` moves the coordinates, the times to expiry, and the windows."""
        own, logs = np.split(x, [len(self._prior.names)])
        models = SimpleNamespace(**self._prior.params((own[:, None] + bumps[:-2])[..., None]))
        times = {
            name: np.outer(spans @ paces(logs), 1 + bumps[-1 if name == "window" else -2])
            for name, spans in self._spans.items()
        }
        horizon = max(t.max(initial=0) for t in times.values())
        solution = Trajectory(TwoFactorEquations(models, self._u, self._w, np), horizon)

        def exponent(name: str, nodes: slice | list[int]) -> np.ndarray:
            a, b, c = solution.at(times[name], nodes)
            return a + b * models.v0 + c * models.m0

        variation = exponent("swaps", [_IN_W])[..., 0].imag / _IMAGINARY_STEP
        found = {
            "vanilla": self._index.vols(exponent("vanilla", slice(_IN_U))),
            "swaps": np.sqrt(variation / self._swaps[:, None]),
        }
        if self._vix is not None:
            drift = solution.at(times["window"], [_IN_U])[..., 0].imag / _IMAGINARY_STEP
            basis = np.outer(self._vix.expiries, getattr(models, "basis", 0.0))
            line = -2 / VIX_WINDOW * drift * np.exp(2 * basis)
            found["vix"], found["futures"] = self._vix.values(models, times["futures"], line)
        return found
