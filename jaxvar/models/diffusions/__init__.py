"""One-factor stochastic volatility that is known by its dynamics."""
