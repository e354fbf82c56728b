"""What the direct models of the VIX share: Kwok and Zheng (2022), section 3.3."""

from abc import abstractmethod
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import NON_NEGATIVE, POSITIVE, Domain, Numeric
from jaxvar.models.adapters.on_grid import DENSITY_NODES
from jaxvar.models.affine.svsj import JUMPS_PER_SIZE
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.factor import Dynamics, Jump, between_jumps, jumping
from jaxvar.models.process import Process
from jaxvar.models.protocols import (
    Discretisable,
    FactorJumps,
    OneFactor,
    Simulation,
    VixLaw,
    VixOfFactors,
)
from jaxvar.models.steps import State, Step
from jaxvar.models.vix_law import VIX_POINTS, SquaredVix, TabulatedVix
from jaxvar.numerics import chebyshev
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.equations.grid import Grid, Motion, Resolution, covering
from jaxvar.numerics.linalg.exponential import propagate

LEVEL = Search((1.0, 200.0), (15.0, 25.0))
SPEED = NON_NEGATIVE, Search((0.0, 200.0), (2.0, 8.0))
_LARGEST_TILT = 0.5
"""Weighting by the VIX takes a mean up-jump s to s / (1 - s). A grid allows at most twice s."""
_LEAST_SPEED = 1e-9
"""It keeps the time of decay finite without mean reversion."""


class Direct(VixLaw, VixOfFactors, FactorJumps, Discretisable, Simulation):
    """The first factor is the VIX in index points, or if `in_logs` its logarithm."""

    vix0: Numeric = parameter(POSITIVE, LEVEL)
    in_logs: ClassVar[bool] = True

    @property
    def has_index(self) -> bool:
        return False

    @property
    def largest_jump(self) -> Numeric:
        return 0

    @property
    def own_factors(self) -> tuple[str, ...]:
        return "vix0", "m0", "v0"

    @property
    def initial_state(self) -> State:
        vix, *others = super().initial_state
        return jnp.log(vix) if self.in_logs else vix, *others

    def moved(self, size: Numeric) -> Self:
        return self._with(vix0=self.vix0 * jnp.exp(size) if self.in_logs else self.vix0 + size)

    def squared_vix_at(self, state: State, t: Numeric, window: Numeric) -> Array:
        return ((jnp.exp(state[0]) if self.in_logs else state[0]) / VIX_POINTS) ** 2

    def factor_jumps(self) -> tuple[Jump, ...]:
        return ()

    @abstractmethod
    def diffusive_step(self) -> Step:
        """The step between jumps."""

    def stepper(self) -> Step:
        return between_jumps(jumping(self.factor_jumps()), self.diffusive_step())

    def factor_grid(self, t: Numeric, resolution: Resolution, leap: Numeric = 0) -> Grid:
        model, t = lax.stop_gradient((self, t))
        factor, y0 = model.factor_dynamics(), model.initial_state[0]

        def motion(y: Array) -> Motion:
            flat = jnp.ones_like(y)
            return Motion(factor.drift(y)[None], factor.diffusion(y) * flat, jnp.exp(y - y0))

        leaps = {1: 0.0, -1: 0.0}
        for rate, size, sign in model.factor_jumps():
            # Jumps overlap, and the VIX grows like the exponential of one that goes up.
            occurs, count = rate(y0) > 0, rate(y0) * t
            thinning = JUMPS_PER_SIZE + JUMPS_PER_SIZE * t / _decay_time(factor, y0)
            overlap = occurs * (1 + count / thinning)
            leaps[sign] = overlap * size / (1 - (sign > 0) * jnp.minimum(size, _LARGEST_TILT))
        return covering(motion, y0, t, False, resolution, leaps[1], leaps[-1])

    def on_grid(self, resolution: Resolution) -> Model:
        return _VixOnGrid(self, resolution)

    def transform(self, t: Numeric, u: Numeric, w: Numeric = 0, b: Numeric = 0) -> Array:
        raise JaxvarError(f"{self.label} describes the VIX alone, and not the index")

    def _offers(self, capability: type[Process]) -> bool:
        return super()._offers(OneFactor if capability is Discretisable else capability)


class DoubleExponential(Direct):
    """ln VIX jumps at the rate `lam`: up with probability `p`, by sizes with the rates `eta`."""

    lam: Numeric = parameter(NON_NEGATIVE, Search((0.0, 100.0), (1.0, 6.0)))
    p: Numeric = parameter(Domain(0.0, 1.0), Search((0.0, 1.0), (0.6, 0.9)))
    eta_up: Numeric = parameter(Domain(1.0, open=True), Search((1.5, 100.0), (3.0, 8.0)))
    eta_down: Numeric = parameter(POSITIVE, Search((1.5, 100.0), (8.0, 20.0)))

    def intensity(self, y: Array) -> Numeric:
        return self.lam

    def factor_jumps(self) -> tuple[Jump, ...]:
        return (
            Jump(lambda y: self.p * self.intensity(y), 1 / self.eta_up),
            Jump(lambda y: (1 - self.p) * self.intensity(y), 1 / self.eta_down, -1),
        )


def _decay_time(factor: Dynamics, y: Array) -> Array:
    return 1 / (jnp.abs(derivative(factor.drift)(y)) + _LEAST_SPEED)


class _VixOnGrid(VixLaw):
    """The law of a lone factor, from the exponential of its generator on a spectral grid."""

    model: Direct
    resolution: Resolution

    def squared_vix(self, t: Numeric, window: Numeric) -> SquaredVix:
        grid, n = self.model.factor_grid(t, self.resolution), DENSITY_NODES * self.resolution.nodes
        y, (first, second), factor = (
            grid.points(n),
            grid.derivatives(n),
            self.model.factor_dynamics(),
        )
        terms = [(factor.drift(y), first), (factor.diffusion(y) ** 2 / 2, second)]
        for rate, size, sign in self.model.factor_jumps():
            terms.append((rate(y), grid.jump(n, size, 0, sign) - np.eye(n)))
        generator = sum(jnp.broadcast_to(x, n)[:, None] * matrix for x, matrix in terms)
        today = grid.weights(n, self.model.initial_state[0])
        weights = propagate(t * jnp.transpose(generator), today, self.resolution.steps)
        values = self.model.squared_vix_at((y,), t, window)
        return TabulatedVix.of(values, chebyshev.filtered(weights))
