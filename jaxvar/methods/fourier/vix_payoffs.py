"""VIX futures and options, from each form that a model gives the law of the VIX in."""

import jax.numpy as jnp
from jax import Array

from jaxvar.core.precision import limits
from jaxvar.core.records import Numeric, poison
from jaxvar.methods.base import Estimate, Smile, exact
from jaxvar.methods.fourier import payoffs, tabulated
from jaxvar.methods.fourier.laws import Rescaled, unit_of
from jaxvar.models.base import Model
from jaxvar.models.vix_law import VIX_POINTS, VIX_WINDOW, DirectVix, SquaredVix, TabulatedVix
from jaxvar.numerics.autodiff import derivative
from jaxvar.numerics.inversion.bromwich import Accuracy


def mean(model: Model, t: Numeric, of_log: bool) -> Estimate:
    """The mean of the VIX at time t, in index points, or of its logarithm."""
    vix = model.squared_vix(t, VIX_WINDOW)
    if isinstance(vix, TabulatedVix):
        return tabulated.mean(jnp.log(_in_points(vix)) if of_log else _in_points(vix), vix.masses)
    if not isinstance(vix, DirectVix):
        law, unit = _scaled(vix)
        if not of_log:
            return Estimate(*(unit * x for x in payoffs.mean_of_root(law, 1.0)))
        value, error = payoffs.mean_of_log(law)
        return Estimate(jnp.log(unit) + value / 2, error / 2)
    if vix.in_logs == of_log:
        return _first_moment(vix)
    if vix.in_logs:
        return _mean_of_exponential(vix)
    unit = unit_of(_first_moment(vix).value)
    value, error = payoffs.mean_of_log(Rescaled(vix.law, unit))
    return Estimate(jnp.log(unit) + value, error)


def smile(model: Model, t: Numeric, strike: Array, accuracy: Accuracy) -> Smile:
    vix = model.squared_vix(t, VIX_WINDOW)
    if isinstance(vix, TabulatedVix):
        return tabulated.options(_in_points(vix), vix.masses, strike)
    if not isinstance(vix, DirectVix):
        law, unit = _scaled(vix)
        floor = vix.floor / law.unit
        return payoffs.option_on_root(law, floor, 1.0, strike / unit, accuracy).scaled(unit)
    if vix.in_logs:
        future, doubt = _mean_of_exponential(vix)
        law = Rescaled(vix.law, origin=jnp.log(future))
        _, *options = payoffs.option_on_exponential(law, strike / future, accuracy).scaled(future)
        return Smile(
            future, *(Estimate(x.value, x.error + doubt * x.value / future) for x in options)
        )
    future = _first_moment(vix).value
    unit = unit_of(future)
    law = Rescaled(vix.law, unit)
    return payoffs.option_on_level(law, exact(future / unit), strike / unit, accuracy).scaled(unit)


def _first_moment(vix: DirectVix) -> Estimate:
    return exact(derivative(lambda z: vix.law.cumulant(z).value.real)(0.0))


def _mean_of_exponential(vix: DirectVix) -> Estimate:
    one = jnp.ones(())
    cumulant = vix.law.cumulant(one)
    value = poison(jnp.exp(cumulant.value.real), vix.law.exists(one))
    return Estimate(value, value * (cumulant.error + 30 * limits().eps))


def _scaled(vix: SquaredVix) -> tuple[Rescaled, Array]:
    """The law of VIX² in a unit of its own size, and the root of that unit in index points."""
    unit = unit_of(vix.typical)
    return Rescaled(vix, unit), VIX_POINTS * jnp.sqrt(unit)


def _in_points(vix: TabulatedVix) -> Array:
    """Far from the paths, where a table has no mass, it may have fallen to 0 or below."""
    return VIX_POINTS * jnp.sqrt(
        jnp.maximum(vix.values, limits().eps * vix.typical + limits().tiny)
    )
