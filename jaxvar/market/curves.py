"""Spot, interest rates and dividends."""

import jax.numpy as jnp
from jax import Array

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import POSITIVE, Numeric, Record, TermStructure, number


class Curve(TermStructure):
    """Continuously compounded zero rates: linear in time between `times`, flat outside them.

    Examples:
        >>> float(jv.Curve(times=[1.0, 3.0], rates=[0.02, 0.04]).zero_rate(1.5))
        0.025
    """

    rates: Numeric = number()

    def __post_init__(self) -> None:
        self.require_lengths(extra=0)
        super().__post_init__()

    def zero_rate(self, t: Numeric) -> Array:
        """The zero rate to time t. At a node it has the slope on the left, where t is heading."""
        return jnp.interp(-jnp.asarray(t), -self.times[::-1], self.rates[::-1])


class Market(Record):
    """The spot, with a rate and a dividend yield that are each a number or a `Curve`.

    A contract on two assets needs a `second_spot`, and takes a `second_dividend`.
    """

    spot: Numeric = number(POSITIVE)
    rate: Numeric = number(default=0.0, table=Curve)
    dividend: Numeric = number(default=0.0, table=Curve)
    second_spot: Numeric = number(POSITIVE, default=None)
    second_dividend: Numeric = number(default=None, table=Curve)

    def second(self) -> "Market":
        """The second asset's market."""
        if self.second_spot is None:
            raise JaxvarError("a contract on two assets needs a market with a second_spot")
        dividend = 0.0 if self.second_dividend is None else self.second_dividend
        return self._with(spot=self.second_spot, dividend=dividend)

    def discount(self, t: Numeric) -> Array:
        """The value today of 1 paid at time t."""
        return jnp.exp(-_accumulated(self.rate, t))

    def carry(self, t: Numeric) -> Array:
        """ln(forward / spot) at time t."""
        return _accumulated(self.rate, t) - _accumulated(self.dividend, t)

    def forward(self, t: Numeric) -> Array:
        """The forward price for delivery at time t."""
        return self.spot * jnp.exp(self.carry(t))


def carry_over(market: Market, start: Numeric, length: Numeric) -> Array:
    """What the logarithm of the forward gains over a period."""
    return market.carry(start + length) - market.carry(start)


def _accumulated(rate: Numeric, t: Numeric) -> Array:
    return (rate.zero_rate(t) if isinstance(rate, Curve) else rate) * jnp.asarray(t)
