"""Reasons not to trust a fit."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxvar.fitting.gap import gaps
from jaxvar.fitting.solver.space import moving_count
from jaxvar.market.surfaces import POINTS
from jaxvar.models.base import searches_of

if TYPE_CHECKING:
    from jaxvar.fitting.fit import Fit

POOR_SCORE = 2.5
WIDE_GAP = 1.0
"""In vol points. Where more than this of a strip is in doubt, the gap may be as wide as that."""


def diagnose(fit: "Fit") -> list[str]:
    checks = _unconverged, _poor, _far_from_the_strip, _on_bounds, _undetermined
    return [message for check in checks for message in check(fit)] + fit.doubts


def _unconverged(fit: "Fit") -> Iterator[str]:
    if not fit.converged:
        advice = "another seed" if fit.regularised else "more steps or more starts"
        yield f"the fit did not converge in {fit.steps} steps (score {fit.score:.4g}); try {advice}"


def _poor(fit: "Fit") -> Iterator[str]:
    if (score := fit.score / max(fit.weights.values())) > POOR_SCORE:
        advice = "check the quotes" if fit.regularised else "try more starts or a richer model"
        yield f"the fit is poor (errors of {score:.3g} points); {advice}"


def _far_from_the_strip(fit: "Fit") -> Iterator[str]:
    if (curve := fit.variance_curve) is None:
        return
    gap = gaps(curve)
    if np.isnan(gap).any():
        yield "the model's variance swaps could not be compared with what the options replicate"
    wide = np.abs(gap) > np.maximum(WIDE_GAP, POINTS["swaps"] * curve["doubt"])
    if wide.any():
        worst = np.where(wide, np.abs(gap), 0).argmax()
        yield (
            f"the model's variance swap is {abs(gap[worst]):.2f} vol points "
            f"{'above' if gap[worst] > 0 else 'below'} the {100 * curve['strip'][worst]:.2f} that "
            f"the options replicate at {365 * curve['maturity'][worst]:.0f} days, and over a point "
            f"from it at {wide.sum()} of {len(gap)} expiries; {_remedy(fit)}"
        )


def _remedy(fit: "Fit") -> str:
    if fit.regularised or "swaps" in fit.weights:
        return "its prices of variance may be as far off"
    return 'to price variance, use fit_market, or calibrate with swaps="replicated"'


def _on_bounds(fit: "Fit") -> Iterator[str]:
    if fit.at_bounds:
        sides = ", ".join(f"{name} at its {side} bound" for name, side in fit.at_bounds.items())
        yield f"the fit ended with {sides}; the quotes did not choose what a bound holds"


def _undetermined(fit: "Fit") -> Iterator[str]:
    unknowns = sum(
        moving_count(fit.factory, k, x) for k, x in fit.params.items() if k not in fit.fixed
    )
    count = sum(len(columns["market"]) for columns in fit.quotes.values())
    if count < unknowns and not fit.regularised:
        yield f"{count} quotes cannot determine {unknowns} parameters"
    # Standard errors need a minimum, and more quotes than it takes to pin one down.
    elif fit.converged and (count > unknowns or fit.regularised):
        errors = fit.standard_errors or {}
        if loose := [name for name, error in errors.items() if _is_loose(fit, name, error)]:
            yield f"the quotes do not determine {', '.join(loose)}; fix what a price depends on"


def _is_loose(fit: "Fit", name: str, error: float) -> bool:
    """Whether a standard error passes both the value itself and the range of typical values."""
    parameter, _, index = name.rstrip("]").partition("[")
    search = searches_of(fit.model).get(parameter)
    if search is None or parameter not in fit.params:
        return math.isinf(error)
    value = fit.params[parameter].levels[int(index)] if index else fit.params[parameter]
    least, most = search[1].typical
    return error > max(abs(value), most - least)
