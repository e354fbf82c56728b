"""Whether a market's spot can be today's, given the last close.

The return in progress runs from that close. A caller who only wants a price of variance may well
pass any spot at all, and that must not be read as a crash.
"""

import warnings

import jax.numpy as jnp
import numpy as np

from jaxvar.core.errors import JaxvarWarning
from jaxvar.core.records import Numeric, is_traced

_WIDEST_MOVE = 3.0
"""A spot more than this factor from the last close is a placeholder."""
_ROUND_SPOTS, _WIDEST_ROUND_MOVE = (1.0, 100.0), 1.3
"""So is one of exactly these, if it is more than this factor away."""


def start_of_return(label: str, last_close: Numeric, spot: Numeric) -> Numeric:
    """The last close; or if the spot is a placeholder, None, and a warning.

    An array of spots is a ladder, which is real if any of them is. A traced spot cannot be warned
    of: where it is a placeholder, the return starts from it.
    """
    if is_traced((last_close, spot)):
        return jnp.where(_is_placeholder(jnp, last_close, spot), spot, last_close)
    if not _is_placeholder(np, np.asarray(last_close), np.asarray(spot)).all():
        return last_close
    warnings.warn(
        f"{label}: the spot {np.ravel(spot)[0]:g} is taken for a placeholder, as the last close "
        f"is {np.ravel(last_close)[0]:g}. The return in progress is left out, so delta and gamma "
        "are wrong: give the market today's spot",
        JaxvarWarning,
        stacklevel=2,
    )
    return None


def _is_placeholder(xp: Numeric, last_close: Numeric, spot: Numeric) -> Numeric:
    factor = xp.maximum(spot / last_close, last_close / spot)
    is_round = xp.isin(spot, xp.asarray(_ROUND_SPOTS))
    return factor > xp.where(is_round, _WIDEST_ROUND_MOVE, _WIDEST_MOVE)
