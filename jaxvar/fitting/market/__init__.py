"""The fit that we recommend: the two-factor model on a clock, anchored to the replicated curve."""

from jaxvar.fitting.market.recommended import fit_market

__all__ = ["fit_market"]
