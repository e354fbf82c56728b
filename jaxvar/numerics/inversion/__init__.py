"""Inversion of Fourier and Laplace transforms."""
