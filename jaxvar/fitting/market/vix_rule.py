"""VIX futures and options on fixed nodes, from L(z) = E[exp(z Y)] for Y = (VIX / future)².

    E[√Y]         = 1 + ∫₀^∞ (exp(-s) - L(-s)) s^-1.5 ds / (2 √π)
    E[(√Y - K)⁺]  = Im ∫ (L(z) - 1) erfc(K √z) z^-1.5 dz / (2 √π)

The second is Kwok and Zheng's (2022) (3.24), with its line folded onto a ray from 0 that leans to
the right. There the kernel decays, where on a vertical line it only oscillates.
"""

from collections import deque
from types import SimpleNamespace

import numpy as np
from scipy.special import erfcx

from jaxvar.fitting.market.rosenbrock import march
from jaxvar.fitting.market.smiles import QuickSmiles
from jaxvar.market.surfaces import Columns
from jaxvar.models.affine.two_factor_equations import TwoFactorEquations
from jaxvar.models.vix_law import VIX_POINTS

_RAY = np.exp(1j * np.radians(68))
"""Midway between 45°, below which a Gaussian part of L grows, and the vertical."""
_RAY_SPACING, _AXIS_SPACING = 0.3, 0.65
"""Of the trapezoid rules in y, where |z| = `_UNIT` exp(y - exp(-y)) for y in `_SPAN`."""
_UNIT, _SPAN = 0.1, (-2.7, 8.2)
_STEPS = 8
_SPEED = (10.0, 0.4)
"""Typical values of kappa and of eps² / 2, by which the steps are graded."""


def _half_line(spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes r, and weights for ∫₀^∞ f(r) r^-1.5 dr / (2 √π)."""
    y = np.arange(*_SPAN, spacing)
    r = _UNIT * np.exp(y - np.exp(-y))
    return r, spacing * (1 + np.exp(-y)) / np.sqrt(4 * np.pi * r)


class VixRule:
    """At the futures' expiries, which include all the options'."""

    def __init__(self, options: Columns, futures: Columns) -> None:
        self.smiles, self.expiries = QuickSmiles(options), futures["maturity"]
        self._futures = futures["market"][:, None]
        self.expiry = np.searchsorted(self.expiries, options["maturity"])
        self._units = options["forward"][:, None] / self._futures[self.expiry]
        self._strike = self.smiles.strike[:, None] * self._units

        (r, weights), (self._s, self._weights) = map(_half_line, (_RAY_SPACING, _AXIS_SPACING))
        z = r * _RAY
        self._nodes = np.append(z, -self._s)
        root = self._strike * np.sqrt(z)
        self._kernel = weights / np.sqrt(_RAY) * erfcx(root) * np.exp(-(root**2))
        self._last_decay = (root[:, -1:] ** 2).real

    def values(
        self, models: SimpleNamespace, times: np.ndarray, line: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The options' vols and the futures, with a column for each model.

        `times` are by expiry and model, and so is each of the `line` that gives the traded VIX²
        from 1, V and M.
        """
        ray, axis = np.split(self._cumulants(models, times, line), [-len(self._s)], axis=-1)
        axis = axis.real
        means = 1 + (np.expm1(-self._s) - np.expm1(axis)) @ self._weights
        forwards = means[self.expiry]
        calls = np.einsum("qn,qmn->qm", self._kernel, np.expm1(ray)[self.expiry]).imag
        puts = np.clip(calls - forwards + self._strike, 0, self._greatest_puts(ray, axis))
        calls = puts + forwards - self._strike
        vols = self.smiles.vols(calls / self._units, forwards / self._units)
        return vols, means * self._futures

    def _greatest_puts(self, ray: np.ndarray, axis: np.ndarray) -> np.ndarray:
        """Far below a model's least VIX the integrand grows, and its sum means nothing.

        There the put is all but 0: by Chernoff's bound, or since it still grows at the last node.
        """
        tail = (axis[self.expiry] + (self._s * self._strike**2)[:, None]).min(-1)
        grows = ray[self.expiry, :, -1].real > self._last_decay
        return np.where(grows, 0, self._strike * np.exp(tail))

    def _cumulants(
        self, models: SimpleNamespace, times: np.ndarray, line: np.ndarray
    ) -> np.ndarray:
        """ln L by expiry, model and node."""
        z = self._nodes * (VIX_POINTS / self._futures[..., None]) ** 2
        t = times[..., None]
        stretch = np.log1p((_SPEED[0] + _SPEED[1] * np.abs(z)) * self.expiries[:, None, None])
        fractions = np.expm1(np.multiply.outer(np.linspace(0, 1, _STEPS + 1), stretch))
        steps = (t * share for share in np.diff(fractions / fractions[-1], axis=0))
        equations = TwoFactorEquations(models, 0.0, 0.0, np)
        a, b, c = deque(march(equations, tuple(z * line[..., None]), steps), maxlen=1)[0]
        return a + b * models.v0 + c * models.m0
