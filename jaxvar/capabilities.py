"""What a method can ask of a model. A model of your own subclasses those that it has.

`jv.from_transform`, `jv.Diffusion` and `jv.Levy` are the short ways to the same end.
"""

from jaxvar.models.affine.base import Affine, Coefficients
from jaxvar.models.exponent import Exponent
from jaxvar.models.process import offers
from jaxvar.models.protocols import JointTransform, OneFactor, Simulation, Transform, VixLaw
from jaxvar.models.steps import Move

__all__ = [
    "Affine",
    "Coefficients",
    "Exponent",
    "JointTransform",
    "Move",
    "OneFactor",
    "Simulation",
    "Transform",
    "VixLaw",
    "offers",
]
