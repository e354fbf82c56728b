"""Contracts that end when a budget of variance is spent."""
