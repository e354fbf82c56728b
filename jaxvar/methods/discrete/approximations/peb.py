"""The partially exact and bounded approximation: Zheng and Kwok (2015)."""

import math
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.errors import require_known
from jaxvar.core.records import Numeric, static
from jaxvar.market.curves import Market, carry_over
from jaxvar.methods.base import Estimate
from jaxvar.methods.discrete.approximations.base import (
    STENCIL,
    STEP,
    Approximation,
    Setting,
    density_term,
    distribution,
    puts,
)
from jaxvar.methods.fourier.laws import QuadraticVariation
from jaxvar.methods.fourier.payoffs import probability_above
from jaxvar.models.exponent import Dates
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.inversion.bromwich import Accuracy
from jaxvar.numerics.inversion.lines import Cumulant, Law

_ROUNDS, _GAMMA_NODES = 4, 128


class PEB(Approximation):
    """A lower bound by conditioning on the quadratic variation I, plus a `correction` for the rest.

    The correction takes realized variance given I to be "gamma" or "normal". With "none" the
    result is the lower bound. The model must be affine.
    """

    correction: Literal["gamma", "normal", "none"] = static(default="gamma")

    def __post_init__(self) -> None:
        require_known("correction", [self.correction], ("gamma", "normal", "none"))

    def put(self, setting: Setting, strike: Array) -> Estimate:
        bound, error, threshold = _lower_bound(setting, strike)
        if self.correction == "none":
            return Estimate(bound, error)
        if self.correction == "normal":
            others, weights = strike * (1 + STEP * STENCIL), None
        else:
            ratios, weights = _gamma_rule(setting.n)
            others = strike / ratios[:, None]
        levels = jnp.concatenate([threshold * (1 + STEP * STENCIL), others])
        values, errors = puts(setting.law, setting.continuous_mean, levels)
        at_threshold, rest = values[: len(STENCIL)], values[len(STENCIL) :]
        # (3.6) and (3.9) both add an approximate put, and take off E[(K - I); I <= c].
        kept = at_threshold[2] + (strike - threshold) * distribution(at_threshold, threshold)
        put = (
            rest[2] + density_term(rest, setting.n)
            if weights is None
            else el.product(weights * ratios, rest)
        )
        return Estimate(bound + put - kept, error + errors[2] / STEP**2)


def _gamma_rule(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a gamma variable of mean 1 and shape n / 2."""
    width = math.sqrt(2 / n)
    y = np.linspace(
        -math.asinh(6.5 + 16 * width),
        math.asinh(math.log1p(7 * width + 20 * width**2) / width),
        _GAMMA_NODES,
    )
    s = width * np.sinh(y)
    weights = np.exp(-n / 2 * (np.expm1(s) - s)) * np.cosh(y)
    return np.exp(s), weights / weights.sum()


def _lower_bound(setting: Setting, strike: Array) -> tuple[Array, Array, Array]:
    """The greatest E[(K - R); I <= c] for the realized R, its error, and that c: (2.5), by parity.

    Each round takes the best of nine thresholds, and of the parabola through it and its neighbours.
    """
    accuracy, offsets = Accuracy(1e-12, 1e-3), np.linspace(-1, 1, 9)[:, None]
    weighted = _WeightedVariation(setting.law, setting.market, setting.mean, setting.n)

    def narrow(centre: Array, width: Numeric) -> tuple[Array, tuple[Array, Array, Array]]:
        levels = centre * jnp.exp(width * offsets)
        plain, heavy = (
            jax.tree.map(
                lambda x: x.reshape(levels.shape),
                probability_above(law, jnp.ones(()), levels.ravel(), accuracy),
            )
            for law in (setting.law, weighted)
        )
        gains = strike * (1 - plain.value) - setting.mean * (1 - heavy.value)
        best = jnp.clip(jnp.argmax(gains, 0), 1, len(offsets) - 2)
        below, top, above = jnp.take_along_axis(gains, best + np.arange(-1, 2)[:, None], 0)
        bend = 2 * top - below - above
        move = jnp.where(
            bend > 1e-12, jnp.clip((above - below) / (2 * jnp.maximum(bend, 1e-12)), -1, 1), 0
        )
        value = top + move * (above - below) / 2 - move**2 * bend / 2
        threshold = centre * jnp.exp(width * ((best + move) / 4 - 1))
        error = (strike * plain.error + setting.mean * heavy.error).max(0)
        return lax.stop_gradient(threshold), (value, error, threshold)

    rounds = lax.scan(narrow, lax.stop_gradient(strike), 0.25 ** np.arange(_ROUNDS))[1]
    return rounds[0][-1], rounds[1][-1], rounds[2][-1]


class _WeightedVariation(Law):
    """The quadratic variation, with paths weighted by their sum of squared returns over `mean`."""

    law: QuadraticVariation
    market: Market
    mean: Numeric
    n: int = static()

    def cumulant(self, z: Array) -> Cumulant:
        length, w = self.law.t / self.n, el.as_complex(z) * (1 / self.law.unit)
        dates = Dates(0.0, length, self.n, length)
        carry = carry_over(self.market, dates.starts(w), length)

        def exponent(u: Array) -> Array:
            return u * carry + self.law.model.over_periods(dates, (0, w), (u + 0j, w), w).value

        slope, bend = jax.jvp(derivative(exponent), (0.0,), (1.0,))
        base = self.law.cumulant(z)
        weight = (bend + slope * slope).sum(0) / (self.mean * self.law.unit)
        return base._replace(value=base.value + el.log(weight), ripple=base.ripple + 3)

    def exists(self, a: Array) -> Array:
        return self.law.exists(a)
