"""Two independent square-root variances."""

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Numeric
from jaxvar.models.affine.heston import Heston
from jaxvar.models.base import Model
from jaxvar.models.combinators.combine import Sum


def double_heston(
    v0: Numeric,
    kappa: Numeric,
    theta: Numeric,
    eps: Numeric,
    rho: Numeric,
    v0_2: Numeric,
    kappa_2: Numeric,
    theta_2: Numeric,
    eps_2: Numeric,
    rho_2: Numeric,
) -> Model:
    """Two independent `heston` factors: Christoffersen, Heston and Jacobs (2009)."""
    first = Heston(v0, kappa, theta, eps, rho)
    try:
        second = Heston(v0_2, kappa_2, theta_2, eps_2, rho_2)
    except JaxvarError as error:
        raise JaxvarError(f"double_heston, in its second factor: {error}") from None
    return Sum(first, second, name="double_heston")
