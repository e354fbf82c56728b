"""Prices from a factor's dynamics, on a grid."""
