"""The law of VIX² at a future date, in the forms that models give it."""

import jax.numpy as jnp
from jax import Array

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Numeric, Record, static
from jaxvar.numerics.inversion.lines import Cumulant, Law

VIX_WINDOW = 30 / 365
VIX_POINTS = 100.0
"""Index points in a volatility of 1."""


class SquaredVix(Record):
    """VIX² in decimal units, which is never below `floor`, and of the order of `typical`."""

    floor: Numeric
    typical: Numeric

    def cumulant(self, z: Numeric) -> Cumulant:
        """ln E[exp(z VIX²)]."""
        raise JaxvarError(
            "the VIX of several factors has a known law only if all are affine; "
            "use jv.methods.MonteCarlo"
        )

    def exists(self, a: Numeric) -> Array:
        """Whether the cumulant is finite at real a."""
        return jnp.asarray(a <= 0)

    def mapped(self, offset: Numeric, factor: Numeric) -> "SquaredVix":
        """The law of offset + factor VIX², for a factor >= 0."""
        return _Mapped(
            offset + factor * self.floor, offset + factor * self.typical, self, offset, factor
        )

    def plus(self, other: "SquaredVix") -> "SquaredVix":
        """The law of the sum with an independent variable."""
        return _Sum(self.floor + other.floor, self.typical + other.typical, self, other)


class TabulatedVix(SquaredVix):
    """VIX² has the `values` and `masses` at the Chebyshev nodes of a factor that drives it."""

    values: Numeric
    masses: Numeric

    @classmethod
    def of(cls, values: Array, masses: Array) -> "TabulatedVix":
        return cls(0.0, (masses * values).sum(), values, masses)

    def mapped(self, offset: Numeric, factor: Numeric) -> "TabulatedVix":
        return self.of(offset + factor * self.values, self.masses)


class DirectVix(SquaredVix):
    """`law` is that of the VIX in index points, or if `in_logs` of its logarithm."""

    law: Law
    in_logs: bool = static()


class _Mapped(SquaredVix):
    inner: SquaredVix
    offset: Numeric
    factor: Numeric

    def cumulant(self, z: Numeric) -> Cumulant:
        inner = self.inner.cumulant(z * self.factor)
        return inner._replace(value=inner.value + z * self.offset)

    def exists(self, a: Numeric) -> Array:
        return self.inner.exists(a * self.factor)


class _Sum(SquaredVix):
    first: SquaredVix
    second: SquaredVix

    def cumulant(self, z: Numeric) -> Cumulant:
        one, two = self.first.cumulant(z), self.second.cumulant(z)
        return Cumulant(one.value + two.value, error=one.error + two.error)

    def exists(self, a: Numeric) -> Array:
        return self.first.exists(a) & self.second.exists(a)
