"""Differential equations, and the grids that they are solved on."""
