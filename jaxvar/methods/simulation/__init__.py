"""Prices by simulation."""
