"""The logarithm of a transform, and the periods that it is taken over."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric, is_absent, poison


class JumpTerm(NamedTuple):
    """The part `rate * (integral - t)` of a log transform that compound Poisson jumps add."""

    rate: Numeric
    integral: Array


Jumps = tuple[JumpTerm, ...]


class Exponent(NamedTuple):
    """The logarithm of a transform.

    Its compound Poisson parts, `jumps`, make it oscillate as it decays. `error` is a literal 0 for
    a closed form, and otherwise bounds the error of `value`.
    """

    value: Array
    jumps: Jumps = ()
    error: Numeric = 0

    def trusted(self) -> Array:
        """The value, or NaN where it is too uncertain for the transform to be of use."""
        if is_absent(self.error):
            return self.value
        doubt = self.error * jnp.exp(jnp.minimum(lax.stop_gradient(self.value.real), 0))
        return poison(self.value, doubt < by_precision(1e-6, 1e-3))


class Dates(NamedTuple):
    """`count` periods of one `length`, which begin at `first` and then at every `spacing`."""

    first: Numeric
    spacing: Numeric
    count: int  # type: ignore[assignment]
    length: Numeric

    def starts(self, *arguments: Numeric) -> Array:
        """Along a new first axis, ahead of those of the arguments."""
        return self.first + self.spacing * _ahead_of(jnp.arange(self.count), arguments)


class Instants(NamedTuple):
    """Periods of a vanishing `length`: a transform over them is needed to first order in it.

    They are the nodes of an integral over time, in `panels` of so many equal `steps`. The first
    panel begins at `origin + first`, and each ends four times as far from the origin as it begins.
    """

    origin: Numeric
    first: Numeric
    panels: int
    steps: int
    length: Numeric = 0.0

    @property
    def spacings(self) -> Array:
        """The step in each panel."""
        return 3 * self.first / self.steps * 4.0 ** jnp.arange(self.panels)

    def starts(self, *arguments: Numeric) -> Array:
        """As for `Dates`. Each panel has a node at both its ends."""
        nodes = self.spacings[:, None] * (self.steps / 3 + jnp.arange(self.steps + 1))
        return _ahead_of(self.origin + nodes, arguments)


def _ahead_of(times: Array, arguments: tuple[Numeric, ...]) -> Array:
    return times.reshape(-1, *[1] * max(map(jnp.ndim, arguments), default=0))


Loads = tuple[Numeric, Numeric]
"""The u and w of exp(u X + w [X])."""
