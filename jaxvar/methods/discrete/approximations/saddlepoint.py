"""Saddlepoint approximations on small-time transforms: Zheng and Kwok (2014), section 3."""

import math
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.errors import JaxvarError, require_known
from jaxvar.core.records import Numeric, static
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate
from jaxvar.methods.discrete.approximations.base import Approximation, Setting
from jaxvar.methods.fourier.laws import QuadraticVariation, Shifted, unit_of
from jaxvar.models.base import Model
from jaxvar.models.process import offers
from jaxvar.models.protocols import (
    IndependentIncrements,
)
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import reversible
from jaxvar.numerics.inversion import saddle
from jaxvar.numerics.inversion.lines import Cumulant, Law, strip

_CIRCLE = 32


def require_variant(label: str, kind: str, order: int) -> None:
    require_known("kind of saddlepoint", [kind], ("alternative", "classical"))
    if order not in (1, 2):
        raise JaxvarError(f"{label}: order = {order!r} must be 1 or 2")


class Saddlepoint(Approximation):
    """Variance options and volatility swaps, of `order` 1 or 2.

    The "alternative" `kind` puts the payoff's pole in the exponent, and always has a saddlepoint
    for an option. The "classical" kind above the mean, and a volatility swap, need the quadratic
    variation to have exponential moments.
    """

    kind: Literal["alternative", "classical"] = static(default="alternative")
    order: int = static(default=2)

    def __post_init__(self) -> None:
        require_variant("Saddlepoint", self.kind, self.order)

    @property
    def advice(self) -> str:
        return "; it may have no saddlepoint there"

    def put(self, setting: Setting, strike: Array) -> Estimate:
        def run(shared: tuple[Law, Array], strike: Array, shift: Array) -> tuple[Array, tuple]:
            (law, mean), level = shared, strike + shift
            series, edge = _series(law, setting.n, level)
            if self.kind == "classical":
                deviation = jnp.sqrt(series(-jnp.ones_like(level))[2])
                return saddle.classical_put(series, level, mean, deviation, edge, self.order), ()
            root = saddle.saddlepoint(series, level, 2, -2 / level, -jnp.inf, 0.0)
            return saddle.alternative(*root, level, 2, self.order), ()

        value, _ = reversible(run)((_small_time(setting), setting.continuous_mean), strike)
        return Estimate(value, 1e-7 * jnp.abs(value))

    def mean(self, model: Model, contract: Any, market: Market) -> Estimate:
        if self.kind == "classical":
            raise self.refuses(contract)
        make, future = self.future(model, contract, market)
        unit = unit_of(contract.realized(future))
        setting = make(unit * contract.life)

        def run(law: Law, x: Array, shift: Array) -> tuple[Array, tuple]:
            series, edge = _series(law, setting.n, 1.0)
            root = saddle.saddlepoint(series, x, 1.5, jnp.minimum(1, edge / 2), 0.0, edge)
            return saddle.alternative(*root, 0, 1.5, self.order), ()

        law = Shifted(_small_time(setting), contract.realized(0) / unit)
        value = jnp.sqrt(unit) * reversible(run)(law, jnp.zeros(1))[0][0]
        return Estimate(value, jnp.where(jnp.isnan(value) & (unit > 0), jnp.inf, 1e-7 * value))


class _SmallTime(Law):
    """Quadratic variation with the gamma law that sampling gives today's Brownian variance.

    It multiplies the transform under a Lévy model, (3.9), and is added to it otherwise, (3.13).
    """

    law: QuadraticVariation
    today: Numeric
    n: int = static()

    def cumulant(self, z: Array) -> Cumulant:
        base, steady = self.law.cumulant(z).value, z * self.today
        sampled = -self.n / 2 * el.log1p(steady * (-2 / self.n))
        if offers(self.law.model, IndependentIncrements):
            return Cumulant(base + sampled - steady)
        peak = lax.stop_gradient(jnp.maximum(base.real, sampled.real))
        terms = el.exp(base - peak) + el.exp(sampled - peak) - el.exp(steady - peak)
        return Cumulant(peak + el.log(terms))

    def exists(self, a: Array) -> Array:
        return self.law.exists(a) & (2 * a * self.today < self.n)


def _small_time(setting: Setting) -> Law:
    return _SmallTime(setting.law, setting.todays_variance(), setting.n)


def _series(law: Law, n: int, level: Numeric) -> tuple[saddle.Series, Array]:
    """The derivatives of the cumulant function, and the edge of its strip.

    They come from Cauchy's integral, which compiles far faster than four nested derivatives. The
    transform is first centred on about its `level`.
    """
    edge = strip(lax.stop_gradient(law), np.zeros((1, 1)), np.ones((1, 1)))[0, 0]
    level = lax.stop_gradient(level)
    turns = np.exp(2j * math.pi * np.arange(_CIRCLE) / _CIRCLE)
    harmonics = np.array([turns**-k * math.factorial(k) / _CIRCLE for k in range(5)]).T

    def series(t: Array) -> Array:
        size = lax.stop_gradient(jnp.abs(t))
        radius = jnp.minimum(size / 2, jnp.maximum(2 * size / math.sqrt(n), 0.5))
        radius = lax.stop_gradient(jnp.where(t > 0, jnp.minimum(radius, (edge - t) / 2), radius))
        steps = radius[..., None] * turns
        values = law.cumulant(t[..., None] + steps).value - jnp.expand_dims(level, -1) * steps
        peak = lax.stop_gradient(values.real.max(-1))
        moments = el.product(el.exp(values - peak[..., None]), harmonics).real
        m1, m2, m3, m4 = (moments[..., k] / (moments[..., 0] * radius**k) for k in range(1, 5))
        k2 = m2 - m1**2
        k3 = m3 - 3 * m1 * k2 - m1**3
        k4 = m4 - 4 * m1 * k3 - 3 * k2**2 - 6 * m1**2 * k2 - m1**4
        return jnp.stack([peak + jnp.log(moments[..., 0]), level + m1, k2, k3, k4])

    return series, edge
