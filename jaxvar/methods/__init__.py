"""Pricing methods, to pass as `method=`. Without one, the most exact is used."""

from jaxvar.methods.adjustments import DrimusFarkas, KellerRessel, Lian, Sepp, SmallTime
from jaxvar.methods.american import FiniteDifferences
from jaxvar.methods.bernard_cui import BernardCui
from jaxvar.methods.clock import VarianceClock
from jaxvar.methods.conditional import Conditional
from jaxvar.methods.drimus import Drimus
from jaxvar.methods.exact import Exact
from jaxvar.methods.fourier import Fourier
from jaxvar.methods.li_mercurio import LiMercurio
from jaxvar.methods.moments import Moments
from jaxvar.methods.monte_carlo import MonteCarlo
from jaxvar.methods.peb import PEB
from jaxvar.methods.saddlepoint import Saddlepoint
from jaxvar.methods.spectral import Spectral
from jaxvar.methods.timerlets import Timerlets

__all__ = [
    "PEB",
    "BernardCui",
    "Conditional",
    "Drimus",
    "DrimusFarkas",
    "Exact",
    "FiniteDifferences",
    "Fourier",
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
