"""Readers of market data, as vendors and people save it."""
