"""One-factor stochastic volatility, known by its dynamics."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Domain, Numeric, fields
from jaxvar.models.adapters.on_grid import OnGrid, exponent_on_grids
from jaxvar.models.base import Model, Search
from jaxvar.models.exponent import Exponent
from jaxvar.models.factor import Dynamics, Jump
from jaxvar.models.piecewise import averaged, pieces
from jaxvar.models.process import lacks
from jaxvar.models.protocols import (
    Discretisable,
    PureDiffusion,
    Simulation,
    Transform,
    VixOfFactors,
)
from jaxvar.models.steps import TINY, Move, State, Step
from jaxvar.numerics import elementary as el
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.equations.grid import Grid, Motion, Resolution, covering
from jaxvar.numerics.random.noise import Noise
from jaxvar.numerics.random.variates import quadratic_exponential

CORRELATION = Domain(-1.0, 1.0), Search((-1.0, 1.0), (-0.9, -0.3))

_CEILING_NODES = 64
"""The last of so many nodes stands for the top of a grid."""
_NEXT_TO_ZERO, _NO_DRIFT = 1e-20, 1e-10
"""A factor has no drift away from 0 if its drift at the first is below the second."""
_CLOCK_FLOOR, _LEAST_LEVEL = 1e-3, 1e-12
"""In sizing a grid, the variance clock runs at least at this tuned share of a typical variance.
The second keeps that positive for a factor at rest at 0."""
_WEIGHT_CAP = 1 / _CLOCK_FLOOR
"""In floors: the variance weights a tail only below its typical size, as it matters only near 0."""

# A step's expansion in h fails where a coefficient is steep. These tuned limits act only there.
_LARGEST_CORRECTION = 0.5
"""A second-order term changes the logarithm of a mean or a variance by at most this."""
_LARGEST_GROWTH = 1
"""Of drift'(y) h, the exponent by which a step amplifies a disturbance."""
_MEAN_FALL, _VOLATILITY_FALL = 8, 4
"""A positive y's mean falls at most 8-fold in a step. The volatility, which may be infinite at 0,
is read no lower than a quarter of that mean."""


class Diffusion(PureDiffusion, Transform, VixOfFactors, Discretisable, Simulation):
    """dS/S = (r - q) dt + volatility(y) dZ and dy = drift(y) dt + diffusion(y) dW.

    With V = volatility(y)², the transform f(t, y) = E[exp(u X_t + w [X]_t + b V_t)] solves

        ∂f/∂t = diffusion² f'' / 2 + (drift + u rho diffusion volatility) f'
                + (u (u - 1) / 2 + w) V f,

    from f = exp(b V). `generator` is the right side, on a grid in y.

    A subclass declares its fields with `jv.parameter`. The first is today's y, and one is `rho`,
    the correlation of Z and W. It gives `drift` and `diffusion`, and `volatility` unless y is the
    variance. If y can be negative, it sets `positive = False`.
    """

    positive: ClassVar[bool] = True
    _manual: ClassVar[tuple[str, ...]] = ("drift", "diffusion", "volatility", "positive")

    def drift(self, y: Array) -> Array:
        raise lacks(self, "a method drift(y)")

    def diffusion(self, y: Array) -> Array:
        raise lacks(self, "a method diffusion(y)")

    def volatility(self, y: Array) -> Array:
        return jnp.sqrt(y)

    def __post_init__(self) -> None:
        undeclared = [field.name for field in fields(self) if "search" not in field.metadata]
        if undeclared or "rho" not in self.__dict__ or fields(self)[0].name == "rho":
            raise JaxvarError(
                f"{self.label} must declare each field with jv.parameter: today's factor first, "
                "and a correlation called rho"
            )
        super().__post_init__()

    @property
    def own_factors(self) -> tuple[str, ...]:
        return (fields(self)[0].name,)

    @property
    def largest_jump(self) -> Numeric:
        return 0

    def on_grid(self, resolution: Resolution) -> Model:
        return OnGrid(self, resolution)

    def factor_dynamics(self) -> Dynamics:
        return Dynamics(self.drift, self.diffusion)

    def factor_jumps(self) -> tuple[Jump, ...]:
        return ()

    def factor_grid(self, t: Numeric, resolution: Resolution, leap: Numeric = 0) -> Grid:
        model, t, leap = lax.stop_gradient((self, t, leap))

        def motion(y: Array) -> Motion:
            def drifts(start: Array, end: Array) -> Array:
                now = averaged(model, start, end)
                return jnp.stack([now.tilted_drift(y, 0), now.tilted_drift(y, 1)])

            drift = jax.vmap(drifts)(*pieces(model, 0.0, t)).reshape(-1, len(y))
            flat = jnp.ones_like(y)
            return Motion(drift, model.diffusion(y) * flat, model.variance_at((y,)) * flat)

        y0, ceiling = model.initial_state[0], jnp.array(jnp.inf)
        if resolution.budget is not None:
            ceiling = model.clock_grid(resolution.budget, resolution).points(_CEILING_NODES)[-1]
        return covering(motion, y0, t, model.positive, resolution, leap, ceiling=ceiling)

    def clock_grid(self, budget: Numeric, resolution: Resolution) -> Grid:
        """A grid for the factor until ∫ V reaches the budget."""
        model, budget = lax.stop_gradient((self, budget))
        y0 = model.initial_state[0]
        # Without a drift away from 0, the time that is spent near it grows like a logarithm.
        lingers = model.drift(_NEXT_TO_ZERO * jnp.ones(())) < _NO_DRIFT
        # The factor passes quickly where the variance is 0, so the clock is kept from stopping.
        if model.positive:
            typical = y0 + jnp.abs(model.drift(y0)) * budget**0.5 + _LEAST_LEVEL
            least = _CLOCK_FLOOR * model.variance_at((typical,))
        else:
            least = jnp.abs(model.diffusion(y0)) * budget**0.5 + _LEAST_LEVEL

        def motion(y: Array) -> Motion:
            clock_rate = model.variance_at((y,)) + least + 0 * y
            drift = jnp.stack([model.tilted_drift(y, 0), model.tilted_drift(y, 1)])
            weight = jnp.minimum(clock_rate - least, _WEIGHT_CAP * least)
            drift, diffusion = drift / clock_rate, model.diffusion(y) / jnp.sqrt(clock_rate)
            return Motion(drift, diffusion, weight, lingers)

        return covering(motion, y0, budget, model.positive, resolution)

    def generator(
        self, grid: Grid, n: int, u: Numeric, w: Numeric, jump_factor: Numeric = 0
    ) -> Array:
        y, (first, second) = grid.points(n), grid.derivatives(n)
        potential = (0.5 * u * (u - 1) + w) * self.variance_at((y,))
        spread, drift, potential = (
            jnp.broadcast_to(x, n)[:, None]
            for x in (0.5 * self.diffusion(y) ** 2, self.tilted_drift(y, u), potential)
        )
        if grid.steady:
            far = np.isin(np.arange(n), [n - 1] if self.positive else [0, n - 1])
            drift = jnp.where(far[:, None], drift.real, drift)
        return spread * second + drift * first + potential * np.eye(n)

    def tilted_drift(self, y: Array, u: Numeric) -> Array:
        """The drift of y once paths are weighted by exp(u X)."""
        return self.drift(y) + u * self.rho * self.diffusion(y) * self.volatility(y)

    def variance_at(self, state: State) -> Numeric:
        if type(self).volatility is Diffusion.volatility:  # a root has no derivative at 0
            return state[0]
        return self.volatility(state[0]) ** 2

    def exponent(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Exponent:
        return exponent_on_grids(self, t, u, w, b)

    def exists(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        return self.on_grid(Resolution()).exists(t, u, w, b)

    def squared_vix_at(self, state: State, t: Numeric, window: Numeric) -> Array:
        return self.on_grid(Resolution()).squared_vix_at(state, t, window)

    def stepper(self) -> Step:
        return lambda state, start, h, noise: _step(
            averaged(self, start, start + h), state[0], h, noise
        )


def _step(model: Diffusion, y: Array, h: Numeric, noise: Noise) -> tuple[State, Move]:
    """A step of weak order 2: the next y has the right mean, variance and skewness.

    A positive y is a blend of the quadratic-exponential and the lognormal variate, which have the
    skewness of the diffusions √y and y. Other powers fall back to order 1.
    """
    y = y + TINY**0.5 * model.positive
    mean, drift_slope = _step_mean(model, y, h)
    middle = (y + mean) / 2
    square, slope, curvature = _jet(lambda x: model.diffusion(x) ** 2, middle)
    variance = _corrected(square, h / 4 * square * curvature) * h * _growth(2 * drift_slope * h)
    deviation = el.materialise(jnp.sqrt(variance + TINY**2))
    sign = jnp.where(model.diffusion(middle) < 0, -1, 1)
    z = noise.driver()
    if model.positive:
        power = middle * slope / (square + TINY)  # p, if diffusion² is like y^p
        new = mean * _positive_variate(el.materialise(deviation / mean), power, z)
        floor = mean / _VOLATILITY_FALL
    else:
        skew = slope * h / (4 * deviation)
        new = mean + deviation * (z + skew * (z * z - 1)) / jnp.sqrt(1 + 2 * skew**2)
        floor = -jnp.inf * jnp.ones_like(mean)
    points = jnp.stack([y, el.materialise(new), mean + deviation, mean - deviation])
    shock, area = _price_integrals(model, jnp.maximum(points, floor), h, z)
    return (new,), Move.diffusive(model.rho, sign * shock, area)


def _step_mean(model: Diffusion, y: Array, h: Numeric) -> tuple[Array, Array]:
    """The next y's mean, and drift'(y). It is exact for a linear drift, plus Itô's term."""
    drift, slope, curvature = _jet(model.drift, y)
    square = model.diffusion(y) ** 2
    mean = y + h * _growth(slope * h) * drift
    convexity = h * h / 4 * square * curvature
    if model.positive:
        return _corrected(jnp.maximum(mean, y / _MEAN_FALL), convexity), slope
    return mean + convexity, slope


def _positive_variate(cv: Array, power: Array, z: Array) -> Array:
    """Of mean 1 and deviation cv: quadratic-exponential at a `power` of 1, and lognormal at 2."""
    log_variance = jnp.log1p(cv * cv)
    lognormal = jnp.exp(jnp.sqrt(log_variance) * z - log_variance / 2)
    blend = jnp.clip(power - 1, 0, 1)
    return jnp.maximum((1 - blend) * (1 + cv * quadratic_exponential(cv, z)) + blend * lognormal, 0)


def _price_integrals(model: Diffusion, points: Array, h: Numeric, z: Array) -> tuple[Array, Array]:
    """∫ σ dW and ∫ σ² dt over a step, by Platen's scheme (Kloeden and Platen, 1992, section 15.1).

    The `points` are y before and after the step, and a deviation above and below its mean.
    """
    before, after, up, down = model.volatility(points) * jnp.ones_like(points)
    shock = jnp.sqrt(h) / 4 * ((2 * before + up + down) * z + (up - down) * (z * z - 1))
    return shock, h / 2 * (before**2 + after**2)


def _jet(function: Callable[[Array], Array], y: Array) -> list[Array]:
    """The function at y, and its first two derivatives."""
    slope = derivative(lambda x: function(x) + 0 * x)
    return [function(y), *jax.jvp(slope, (y,), (jnp.ones_like(y),))]


def _growth(x: Array) -> Array:
    """(exp(x) - 1) / x, the mean over a step of a growth that reaches exp(x)."""
    return el.exprel(jnp.minimum(x, _LARGEST_GROWTH))


def _corrected(base: Array, change: Array) -> Array:
    """base + change to first order, and of the same sign."""
    relative = change / (base + TINY)
    return base * jnp.exp(jnp.clip(relative, -_LARGEST_CORRECTION, _LARGEST_CORRECTION))
