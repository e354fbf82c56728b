"""Pricing methods, to pass as `method=`. Without one, the most exact is used."""

from jaxvar.methods.drimus import Drimus
from jaxvar.methods.fourier import Fourier
from jaxvar.methods.moments import Moments
from jaxvar.methods.monte_carlo import MonteCarlo
from jaxvar.methods.spectral import Spectral

__all__ = ["Drimus", "Fourier", "Moments", "MonteCarlo", "Spectral"]
