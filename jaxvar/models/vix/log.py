"""Direct models in which ln VIX reverts to a mean: Kwok and Zheng (2022), (3.59) to (3.73).

The VIX is in index points, so a mean level of 3 is a VIX of about 20.
"""

import jax.numpy as jnp
from jax import Array

from jaxvar.core.records import NON_NEGATIVE, Numeric
from jaxvar.models.base import Model, Search, parameter
from jaxvar.models.factor import Dynamics
from jaxvar.models.process import Process
from jaxvar.models.protocols import (
    OneFactor,
    VixLaw,
)
from jaxvar.models.vix.log_shocks import ConstantVol, LogJumps, MovingMean, MovingVol


class _LogDiffusion(LogJumps, ConstantVol, OneFactor):
    """d ln VIX = kappa (theta - ln VIX) dt + eps dW + jumps. The bases give the cumulants."""

    @property
    def label(self) -> str:
        return "vix_log"

    def factor_dynamics(self) -> Dynamics:
        return Dynamics(lambda y: self.kappa * (self.theta - y), lambda y: self.eps)


class _LogLinearIntensity(_LogDiffusion):
    """The same, with jumps at the rate lam + lam_x max(ln VIX, 0), which is not affine."""

    lam_x: Numeric = parameter(NON_NEGATIVE, Search((0.0, 50.0), (0.1, 0.6)))

    @property
    def label(self) -> str:
        return "vix_log_linear_intensity"

    def intensity(self, y: Array) -> Numeric:
        return self.lam + self.lam_x * jnp.maximum(y, 0)

    def _offers(self, capability: type[Process]) -> bool:
        """The law of the VIX has no closed form, and comes from a grid."""
        return capability is not VixLaw and super()._offers(capability)


class _StochasticMean(MovingMean, ConstantVol):
    """d ln VIX = kappa (m - ln VIX) dt + eps dW and dm = kappa_m (theta - m) dt + eps_m dW′.

    W and W′ are independent, and ln VIX is normal.
    """

    @property
    def label(self) -> str:
        return "vix_log_stochastic_mean"


class _StochasticVol(LogJumps, MovingVol):
    """d ln VIX = kappa (theta - ln VIX) dt + √V dZ + jumps, with V as in `MovingVol`."""

    @property
    def label(self) -> str:
        return "vix_log_stochastic_vol"


class _ThreeFactor(MovingVol, MovingMean):
    """d ln VIX = kappa (m - ln VIX) dt + √V dZ, with m and V as in `MovingMean` and `MovingVol`."""

    @property
    def label(self) -> str:
        return "vix_log_three_factor"


def vix_log(
    vix0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    eps: Numeric,
    lam: Numeric,
    p: Numeric,
    eta_up: Numeric,
    eta_down: Numeric,
) -> Model:
    """d ln VIX = kappa (theta - ln VIX) dt + eps dW, with `kou`'s jumps: (3.59)."""
    return _LogDiffusion(**locals())


def vix_log_linear_intensity(
    vix0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    eps: Numeric,
    lam: Numeric,
    p: Numeric,
    eta_up: Numeric,
    eta_down: Numeric,
    lam_x: Numeric,
) -> Model:
    """`vix_log` with jumps at the rate `lam` + `lam_x` ln VIX, or `lam` below a VIX of 1."""
    return _LogLinearIntensity(**locals())


def vix_log_stochastic_mean(
    vix0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    eps: Numeric,
    m0: Numeric,
    kappa_m: Numeric,
    eps_m: Numeric,
) -> Model:
    """ln VIX reverts to m, without jumps, and dm = kappa_m (theta - m) dt + eps_m dW′: (3.61)."""
    return _StochasticMean(**locals())


def vix_log_stochastic_vol(
    vix0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    v0: Numeric,
    kappa_v: Numeric,
    theta_v: Numeric,
    eps_v: Numeric,
    rho: Numeric,
    lam: Numeric,
    p: Numeric,
    eta_up: Numeric,
    eta_down: Numeric,
) -> Model:
    """`vix_log` with a `heston` variance V in place of eps², correlated by `rho`: (3.62)."""
    return _StochasticVol(**locals())


def vix_log_three_factor(
    vix0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    m0: Numeric,
    kappa_m: Numeric,
    eps_m: Numeric,
    v0: Numeric,
    kappa_v: Numeric,
    theta_v: Numeric,
    eps_v: Numeric,
    rho: Numeric,
) -> Model:
    """A stochastic mean and a stochastic variance. `combine` it with a Lévy model for (3.73)."""
    return _ThreeFactor(**locals())
