"""Pricing methods, to pass as `method=`. Without one, the most exact is used."""

from jaxvar.methods.discrete.approximations.adjustments import (
    DrimusFarkas,
    KellerRessel,
    Lian,
    Sepp,
    SmallTime,
)
from jaxvar.methods.discrete.approximations.peb import PEB
from jaxvar.methods.discrete.approximations.saddlepoint import Saddlepoint
from jaxvar.methods.discrete.exact import Exact
from jaxvar.methods.discrete.several_factors.galerkin import Galerkin
from jaxvar.methods.fourier.drimus import Drimus
from jaxvar.methods.fourier.method import Fourier
from jaxvar.methods.grid.american import FiniteDifferences
from jaxvar.methods.grid.spectral import Spectral
from jaxvar.methods.moments import Moments
from jaxvar.methods.simulation.conditional import Conditional
from jaxvar.methods.simulation.monte_carlo import MonteCarlo
from jaxvar.methods.timers.bernard_cui import BernardCui
from jaxvar.methods.timers.li_mercurio import LiMercurio
from jaxvar.methods.timers.timerlets import Timerlets
from jaxvar.methods.timers.variance_clock import VarianceClock

__all__ = [
    "PEB",
    "BernardCui",
    "Conditional",
    "Drimus",
    "DrimusFarkas",
    "Exact",
    "FiniteDifferences",
    "Fourier",
    "Galerkin",
    "KellerRessel",
    "LiMercurio",
    "Lian",
    "Moments",
    "MonteCarlo",
    "Saddlepoint",
    "Sepp",
    "SmallTime",
    "Spectral",
    "Timerlets",
    "VarianceClock",
]
