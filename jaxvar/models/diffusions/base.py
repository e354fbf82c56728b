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


class Diffusion(PureDiffusion, Transform, VixOfFactors, Discretisable, Simulation):
    """dS/S = (r - q) dt + volatility(y) dZ and dy = drift(y) dt + diffusion(y) dW.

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
            ceiling = model.clock_grid(resolution.budget, resolution).points(64)[-1]
        return covering(motion, y0, t, model.positive, resolution, leap, ceiling=ceiling)

    def clock_grid(self, budget: Numeric, resolution: Resolution) -> Grid:
        """A grid for the factor until ∫ V reaches the budget."""
        model, budget = lax.stop_gradient((self, budget))
        y0 = model.initial_state[0]
        # Without a drift away from 0, the time that is spent near it grows like a logarithm.
        lingers = model.drift(1e-20 * jnp.ones(())) < 1e-10
        # The factor passes quickly where the variance is 0, so the clock is kept from stopping.
        if model.positive:
            least = 1e-3 * model.variance_at((y0 + jnp.abs(model.drift(y0)) * budget**0.5 + 1e-12,))
        else:
            least = jnp.abs(model.diffusion(y0)) * budget**0.5 + 1e-12

        def motion(y: Array) -> Motion:
            pace = model.variance_at((y,)) + least + 0 * y
            drift = jnp.stack([model.tilted_drift(y, 0), model.tilted_drift(y, 1)])
            weight = jnp.minimum(pace - least, 1e3 * least)  # it matters only near 0
            return Motion(drift / pace, model.diffusion(y) / jnp.sqrt(pace), weight, lingers)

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
    skewness of the diffusions √y and y. Other powers fall back to order 1. The integrals for the
    price are Platen's (Kloeden and Platen, 1992, section 15.1).
    """

    def jet(function: Callable[[Array], Array], y: Array) -> list[Array]:
        slope = derivative(lambda x: function(x) + 0 * x)
        return [function(y), *jax.jvp(slope, (y,), (jnp.ones_like(y),))]

    def scaled(base: Array, change: Array) -> Array:
        """base + change to first order, and of the same sign."""
        return base * jnp.exp(jnp.clip(change / (base + TINY), -0.5, 0.5))

    y = y + TINY**0.5 * model.positive
    drift, pull, bend = jet(model.drift, y)
    square = model.diffusion(y) ** 2
    mean = y + h * el.exprel(jnp.minimum(pull * h, 1)) * drift
    convexity = h * h / 4 * square * bend
    mean = scaled(jnp.maximum(mean, y / 8), convexity) if model.positive else mean + convexity
    middle = (y + mean) / 2
    level, slope, curve = jet(lambda x: model.diffusion(x) ** 2, middle)
    variance = scaled(level, h / 4 * level * curve) * h * el.exprel(jnp.minimum(2 * pull * h, 1))
    deviation = el.materialise(jnp.sqrt(variance + TINY**2))
    sign = jnp.where(model.diffusion(middle) < 0, -1, 1)
    z = noise.driver()
    if model.positive:
        cv = el.materialise(deviation / mean)
        log_variance = jnp.log1p(cv * cv)
        lognormal = jnp.exp(jnp.sqrt(log_variance) * z - log_variance / 2)
        blend = jnp.clip(middle * slope / (level + TINY) - 1, 0, 1)
        ratio = (1 - blend) * (1 + cv * quadratic_exponential(cv, z)) + blend * lognormal
        new, floor = mean * jnp.maximum(ratio, 0), mean / 4
    else:
        skew = slope * h / (4 * deviation)
        new = mean + deviation * (z + skew * (z * z - 1)) / jnp.sqrt(1 + 2 * skew**2)
        floor = -jnp.inf * jnp.ones_like(mean)
    # The floor acts only next to 0, where a volatility may be infinite.
    points = jnp.maximum(
        jnp.stack([y, el.materialise(new), mean + deviation, mean - deviation]), floor
    )
    before, after, up, down = model.volatility(points) * jnp.ones_like(points)
    shock = jnp.sqrt(h) / 4 * ((2 * before + up + down) * z + (up - down) * (z * z - 1))
    return (new,), Move.diffusive(model.rho, sign * shock, h / 2 * (before**2 + after**2))
