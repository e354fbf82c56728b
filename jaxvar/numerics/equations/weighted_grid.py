"""A grid whose nodes follow the law of the diffusion, and not just its range.

The error of collocation is the product of two others: that of a polynomial for the function, and
that of a polynomial times the nodes' weight for the density that averages it. Chebyshev's weight
is (1 + x)^-½ (1 - x)^-½. But at 0 the density of a square-root process is y^(ratio - 1), for a
Feller ratio that fits put near 0.1, and at the far end it vanishes. With a weight that does the
same, the second error falls as fast as the first, and no mode grows at the boundary.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.records import Numeric, fields
from jaxvar.numerics import jacobi
from jaxvar.numerics.equations.grid import Grid

_CHEBYSHEV_POWER = -0.5
_WEIGHT_FALL, _POWER_OFFSET = 8.0, 2.0
"""Where the factor is likely to come within d of an end, the power is fall / ln(2 / d) - offset.
So the weight stays above exp(-fall) there, and is Chebyshev's if the factor comes to the end."""
_STABLE_NODES = 55.0
"""At an artificial end a high power lets a mode grow on a fine grid. So it may pass Chebyshev's
only by (_STABLE_NODES / n)³ at the last end, and by half of that at the first."""
_MOST_AT_BOUNDARY = 2.0
"""Whatever the Feller ratio, paths may start at the boundary."""


class WeightedGrid(Grid):
    """The map of a `Grid`, with nodes at the Gauss-Jacobi `abscissae` in [-1, 1].

    Its matrices and weights are for a function's values times `scales`, which balances them.
    """

    abscissae: Numeric = None
    scales: Numeric = None
    """What the constant 1 is held as. It is 1 at the middle node."""

    @classmethod
    def of(cls, grid: Grid, sizes: tuple[int, ...], level: Numeric) -> "WeightedGrid":
        """With `sizes[level]` nodes, in arrays that have room for the last size."""
        n = jnp.array(sizes)[level]
        abscissae = jacobi.tabulated_nodes(sizes, level, *_powers(grid, n))
        weights = jnp.abs(jacobi.barycentric_weights(abscissae, n))
        terms = {field.name: getattr(grid, field.name) for field in fields(Grid)}
        return cls(**terms, abscissae=abscissae, scales=weights / weights[n // 2])

    def trimmed(self, n: int) -> "WeightedGrid":
        """Without the spare room, as its matrices need."""
        return self._with(abscissae=self.abscissae[:n], scales=self.scales[:n])

    def weights(self, n: Numeric, y: Numeric) -> Array:
        """Interpolation weights for one point. They are 0 in any spare room."""
        middle = jnp.abs(jacobi.barycentric_weights(self.abscissae, n)[n // 2])
        return middle * jacobi.balanced_interpolation(self.abscissae, n, self.position(y))

    def _nodes(self, n: int) -> Numeric:
        return self.abscissae

    def _differentiation(self, n: int) -> Numeric:
        return jacobi.balanced_differentiation(self.abscissae)


def _powers(grid: Grid, n: Array) -> tuple[Array, Array]:
    """Of the weight, at the first end and at the last."""
    distance = 1 + np.array([1, -1]) * grid.position(grid.likely)
    fall_per_power = jnp.log(2 / jnp.where(distance > 0, jnp.minimum(distance, 1), 0))
    stable = _CHEBYSHEV_POWER + np.array([0.5, 1]) * (_STABLE_NODES / n) ** 3
    most = jnp.minimum(stable, jacobi.MOST_POWER)
    left, right = jnp.clip(_WEIGHT_FALL / fall_per_power - _POWER_OFFSET, _CHEBYSHEV_POWER, most)
    matched = jnp.minimum(grid.feller_ratio - 1, jnp.maximum(left, _MOST_AT_BOUNDARY))
    return jnp.where(grid.closed, jnp.maximum(matched, jacobi.LEAST_POWER), left), right
