"""Calibration to index options, VIX options and VIX futures."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvar.core.errors import JaxvarError, JaxvarWarning
from jaxvar.core.precision import by_precision, warn_if_single
from jaxvar.core.records import (
    Condition,
    Domain,
    Table,
    as_numbers,
    require,
    require_count,
    require_type,
)
from jaxvar.fitting.fit import Fit
from jaxvar.fitting.selection import Selection
from jaxvar.fitting.space import build_space
from jaxvar.fitting.targets import gather_targets
from jaxvar.market.quotes import Quotes
from jaxvar.methods import Fourier, Spectral
from jaxvar.methods.base import Method
from jaxvar.models.base import Model, ModelFactory

if TYPE_CHECKING:
    import optax

_STARTS = 8


def calibrate(
    model: ModelFactory,
    vanilla: Quotes | None = None,
    vix: Quotes | None = None,
    futures: Quotes | Mapping[float, float] | None = None,
    *,
    start: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    starts: int | None = None,
    selection: Selection | None = None,
    weights: Mapping[str, float] | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    max_steps: int | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
    method: Spectral | None = None,
) -> Fit:
    """Fit a model to index options, VIX options and VIX futures, singly or jointly.

    It minimises score² = s² + (v / 10)² + f², where s and v are the root-mean-square errors in
    the implied vols of index and VIX options, in vol points, and f that of the futures, in index
    points. A fit that did not converge, or is poor, comes with a warning.

    Args:
        model: Any function from named parameters to a model, such as `jv.svsj`. An argument with a
            default keeps it, unless it is named in `start` or `bounds`.
        vanilla, vix: Option quotes.
        futures: Prices by maturity, or quotes whose forwards they are. By default those of `vix`.
        start: Starting values of some or all parameters. A `Piecewise` has its values fitted.
        fixed: Parameters that keep these values.
        bounds: `(low, high)` by parameter, in place of the wide defaults.
        starts: How many starts to run as one batch: 8, or 1 if `start` is given. A lone `start`
            that ends on a bound is followed by a mid-range one, and the better fit is kept.
        selection: Which quotes to use; see `Selection` for the default.
        weights: Factors on the errors of "vanilla", "vix" and "futures", by default 1, 0.1 and 1.
            A weight of 0 leaves that surface out.
        optimizer: Any optax optimiser; by default Levenberg-Marquardt.
        max_steps: By default 200, or 2000 with an `optimizer`.
        tolerance: A start has converged when a Gauss-Newton step would lower score² by less than
            this fraction: by default 1e-6, or 1e-3 in 32 bits.
        seed: Seeds the starts after the first.
        progress: Whether to show a progress bar; by default it appears after two seconds.
        method: For a model with no closed form: by default `Spectral(nodes=48, tolerance=1e-5)`.
            Its accuracy is checked at the fit, with a warning if it is missed.
    """
    # optax and tqdm take a while to import, and pricing needs neither.
    from jaxvar.fitting.descent import Outcome, descend
    from jaxvar.fitting.progress import progress_bar

    warn_if_single()
    starts = _count("starts", starts, 1 if start else _STARTS)
    max_steps = _count("max_steps", max_steps, 200 if optimizer is None else 2000)
    tolerance = (
        by_precision(1e-6, 1e-3) if tolerance is None else as_numbers("tolerance", tolerance)
    )
    require(Condition("tolerance", tolerance, Domain(0.0, 0.1, open=True)), "calibrate")
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise JaxvarError(
            f"optimizer must be an optax optimiser, such as optax.adam(0.05), not {optimizer!r}"
        )
    space, points, middle = build_space(
        model, start or {}, fixed or {}, bounds or {}, starts, _count("seed", seed, 0, least=0)
    )
    targets = gather_targets(vanilla, vix, futures, selection or Selection(), weights or {})

    first = space.model(points[0])
    if "vanilla" in targets.quotes and not first.has_index:
        raise JaxvarError(f"{first.label} describes the VIX alone, so it cannot fit vanilla quotes")
    pricer = _pricer(first, method)

    with progress_bar(progress) as report:

        def search(points: np.ndarray) -> Outcome | None:
            return descend(space, points, targets, pricer, optimizer, max_steps, tolerance, report)

        outcome = search(points)
        # A bound can be a trap: at eps = 0, say, rho has no effect and cannot change its sign.
        if (
            start
            and starts == 1
            and outcome
            and outcome.converged
            and space.at_bounds(outcome.point)
        ):
            again = search(middle[None])
            if again and again.loss < outcome.loss * (1 - 10 * tolerance):
                outcome = again._replace(steps=outcome.steps + again.steps)
    if outcome is None:
        raise JaxvarError(f"no start gives every quote a finite value; the first is {first}")

    params = space.params(outcome.point.astype(float))
    sizes = [len(columns["market"]) for columns in targets.quotes.values()]
    values = np.split(outcome.values.astype(float), np.cumsum(sizes)[:-1])
    fit = Fit(
        model=model(**params),
        params={k: v if isinstance(v, Table) else float(v) for k, v in params.items()},
        fixed=[name for name in params if name not in space.free],
        converged=outcome.converged,
        steps=outcome.steps,
        at_bounds=space.at_bounds(outcome.point),
        weights=targets.weights,
        quotes={
            k: {**c, "model": v} for (k, c), v in zip(targets.quotes.items(), values, strict=True)
        },
        synthetic=targets.synthetic,
    )
    for message in fit.warnings:
        warnings.warn(message, JaxvarWarning, stacklevel=2)
    if outcome.doubtful:
        warnings.warn(
            f"the spectral grid misses its accuracy for {outcome.doubtful} of the fitted quotes; "
            "calibrate again from this fit with method=jv.methods.Spectral(nodes=96)",
            JaxvarWarning,
            stacklevel=2,
        )
    return fit


def _pricer(model: Model, method: Spectral | None) -> Method:
    inversion = Fourier(tolerance=1e-10, floor=1e-30)
    if method is None and model.closed_form:
        return inversion
    method = Spectral(nodes=48, tolerance=1e-5) if method is None else method
    require_type("method", method, Spectral, "a jv.methods.Spectral")
    return method.around(inversion)


def _count(name: str, value: int | None, default: int, least: int = 1) -> int:
    if value is not None:
        require_count(name, value, least)
    return default if value is None else int(value)
