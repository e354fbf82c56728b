"""Contracts on realized variance, from the terms that a desk books."""

from jaxvar.contracts.desk.term_sheet import traded

__all__ = ["traded"]
