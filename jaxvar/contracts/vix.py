"""Contracts on the VIX, in index points."""

from typing import Any

from jax import Array

from jaxvar.contracts.base import Contract, Option, Swap
from jaxvar.contracts.path import Period

VIX_WINDOW = 30 / 365
VIX_POINTS = 100.0
"""Index points in a volatility of 1."""


class _OnVix(Contract, kw_only=True):
    def underlying(self, total: Any, last: Period) -> Array:
        return last.vix()


class VixFuture(Swap, _OnVix, kw_only=True):
    """Pays VIX - strike at maturity. Its `fair_strike` is the quoted futures price."""


class VixOption(Option, _OnVix, kw_only=True):
    """A call or put on the VIX at maturity."""
