"""Adapters, which turn one capability of a model into another."""
