"""Prices by inversion of a transform."""
