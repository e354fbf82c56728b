"""Contracts on the index itself."""

from typing import Any

from jax import Array

from jaxvar.contracts.base import Contract, Option, Swap
from jaxvar.contracts.path import Period


class _OnIndex(Contract, kw_only=True):
    def underlying(self, total: Any, last: Period) -> Array:
        return last.spot


class Forward(Swap, _OnIndex, kw_only=True):
    """Pays S - strike at maturity: the instrument that hedges the spot."""


class EuropeanOption(Option, _OnIndex, kw_only=True):
    """A call or put on the index at maturity."""


class LogContract(Swap, kw_only=True):
    """Pays ln(S / S₀) - strike."""

    def underlying(self, total: Any, last: Period) -> Array:
        return last.log_growth
