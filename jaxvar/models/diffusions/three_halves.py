"""The 3/2 model, whose variance is the reciprocal of a square-root process."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array, lax

from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import NON_NEGATIVE, POSITIVE, REAL, Condition, Numeric, is_absent, poison
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.diffusions.base import CORRELATION, Diffusion
from jaxvar.models.exponent import Exponent
from jaxvar.models.piecewise import Piecewise, averaged, pieces
from jaxvar.models.protocols import (
    ForwardTransform,
    VixLaw,
)
from jaxvar.models.steps import Move, State, Step
from jaxvar.models.vix_law import SquaredVix, TabulatedVix
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.random.noise import Noise
from jaxvar.numerics.random.variates import gamma_quantile
from jaxvar.numerics.special.kummer import log_kummer, noncentral_gamma

VIX_NODES, _MEAN_NODES = 160, 80
"""The nodes of V's law: for an option, which has a kink, and for a smooth mean. Tuned."""
_ROUNDINGS, _ROUNDINGS_PER_ROOT = 30, 4
"""Kummer's function errs by so many roundings, plus so many times √|β|. Tuned."""


class ThreeHalves(Diffusion, ForwardTransform, VixLaw):
    """dX = -V/2 dt + √V dZ and dV = kappa V (theta - V) dt + eps V^1.5 dW, with dZ dW = rho dt.

    The model is not affine, but its pricing equation reduces to Kummer's (Carr and Sun, 2007):

        E[exp(u X_t + w [X]_t)] = Γ(β) / Γ(α + β) z^α M(α, α + β, -z),

        k = 1/2 + (kappa - rho eps u) / eps²,    c² = k² - (u (u - 1) + 2 w) / eps²,
        α = c - k,    β = 1 + c + k,
        z = 2 / (eps² v0 ∫₀ᵗ exp(A(s)) ds),    A(s) = kappa ∫₀ˢ theta.

    This is Proposition 2.2 of Drimus (2012), whose γ is α + β.
    """

    v0: Numeric = parameter(POSITIVE, Search((1e-4, 10.0), (0.01, 0.09)))
    kappa: Numeric = parameter(REAL, Search((0.0, 2000.0), (10.0, 60.0)))
    theta: Numeric = parameter(NON_NEGATIVE, Search((0.0, 10.0), (0.04, 0.3)), table=Piecewise)
    eps: Numeric = parameter(POSITIVE, Search((0.01, 200.0), (4.0, 20.0)))
    rho: Numeric = parameter(*CORRELATION)

    @property
    def label(self) -> str:
        return "three_halves"

    def conditions(self) -> Iterator[Condition]:
        """Drimus (2012), (3) and (4)."""
        name = "kappa + eps²/2, which keeps the variance from exploding,"
        yield Condition(name, self.kappa + self.eps**2 / 2, POSITIVE)
        yield self.no_explosion(1, "rho eps")

    def no_explosion(self, tilt: Numeric, term: str) -> Condition:
        name = f"kappa - {term} + eps²/2, which keeps the price a martingale,"
        return Condition(name, self._order(tilt) * self.eps**2, NON_NEGATIVE)

    def drift(self, v: Array) -> Array:
        return self.kappa * v * (self.theta - v)

    def diffusion(self, v: Array) -> Array:
        return self.eps * v * jnp.sqrt(v)

    def exponent(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Exponent:
        """Carr and Sun (2007). With a loading on V there is no closed form, and a grid serves."""
        if not is_absent(b):
            return super().exponent(t, u, w, b)
        alpha, beta = self._indices(u, w)
        value = log_kummer(alpha, beta, self._argument(self.v0, 0.0, t))
        noise = limits().eps * (_ROUNDINGS + _ROUNDINGS_PER_ROOT * jnp.sqrt(el.size(beta)))
        return Exponent(value, (), lax.stop_gradient(noise))

    def exists(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        k, square = self._order(u), self._c_squared(u, w)
        finite = (square >= 0) & (1 + k + jnp.sqrt(jnp.maximum(square, 0)) > 0)
        return finite if is_absent(b) else finite & super().exists(t, u, w, b)

    def diverges(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        return (t > 0) & jnp.where(b == 0, ~self.exists(t, u, w, 0), b > 0)

    def mean_quadratic_variation(self, t: Numeric, tilt: Numeric = 0) -> Array:
        return self._accrued(self.v0, 0.0, t, tilt)

    def mean_diffusive(self, start: Array, length: Numeric) -> Array:
        return self.mean_quadratic_variation(start + length) - self.mean_quadratic_variation(start)

    def log_forward_transform(
        self, start: Numeric, t: Numeric, tilt: Numeric, u: Numeric, w: Numeric = 0
    ) -> Array:
        start, t = jnp.broadcast_arrays(start, t)
        v, mass = self.variance_law(start, tilt, _MEAN_NODES)
        each = log_kummer(*self._indices(u, w), self._argument(v, start, t))
        value = jnp.log1p((mass * (jnp.expm1(each.real) * jnp.cos(each.imag))).sum(0))
        return poison(value, self.exists(t, u.real, w.real, 0)) if jnp.iscomplexobj(u) else value

    def squared_vix(self, t: Numeric, window: Numeric) -> SquaredVix:
        v, mass = self.variance_law(t, 0, VIX_NODES)
        return TabulatedVix.of(self.squared_vix_at((v,), t, window), mass)

    def squared_vix_at(self, state: State, t: Numeric, window: Numeric) -> Array:
        return self._accrued(state[0], t, window, 0) / window

    def stepper(self) -> Step:
        """1 / V moves by its exact noncentral chi-square transition.

        ∫ V dt is its mean given both ends, a derivative of a Bessel function in its order, by
        Debye's expansion. The trapezoid rule would be far off in the spikes of V.
        """
        order = 2 * self._order(0)
        quantile = gamma_quantile(order + 0.5)

        def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
            growth = self.kappa * averaged(self.theta, start, start + h) * h
            z = el.materialise(2 / (self.eps**2 * (h * el.exprel(growth) + _instant()) * state[0]))
            x = el.materialise(
                (jnp.sqrt(z) - noise.driver() * 0.5**0.5) ** 2 + quantile(noise.normal())
            )
            bessel = 2 * jnp.sqrt(z * x)
            slope = jnp.arcsinh(order / bessel) + order / (2 * (order**2 + bessel**2))
            area = el.materialise(4 * slope / (self.eps**2 * order))
            shock = (jnp.log(z / x) + self.eps**2 * order / 2 * area) / self.eps
            return (state[0] * jnp.exp(growth) * z / x,), Move.diffusive(self.rho, shock, area)

        return step

    def _order(self, u: Numeric) -> Numeric:
        """k. The law of 1 / V has a Bessel function of order 2 k."""
        return 0.5 + (self.kappa - self.rho * self.eps * u) / self.eps**2

    def _c_squared(self, u: Numeric, w: Numeric) -> Numeric:
        """c²."""
        return self._order(u) ** 2 - (u * (u - 1) + 2 * w) / self.eps**2

    def _indices(self, u: Numeric, w: Numeric) -> tuple[Array, Array]:
        """α = c - k and β = 1 + c + k. One of c ± k cancels; take it from their product."""
        k, c = el.as_complex(self._order(u)), el.sqrt(el.as_complex(self._c_squared(u, w)))
        aligned = el.dot(k, c) > 0
        large = c + jnp.where(aligned, k, -k)
        product = -(u * (u - 1) + 2 * w) / self.eps**2
        small = product * el.reciprocal(jnp.where(large == 0, 1, large))
        alpha = el.materialise(jnp.where(aligned, small, large))
        return alpha, 1 + jnp.where(aligned, large, small)

    def _growth_integrals(self, start: Numeric, t: Numeric) -> tuple[Array, Array]:
        """A = kappa ∫ theta over a period, and ∫ exp(A(s)) ds / exp(A), which cannot overflow."""

        def one(start: Array, t: Array) -> tuple[Array, Array]:
            starts, ends = pieces(self.theta, start, t)
            levels = jnp.vectorize(lambda a, b: averaged(self.theta, a, b))(starts, ends)
            return ends - starts, levels

        if not isinstance(self.theta, Piecewise):
            growth = self.kappa * self.theta * jnp.asarray(t)
            return growth, t * el.exprel(-growth)
        lengths, levels = jnp.vectorize(one, signature="(),()->(n),(n)")(start, t)
        growth = jnp.expand_dims(self.kappa, -1) * levels * lengths
        total = growth.sum(-1)
        later = total[..., None] - growth.cumsum(-1)
        return total, (jnp.exp(-later) * lengths * el.exprel(-growth)).sum(-1)

    def _log_argument(self, v: Numeric, start: Numeric, t: Numeric) -> Array:
        growth, span = self._growth_integrals(start, t)
        return jnp.log(2 / (self.eps**2 * v * (span + _instant()))) - growth

    def _argument(self, v: Numeric, start: Numeric, t: Numeric) -> Array:
        """z = 2 / (eps² v ∫ exp(A(s)) ds): Drimus (2012), Proposition 2.2."""
        return el.materialise(jnp.exp(self._log_argument(v, start, t)))

    def _accrued(self, v: Numeric, start: Numeric, t: Numeric, tilt: Numeric) -> Array:
        """The mean of ∫ V dt from V = v. At w = 0 only α moves the transform."""
        k, z = self._order(tilt), self._argument(v, start, t)
        slope = derivative(lambda alpha: log_kummer(alpha, 1 + 2 * k, z).real)(0.0)
        return -slope / (self.eps**2 * k)

    def variance_law(self, t: Numeric, tilt: Numeric, nodes: int) -> tuple[Array, Array]:
        """Values of V at time t and their masses, on a new first axis."""
        x, mass = noncentral_gamma(
            1 + 2 * self._order(tilt), self._argument(self.v0, 0.0, t), nodes
        )
        return 2 / (self.eps**2 * (self._growth_integrals(0.0, t)[1] + _instant()) * x), mass


def _instant() -> float:
    """A time too short to matter, which keeps the transform's argument finite at t = 0."""
    return by_precision(1e-16, 1e-11)


def three_halves(v0: Numeric, kappa: Numeric, theta: Numeric, eps: Numeric, rho: Numeric) -> Model:
    """dS/S = (r - q) dt + √V dZ, dV = kappa V (theta - V) dt + eps V^1.5 dW.

    `theta` is a number or a `Piecewise`. The variance must not explode: kappa and
    kappa - rho eps must not be below -eps² / 2.

    Examples:
        >>> model = jv.three_halves(v0=0.245**2, kappa=22.84, theta=0.4669**2, eps=8.56, rho=-0.99)
        >>> round(float(jv.fair_strike(model, jv.VarianceSwap(maturity=0.25), jv.Market(100.0))), 6)
        0.078014
    """
    return ThreeHalves(v0, kappa, theta, eps, rho)
