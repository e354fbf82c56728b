"""The optimisation loop: a batch of starts, moved by any optax optimiser."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import poison
from jaxvar.fitting.solver.levenberg import damped_step, levenberg_marquardt
from jaxvar.fitting.solver.objective import Objective, evaluate, linearised, models_at
from jaxvar.methods import Spectral

_DEFAULT = levenberg_marquardt()
_PATIENCE = 6
"""The steps over which a start's progress is measured."""
_STALLED = 3 * _PATIENCE
"""A start that has gained nothing in this many steps is given up."""
_OPTIMISM = 5
"""So is one that would not catch the leader even with this many times its recent progress."""
_ON_BOUND = 1e-6
"""In the coordinates of the space: what rounding leaves between a clipped point and its bound."""
_TEST_DAMPING = 1e-2
"""As a share of the loss, in the step that tests convergence: a flat direction promises nothing."""
SAME_LOSS = 10
"""Losses within this many tolerances of each other are taken as equal."""


class Outcome(NamedTuple):
    """The best point of the best start, with the model's values for the quotes there."""

    point: np.ndarray
    values: np.ndarray
    loss: float
    converged: bool
    steps: int
    free: np.ndarray
    """Which coordinates are not held by a bound."""
    curvature: np.ndarray
    scatter: np.ndarray
    """JᵀJ, and the like sum with each quote's row times its residual."""
    doubtful: int = 0
    """How many of the values a second spectral grid does not confirm."""


class _Verdict(NamedTuple):
    """At each start's point: the loss, the fall in it still to be had, and more for `Outcome`."""

    loss: Any
    remaining: Any
    values: Any
    geometry: Any


def descend(
    objective: Objective,
    points: np.ndarray,
    optimizer: optax.GradientTransformation | None,
    max_steps: int,
    tolerance: float,
    report: Callable[[float], None],
) -> Outcome | None:
    """Run every start until it converges or is given up. None if no start has a finite score."""
    problem = jax.device_put(objective.unchecked())
    chosen = _DEFAULT if optimizer is None else optimizer
    points = points.astype(limits().dtype)
    state = jax.device_get(_begin(chosen, points))
    active, losses = np.isfinite(points).all(1), [np.full(len(points), np.inf)]
    best: list[Outcome | None] = [None] * len(points)
    floor = by_precision(1e-6, 3e-3) ** 2  # a score this small is the pricer's own error

    for step in range(1, max_steps + 1):
        evaluations = evaluate(models_at(problem.space, points, active), problem)
        verdict, ahead, state = jax.device_get(
            _advance(chosen, problem, points, state, evaluations)
        )
        loss, remaining, values, geometry = verdict
        converged = (
            active
            & (remaining <= tolerance * loss + floor)
            & (loss <= losses[-1] * (1 + tolerance) + floor)
        )
        for i in np.flatnonzero(converged | (active & (loss < losses[-1]))):
            ending = float(loss[i]), bool(converged[i]), step
            best[i] = Outcome(points[i], values[i], *ending, *(x[i] for x in geometry))
        losses.append(np.where(active, np.fmin(loss, losses[-1]), losses[-1]))
        report(float(np.sqrt(losses[-1].min())))

        active &= ~converged & np.isfinite(losses[-1])
        if optimizer is None:
            active &= _promising(losses)
        if not active.any() or (converged & (loss <= floor)).any():
            break
        points = ahead

    winner = _winner(best, losses[-1], tolerance)
    if winner is None:
        return None
    return winner._replace(steps=step, doubtful=_doubtful(objective, winner.point, len(points)))


def _winner(best: list[Outcome | None], losses: np.ndarray, tolerance: float) -> Outcome | None:
    """A start that converged is preferred to one that is still moving at the same score."""
    converged = np.array([outcome is not None and outcome.converged for outcome in best])
    return best[int(np.argmin(np.where(converged, 1 - SAME_LOSS * tolerance, 1) * losses))]


def _doubtful(objective: Objective, point: np.ndarray, starts: int) -> int:
    """How many of the values at a point a second spectral grid does not confirm."""
    if not isinstance(objective.method, Spectral):
        return 0
    objective = jax.device_put(objective)
    models = models_at(objective.space, np.tile(point, (starts, 1)), np.arange(starts) == 0)
    return sum(int(np.isnan(values[0]).sum()) for values, _ in evaluate(models, objective))


def _promising(losses: list[np.ndarray]) -> np.ndarray:
    """Starts that have not stalled, and whose progress would catch the leader before long."""
    if len(losses) <= 1 + _PATIENCE:
        return np.ones(len(losses[-1]), bool)
    with np.errstate(invalid="ignore"):
        progress = losses[-1 - _PATIENCE] - losses[-1]
    stalled = losses[max(0, len(losses) - 1 - _STALLED)] == losses[-1]
    return ~stalled & (losses[-1] - _OPTIMISM * progress <= losses[-1].min())


@functools.partial(jax.jit, static_argnums=0)
def _begin(optimizer: Any, points: Array) -> Any:
    return jax.vmap(optimizer.init)(points)


@functools.partial(jax.jit, static_argnums=0)
def _advance(
    optimizer: Any, problem: Objective, points: Array, states: Any, evaluations: Any
) -> tuple[_Verdict, Array, Any]:
    low, high = problem.space.box

    def one(x: Array, state: Any, evaluation: Any) -> tuple[_Verdict, Array, Any]:
        values, residual, jacobian = linearised(problem, x, evaluation)
        grad, hessian = 2 * residual @ jacobian, 2 * jacobian.T @ jacobian
        loss = poison(residual @ residual, jnp.isfinite(grad).all())
        # A parameter on a bound, and pushed against it, stays where it is.
        free = ~(((x <= low + _ON_BOUND) & (grad > 0)) | ((x >= high - _ON_BOUND) & (grad < 0)))
        grad, hessian = grad * free, hessian * jnp.outer(free, free)
        remaining = -0.5 * grad @ damped_step(grad, hessian, _TEST_DAMPING * loss)
        updates, state = optax.with_extra_args_support(optimizer).update(
            grad,
            state,
            x,
            value=loss,
            grad=grad,
            value_fn=problem.loss_at,
            **_curvature(optimizer, hessian),
        )
        geometry = free, hessian / 2, jacobian.T @ (residual[:, None] ** 2 * jacobian)
        return _Verdict(loss, remaining, values, geometry), jnp.clip(x + updates, low, high), state

    with jax.default_matmul_precision("highest"):
        return jax.vmap(one)(points, states, evaluations)


def _curvature(optimizer: Any, hessian: Array) -> dict[str, Array]:
    """optax's line searches refuse an argument that they do not know."""
    return {"hessian": hessian} if optimizer is _DEFAULT else {}
