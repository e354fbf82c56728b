"""Payoffs on the index that are weighted by a function of its variance.

The weight is a sum of exponentials of [X], so the weighted law of X has a sum of the model's joint
transforms for its own: Kwok and Zheng (2022), (2.162), with the outer integral taken first.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.contracts.joint import DoubleDigital, TargetVolatilityOption
from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric, is_absent
from jaxvar.market.curves import Market
from jaxvar.methods.base import Estimate, Smile, non_negative
from jaxvar.methods.fourier import payoffs
from jaxvar.methods.fourier.laws import LogPrice, unit_of
from jaxvar.models.adapters.on_grid import resolution_of
from jaxvar.models.base import Model
from jaxvar.models.exponent import Exponent
from jaxvar.numerics import elementary as el
from jaxvar.numerics.inversion.bromwich import Accuracy
from jaxvar.numerics.inversion.euler import step_series

_TERMS, _FEW_TERMS = 144, 32


class _WeightedLogPrice(LogPrice):
    """X - `shift` under the weight Σ weights exp(-rates [X] / unit). The first rate is 0."""

    rates: Numeric
    unit: Numeric
    weights: Numeric
    shift: Numeric

    def terms(self, z: Array) -> tuple[Exponent, Array]:
        """The exponent at the first rate, and each term over the exponential of that."""
        value, jumps, error = self.model.exponent(self.t, z[..., None], -self.rates / self.unit, 0)
        terms = self.weights * el.exp(value - value[..., :1])
        if not is_absent(error):
            error = (el.size(terms) * jnp.fmin(error, 1)).sum(-1) / el.size(terms.sum(-1))
        jumps = tuple(j._replace(integral=(j.integral + 0 * value)[..., 0]) for j in jumps)
        return Exponent(value[..., 0], jumps, error), terms

    def exponent(self, z: Array) -> Exponent:
        first, terms = self.terms(z)
        return first._replace(value=first.value + el.log(terms.sum(-1)) - z * self.shift)


def target_volatility(
    model: Model, option: TargetVolatilityOption, market: Market, accuracy: Accuracy
) -> Smile:
    """1 / √R = (2 / √π) ∫₀^∞ exp(-z² R) dz, by the trapezoid rule in y, z = sinh y."""
    t, step = option.maturity, 0.2
    unit = unit_of(option.realized(model.mean_quadratic_variation(t)))
    y = step * np.arange(44)
    squares = np.sinh(y) ** 2 / unit
    weights = step * np.cosh(y) * (1 + (y > 0)) / jnp.sqrt(math.pi * unit)
    weights *= jnp.exp(-squares * option.realized(0))
    law = _WeightedLogPrice(model, t, squares, option.life, weights, 0.0)

    terms = law.terms(jnp.array([0j, 1]))[1].real
    mass, mean = terms.sum(-1)
    halving = (terms[:, ::2] - terms[:, 1::2]).sum(-1) / terms.sum(-1)
    doubt = lax.stop_gradient((10 * halving**2 + 10 * terms[:, -1] / terms.sum(-1)).sum())
    forward = market.forward(t) * mean / mass
    law = law._with(weights=weights / mass, shift=jnp.log(mean / mass))
    smile = payoffs.option_on_exponential(law, option.strike / forward, accuracy)
    call, put = (Estimate(value, error + doubt * value) for value, error in smile[1:])
    return Smile(smile.forward, call, put).scaled(option.target * mass * forward)


def double_digital(
    model: Model, option: DoubleDigital, market: Market, accuracy: Accuracy
) -> Smile:
    """With L the event that the volatility is low, the weight is 1 + L, less the weight 1.

    So each law is positive, however unlikely L is. A coarser L gives the error, but for the bias
    of the damping, which both share. On a grid each term is dear and has few digits, so L is short
    and less damped, and the second grid has the coarser.
    """
    t, room = option.maturity, option.life * (option.volatility_strike**2 - option.realized(0))
    grid, live = resolution_of(model), option.strike > 0
    terms, damping = (_TERMS, by_precision(22, 9)) if grid is None else (_FEW_TERMS, 15)
    s, steps = step_series(1.0, terms, damping)
    rows = jnp.column_stack([np.ones(3), (room > 0) * jnp.vstack([steps, 0 * steps[0]])])
    x = jnp.log(jnp.where(live, option.strike, 1) / market.forward(t))

    def sides(weights: Array) -> tuple[Array, Array]:
        rates = jnp.append(0, s)[: len(weights)]
        law = _WeightedLogPrice(model, t, rates, jnp.where(room > 0, room, 1), weights, 0.0)
        mass = law.terms(jnp.zeros((), complex))[1].sum().real
        value, error = payoffs.probability_above(law, mass, x, accuracy)
        above = jnp.where(live, value, mass)
        return jnp.stack([above, mass - above]), jnp.where(live, error, 0)

    if grid is None:
        (fine, coarse, plain), (error, _, base) = lax.map(sides, rows)
    else:
        (fine, error), (plain, base) = sides(grid.choose(*rows[:2])), sides(rows[2, :1])
        coarse = fine
    low = fine - plain
    values = low if option.volatility_kind == "put" else plain - low
    error = lax.stop_gradient(error + 2 * base + 3 * jnp.abs(fine - coarse) + math.exp(-damping))
    call, put = (non_negative(Estimate(values[k], error[k])) for k in range(2))
    return Smile(jnp.ones(()), call, put)
