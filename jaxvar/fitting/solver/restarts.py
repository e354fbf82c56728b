"""Which starts a calibration descends from, and which outcome it keeps."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxvar.core.progress import progress_bar
from jaxvar.fitting.solver.descent import SAME_LOSS, Outcome, descend
from jaxvar.fitting.solver.objective import Objective
from jaxvar.fitting.solver.options import SolverOptions
from jaxvar.fitting.solver.space import Space, Starts

_BAR = "calibrating: step {n_fmt}{postfix} [{elapsed}]"


def best_outcome(
    objective: Objective, starts: Starts, last: np.ndarray | None, options: SolverOptions
) -> Outcome | None:
    """From the `last` day's fit if there is one and that converges, or else from the starts."""
    with progress_bar(options.progress, bar_format=_BAR) as bar:
        search = functools.partial(
            descend,
            objective,
            optimizer=options.optimizer,
            max_steps=options.max_steps,
            tolerance=options.tolerance,
            report=functools.partial(_report, bar),
        )
        # A start of NaN takes no part, and keeps the batch in the shape that is compiled.
        warm = None if last is None else search(np.vstack([last, np.nan * starts.points[1:]]))
        if warm and warm.converged:
            return warm
        return _better(warm, _afresh(search, objective.space, starts, options), options.tolerance)


def _afresh(
    search: Callable[[np.ndarray], Outcome | None],
    space: Space,
    starts: Starts,
    options: SolverOptions,
) -> Outcome | None:
    outcome = search(starts.points)
    # A bound can be a trap: at eps = 0, say, rho has no effect and cannot change its sign.
    lone = options.start and len(starts.points) == 1
    if lone and outcome and outcome.converged and space.at_bounds(outcome.point):
        return _better(outcome, search(starts.middle[None]), options.tolerance)
    return outcome


def _better(old: Outcome | None, new: Outcome | None, tolerance: float) -> Outcome | None:
    if old is None or new is None:
        return old or new
    wins = new.loss < old.loss * (1 - SAME_LOSS * tolerance) or (
        new.converged and not old.converged and new.loss <= old.loss
    )
    return new._replace(steps=old.steps + new.steps) if wins else old


def _report(bar: Any, score: float) -> None:
    bar.set_postfix_str(f"score {score:.4g}", refresh=False)
    bar.update()
