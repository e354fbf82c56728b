"""Readers of VIX futures and of interest rates."""

from jaxvar.io.term_structures.futures import read_futures
from jaxvar.io.term_structures.rates import read_curve

__all__ = ["read_curve", "read_futures"]
