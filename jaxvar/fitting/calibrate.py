"""Calibration to index options, VIX options and VIX futures."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from jaxvar.core.errors import JaxvarError, JaxvarWarning, located, require_known
from jaxvar.core.precision import by_precision, warn_if_single
from jaxvar.core.records import Condition, Domain, TermStructure, as_numbers, require, require_count
from jaxvar.fitting.fit import Fit
from jaxvar.fitting.objective import Objective, pricer, standard_errors
from jaxvar.fitting.quote_rows import CellLayout, lay_out
from jaxvar.fitting.selection import Selection
from jaxvar.fitting.space import Space, build_space
from jaxvar.fitting.targets import WEIGHTS, Loss, Targets, gather_targets
from jaxvar.market.quotes import Quotes
from jaxvar.methods import Spectral
from jaxvar.models.base import ModelFactory

if TYPE_CHECKING:
    import optax

    from jaxvar.fitting.descent import Outcome

_Label = TypeVar("_Label")
_STARTS = 8
_BAR = "calibrating: step {n_fmt}{postfix} [{elapsed}]"
_DOUBTFUL = (
    "the spectral grid misses its accuracy for {} of the fitted quotes; "
    "calibrate again from this fit with method=jv.methods.Spectral(nodes=96)"
)


def calibrate(
    model: ModelFactory,
    vanilla: Quotes | None = None,
    vix: Quotes | None = None,
    futures: Quotes | Mapping[float, float] | None = None,
    *,
    swaps: Mapping[float, float] | None = None,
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
        swaps: Fair variances by maturity, of continuously sampled swaps. Their errors are in vol
            points, and add a fourth term to the score.
        start: Starting values of some or all parameters. A `Piecewise` has its values fitted.
        fixed: Parameters that keep these values.
        bounds: `(low, high)` by parameter, in place of the wide defaults.
        starts: How many starts to run as one batch: 8, or 1 if `start` is given. A lone `start`
            that ends on a bound is followed by a mid-range one, and the better fit is kept.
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
    """
    options = dict(locals())
    day = {name: options.pop(name) for name in WEIGHTS}
    return dict(fit_days(options.pop("model"), {None: day}, options))[None]


def calibrate_series(
    model: ModelFactory, days: Mapping[_Label, Mapping[str, Any]], **options: Any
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


class _Options(NamedTuple):
    start: Any
    fixed: Any
    bounds: Any
    starts: Any
    selection: Any
    weights: Any
    weighting: str
    loss: str
    loss_scale: float
    optimizer: Any
    max_steps: Any
    tolerance: Any
    seed: int
    progress: bool | None
    method: Spectral | None

    def completed(self) -> "_Options":
        optimizer, tolerance = self.optimizer, self.tolerance
        tolerance = (
            by_precision(1e-6, 1e-3) if tolerance is None else as_numbers("tolerance", tolerance)
        )
        require(Condition("tolerance", tolerance, Domain(0.0, 0.1, open=True)), "calibrate")
        if optimizer is not None and not hasattr(optimizer, "update"):
            raise JaxvarError(
                f"optimizer must be an optax optimiser, such as optax.adam(0.05), not {optimizer!r}"
            )
        return self._replace(
            start=self.start or {},
            fixed=self.fixed or {},
            bounds=self.bounds or {},
            weights=self.weights or {},
            starts=_count("starts", self.starts, 1 if self.start else _STARTS),
            max_steps=_count("max_steps", self.max_steps, 200 if optimizer is None else 2000),
            seed=_count("seed", self.seed, 0, least=0),
            selection=self.selection or Selection(),
            tolerance=tolerance,
        )


def fit_days(
    factory: ModelFactory, days: Mapping[Any, Mapping[str, Any]], options: Mapping[str, Any]
) -> Iterator[tuple[Any, Fit]]:
    """Each day's label and fit, as soon as it is found."""
    # optax and tqdm take a while to import, and pricing needs neither.
    from jaxvar.core.progress import progress_bar
    from jaxvar.fitting.descent import descend

    warn_if_single()
    require_known("option", options, _Options._fields)
    defaults = inspect.signature(calibrate).parameters
    o = _Options(
        *(options.get(name, defaults[name].default) for name in _Options._fields)
    ).completed()
    loss = Loss(o.loss, o.loss_scale)
    space, points, middle = build_space(factory, o.start, o.fixed, o.bounds, o.starts, o.seed)
    first, targets = space.model(points[0]), {}
    for label, surfaces in days.items():
        with located(label):
            targets[label] = gather_targets(surfaces, o.selection, o.weights, o.weighting)
        if not first.has_index and targets[label].quotes.keys() & {"vanilla", "swaps"}:
            raise JaxvarError(
                f"{first.label} describes the VIX alone, so it fits only vix and futures"
            )

    last = None
    for (label, day), layout in zip(targets.items(), lay_out(list(targets.values())), strict=True):
        objective = Objective.of(space, day, layout, pricer(first, o.method), loss)
        with progress_bar(o.progress, bar_format=_BAR) as bar:
            search = functools.partial(
                descend,
                objective,
                optimizer=o.optimizer,
                max_steps=o.max_steps,
                tolerance=o.tolerance,
                report=functools.partial(_report, bar),
            )
            outcome = _best(search, space, points, middle, last, o)
        if outcome is None:
            with located(label):
                raise JaxvarError(
                    f"no start gives every quote a finite value; the first is {first}"
                )
        fit, last = _fit(objective, day, layout, outcome), outcome.point
        doubts = [_DOUBTFUL.format(outcome.doubtful)] * bool(outcome.doubtful)
        for message in fit.warnings + doubts:
            warnings.warn(
                message if label is None else f"{label}: {message}", JaxvarWarning, stacklevel=3
            )
        yield label, fit


def _report(bar: Any, score: float) -> None:
    bar.set_postfix_str(f"score {score:.4g}", refresh=False)
    bar.update()


def _best(
    search: Callable[[np.ndarray], "Outcome | None"],
    space: Space,
    points: np.ndarray,
    middle: np.ndarray,
    last: np.ndarray | None,
    options: _Options,
) -> "Outcome | None":
    """A start of NaN takes no part, and keeps the batch in the shape that is compiled."""

    def better(old: "Outcome | None", new: "Outcome | None") -> "Outcome | None":
        if old is None or new is None:
            return old or new
        wins = new.loss < old.loss * (1 - 10 * options.tolerance) or (
            new.converged and not old.converged and new.loss <= old.loss
        )
        return new._replace(steps=old.steps + new.steps) if wins else old

    warm = None if last is None else search(np.vstack([last, np.nan * points[1:]]))
    if warm and warm.converged:
        return warm
    outcome = search(points)
    # A bound can be a trap: at eps = 0, say, rho has no effect and cannot change its sign.
    lone = options.start and len(points) == 1
    if lone and outcome and outcome.converged and space.at_bounds(outcome.point):
        outcome = better(outcome, search(middle[None]))
    return better(warm, outcome)


def _fit(objective: Objective, targets: Targets, layout: CellLayout, outcome: "Outcome") -> Fit:
    space, point = objective.space, outcome.point.astype(float)
    params, values = space.params(point), targets.split(outcome.values[layout.real].astype(float))
    errors = standard_errors(outcome.curvature, outcome.scatter, outcome.free, layout.real.sum())
    return Fit(
        model=space.factory(**params),
        params={k: v if isinstance(v, TermStructure) else float(v) for k, v in params.items()},
        fixed=[name for name in params if name not in space.free],
        converged=outcome.converged,
        steps=outcome.steps,
        at_bounds=space.at_bounds(point),
        weights=targets.weights,
        quotes={
            name: {**columns, "model": values[name]} for name, columns in targets.quotes.items()
        },
        synthetic=targets.synthetic,
        standard_errors={
            name: float(error)
            for name, error, free in zip(
                space.names, errors * space.unit * np.cosh(point), outcome.free, strict=True
            )
            if free
        },
        loss=(objective.loss.name, float(objective.loss.scale)),
        factory=space.factory,
    )


def _count(name: str, value: int | None, default: int, least: int = 1) -> int:
    if value is not None:
        require_count(name, value, least)
    return default if value is None else int(value)
