"""Calibration to index options, VIX options and VIX futures."""

import inspect
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np

from jaxvar.core.errors import JaxvarError, located, require_known
from jaxvar.core.precision import warn_if_single
from jaxvar.fitting.assembly import assemble, issue_warnings
from jaxvar.fitting.clock_terms import NO_DATE, clock_settings, has_clock, pace_by_expiry
from jaxvar.fitting.fit import Fit
from jaxvar.fitting.quote_rows import CellLayout, lay_out
from jaxvar.fitting.selection import Selection
from jaxvar.fitting.solver.objective import Objective, pricer, standard_errors
from jaxvar.fitting.solver.options import SolverOptions
from jaxvar.fitting.solver.space import Space, Starts, build_space
from jaxvar.fitting.targets import WEIGHTS, Loss, Targets, gather_targets
from jaxvar.market.quotes import Quotes
from jaxvar.methods import Spectral
from jaxvar.models.adapters.supplied import as_process
from jaxvar.models.base import ModelFactory
from jaxvar.models.catalogue import factory_named

if TYPE_CHECKING:
    import optax

    from jaxvar.fitting.solver.descent import Outcome

_Label = TypeVar("_Label")
_DOUBTFUL = (
    "the spectral grid misses its accuracy for {} of the fitted quotes; "
    "calibrate again from this fit with method=jv.methods.Spectral(nodes=96)"
)


def calibrate(
    model: ModelFactory | str,
    vanilla: Quotes | None = None,
    vix: Quotes | None = None,
    futures: Quotes | Mapping[float, float] | None = None,
    *,
    swaps: Mapping[float, float] | Literal["replicated"] | None = None,
    start: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    starts: int | None = None,
    selection: Selection | None = None,
    weights: Mapping[str, float] | None = None,
    weighting: str = "equal",
    loss: str = "squared",
    loss_scale: float = 1.0,
    optimizer: "optax.GradientTransformation | None" = None,
    max_steps: int | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
    method: Spectral | None = None,
    calendar: str | None = "XNYS",
) -> Fit:
    """Fit a model to index options, VIX options and VIX futures, singly or jointly.

    It minimises score² = s² + (v / 10)² + f², where s and v are the root-mean-square errors in
    the implied vols of index and VIX options, in vol points, and f that of the futures, in index
    points. The score sees no option beyond 5 delta, so such a fit can misprice variance: it warns
    if it does, as for the rest of `Fit.warnings`. `fit_market` is the fit that we recommend.

    Args:
        model: Any function from named parameters to a model, such as `jv.svsj`; or a name, such
            as "vix_basis(clocked(svsj))". An argument with a default keeps it, unless it is named
            in `start` or `bounds`. But a clock's `pace` has a level fitted for each expiry.
        vanilla, vix: Option quotes.
        futures: Prices by maturity, or quotes whose forwards they are. By default those of `vix`.
        swaps: Fair variances by maturity, of continuously sampled swaps; or "replicated", for those
            of the strips of `vanilla`. Their errors, in vol points, add a fourth term to the score.
        start: Starting values of some or all parameters. A `Piecewise` has its values fitted.
        fixed: Parameters that keep these values.
        bounds: `(low, high)` by parameter, in place of the wide defaults.
        starts: How many starts to run as one batch: 8, or 1 if `start` is given; at most 10,000.
            A lone `start` that ends on a bound is followed by a mid-range one, and the better fit
            is kept.
        selection: Which quotes to use; see `Selection` for the default.
        weights: Factors on the errors of "vanilla", "vix", "futures" and "swaps": by default 0.1
            for "vix" and 1 for the rest. A weight of 0 leaves that surface out.
        weighting: Within a surface of options: "equal", or by the inverse of the "bid_ask" spread,
            or by "vega".
        loss, loss_scale: "squared"; or "huber", "soft_l1" or "cauchy", under which a weighted error
            of more than `loss_scale` points counts for less than its square.
        optimizer: Any optax optimiser; by default Levenberg-Marquardt.
        max_steps: By default 200, or 2000 with an `optimizer`.
        tolerance: A start has converged when a Gauss-Newton step would lower score² by less than
            this fraction: by default 1e-6, or 1e-3 in 32 bits.
        seed: Seeds the starts after the first.
        progress: Whether to show a progress bar; by default it appears after two seconds.
        method: For a model with no closed form: by default `Spectral(nodes=48, tolerance=1e-5)`.
            Its accuracy is checked at the fit, with a warning if it is missed.
        calendar: For a model on a clock, the exchange whose trading days it counts from the quotes'
            `asof`; or None, for calendar time.
    """
    options = dict(locals())
    day = {name: options.pop(name) for name in WEIGHTS}
    return dict(fit_days(options.pop("model"), {None: day}, options))[None]


def calibrate_series(
    model: ModelFactory | str, days: Mapping[_Label, Mapping[str, Any]], **options: Any
) -> dict[_Label, Fit]:
    """`calibrate` for one day after another, each from the fit of the day before.

    `days` maps a label to that day's surfaces, as `{"vanilla": quotes, "vix": quotes}`. All days
    share one compiled program, however many quotes each has. A day that does not converge from its
    warm start is fitted afresh. The options are those of `calibrate`.
    """
    if (
        not isinstance(days, Mapping)
        or not days
        or not all(isinstance(x, Mapping) for x in days.values())
    ):
        raise JaxvarError('days must map each label to its surfaces, as {"vanilla": quotes}')
    return dict(fit_days(model, days, options))


def fit_days(
    model: ModelFactory | str, days: Mapping[Any, Mapping[str, Any]], given: Mapping[str, Any]
) -> Iterator[tuple[Any, Fit]]:
    """Each day's label and fit, as soon as it is found. `given` has options of `calibrate`."""
    from jaxvar.fitting.solver.restarts import best_outcome  # optax takes a while to import

    warn_if_single()
    options = _options(given)
    loss = Loss(options.loss, options.loss_scale)
    factory = factory_named(model) if isinstance(model, str) else model
    targets = _targets(days, options)
    space, starts = _space(factory, next(iter(targets.values())), options)
    first, last = space.model(starts.points[0]), None
    for (label, day), layout in zip(targets.items(), lay_out(list(targets.values())), strict=True):
        settings = clock_settings(factory, day, options.calendar)
        space = space._with(template=space.template | settings)
        objective = Objective.of(space, day, layout, pricer(first, options.method), loss)
        outcome = best_outcome(objective, starts, last, options)
        if outcome is None:
            with located(label):
                raise JaxvarError(
                    f"no start gives every quote a finite value; the first is {first}"
                )
        fit, last = _fit(objective, day, layout, outcome, options), outcome.point
        issue_warnings(fit, label, stacklevel=3)
        yield label, fit


def _options(given: Mapping[str, Any]) -> SolverOptions:
    require_known("option", given, SolverOptions._fields)
    defaults = inspect.signature(calibrate).parameters
    return SolverOptions(
        *(given.get(k, defaults[k].default) for k in SolverOptions._fields)
    ).completed()


def _targets(days: Mapping[Any, Mapping[str, Any]], options: SolverOptions) -> dict[Any, Targets]:
    targets = {}
    for label, surfaces in days.items():
        with located(label):
            targets[label] = gather_targets(
                surfaces, options.selection, options.weights, options.weighting
            )
    return targets


def _space(factory: ModelFactory, targets: Targets, options: SolverOptions) -> tuple[Space, Starts]:
    start, settings = options.start, clock_settings(factory, targets, options.calendar)
    if settings.keys() & {*start, *options.fixed, *options.bounds}:
        raise JaxvarError("a clock's days come from the quotes' asof and from calendar=")
    if has_clock(factory) and "pace" not in {*start, *options.fixed}:
        start = {**start, "pace": pace_by_expiry(targets)}
    space, starts = build_space(
        factory, start, options.fixed, options.bounds, options.starts, options.seed, settings
    )
    first = space.model(starts.points[0])
    if targets.quotes.keys() & {"vanilla", "swaps"} and not as_process(first).has_index:
        raise JaxvarError(f"{first.label} describes the VIX alone, so it fits only vix and futures")
    return space, starts


def _fit(
    objective: Objective,
    targets: Targets,
    layout: CellLayout,
    outcome: "Outcome",
    options: SolverOptions,
) -> Fit:
    space, point = objective.space, outcome.point.astype(float)
    params = space.params(point)
    settings = {"days": params.pop("days")} if has_clock(space.factory) else {}
    undated = settings and settings["days"] is None and options.calendar is not None
    errors = standard_errors(outcome.curvature, outcome.scatter, outcome.free, layout.real.sum())
    by_name = zip(space.names, errors * space.unit * np.cosh(point), outcome.free, strict=True)
    return assemble(
        space.factory,
        params,
        targets,
        targets.split(outcome.values[layout.real]),
        settings=settings,
        notes=[NO_DATE] if undated else [],
        fixed=[name for name in params if name not in space.free],
        converged=outcome.converged,
        steps=outcome.steps,
        at_bounds=space.at_bounds(point),
        standard_errors={name: float(error) for name, error, free in by_name if free},
        loss=(objective.loss.name, float(objective.loss.scale)),
        doubts=[_DOUBTFUL.format(outcome.doubtful)] if outcome.doubtful else [],
    )
