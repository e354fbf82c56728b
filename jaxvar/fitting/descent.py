"""The optimisation loop: a batch of starts, moved by any optax optimiser."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxvar.core.precision import by_precision, limits
from jaxvar.core.records import Numeric, poison
from jaxvar.fitting.levenberg import damped_step, levenberg_marquardt
from jaxvar.fitting.space import Space
from jaxvar.fitting.targets import Grid, Targets, model_values, values_and_slopes
from jaxvar.methods import Spectral
from jaxvar.methods.base import Method
from jaxvar.models.base import Model

_DEFAULT = levenberg_marquardt()
_PATIENCE = 6


class Outcome(NamedTuple):
    """The best point of the best start, with the model's values for the quotes there."""

    point: np.ndarray
    values: np.ndarray
    loss: float
    converged: bool
    steps: int
    doubtful: int = 0
    """How many of the values a second spectral grid does not confirm."""


class _Problem(NamedTuple):
    space: Space
    grids: list[Grid]
    method: Method
    market: Numeric
    scale: Numeric


class _Verdict(NamedTuple):
    """At each start's point: the squared score, the fall in it still to be had, and the values."""

    loss: Any
    remaining: Any
    values: Any


def descend(
    space: Space,
    points: np.ndarray,
    targets: Targets,
    method: Method,
    optimizer: optax.GradientTransformation | None,
    max_steps: int,
    tolerance: float,
    report: Callable[[float], None],
) -> Outcome | None:
    """Run every start until it converges or is given up. None if no start has a finite score."""
    quick = method.unchecked() if isinstance(method, Spectral) else method
    problem = jax.device_put(_Problem(space, targets.grids, quick, targets.market, targets.scale))
    chosen = _DEFAULT if optimizer is None else optimizer
    points = points.astype(limits().dtype)
    state = jax.device_get(_begin(chosen, points))
    active, losses = np.ones(len(points), bool), [np.full(len(points), np.inf)]
    best: list[Outcome | None] = [None] * len(points)
    floor = by_precision(1e-6, 3e-3) ** 2

    for step in range(1, max_steps + 1):
        evaluations = _evaluate(_models(problem.space, points, active), problem)
        verdict, ahead, state = jax.device_get(
            _advance(chosen, problem, points, state, evaluations)
        )
        loss, remaining, values = verdict
        converged = (
            active
            & (remaining <= tolerance * loss + floor)
            & (loss <= losses[-1] * (1 + tolerance) + floor)
        )
        for i in np.flatnonzero(converged | (active & (loss < losses[-1]))):
            best[i] = Outcome(points[i], values[i], float(loss[i]), bool(converged[i]), step)
        losses.append(np.where(active, np.fmin(loss, losses[-1]), losses[-1]))
        report(float(np.sqrt(losses[-1].min())))

        active &= ~converged & np.isfinite(losses[-1])
        if optimizer is None:
            active &= _promising(losses)
        if not active.any() or (converged & (loss <= floor)).any():
            break
        points = ahead

    # A start that converged is preferred to one that is still moving at the same score.
    final = losses[-1] * [1 - 10 * tolerance * bool(b and b.converged) for b in best]
    winner = best[int(np.argmin(final))]
    if winner and quick is not method:
        only = np.arange(len(points)) == 0
        models = _models(problem.space, np.broadcast_to(winner.point, points.shape), only)
        checked = _evaluate(models, problem._replace(method=jax.device_put(method)))
        winner = winner._replace(doubtful=sum(int(np.isnan(v[0]).sum()) for v, _ in checked))
    return winner and winner._replace(steps=len(losses) - 1)


def _promising(losses: list[np.ndarray]) -> np.ndarray:
    """Starts that have not stalled, and whose pace would catch the leader's score before long."""
    if len(losses) <= 1 + _PATIENCE:
        return np.ones(len(losses[-1]), bool)
    with np.errstate(invalid="ignore"):
        pace = losses[-1 - _PATIENCE] - losses[-1]
    stalled = losses[max(0, len(losses) - 1 - 3 * _PATIENCE)] == losses[-1]
    return ~stalled & (losses[-1] - 5 * pace <= losses[-1].min())


def _evaluate(models: Model, problem: _Problem) -> list[tuple[Array, Array]]:
    """In a joint fit compiling takes longer than all the steps, so it is quick and side by side."""
    if len(problem.grids) == 1:
        hint = "serial" if len(problem.market) <= 2000 else None
        return [values_and_slopes(models, problem.grids[0], problem.method, hint=hint)]
    double = limits().bits == 64

    def in_thread(grid: Grid) -> tuple[Array, Array]:
        with jax.enable_x64(double):
            return values_and_slopes(models, grid, problem.method, hint="quick")

    with ThreadPoolExecutor() as pool:
        return list(pool.map(in_thread, problem.grids))


@jax.jit
def _models(space: Space, points: Array, active: Array) -> Model:
    """The batch of models. A finished start's is NaN, so that the pricers pass over it."""
    return jax.vmap(space.model)(poison(points, active[:, None]))


@functools.partial(jax.jit, static_argnums=0)
def _begin(optimizer: Any, points: Array) -> Any:
    return jax.vmap(optimizer.init)(points)


@functools.partial(jax.jit, static_argnums=0)
def _advance(
    optimizer: Any, problem: _Problem, points: Array, states: Any, evaluations: Any
) -> tuple[_Verdict, Array, Any]:
    space, (low, high) = problem.space, problem.space.box

    def loss_at(x: Array) -> Array:
        model = space.model(x)
        values = jnp.concatenate([model_values(model, g, problem.method) for g in problem.grids])
        return jnp.sum((problem.scale * (values - problem.market)) ** 2)

    def one(x: Array, state: Any, evaluation: Any) -> tuple[_Verdict, Array, Any]:
        values, slopes = (jnp.concatenate(parts) for parts in zip(*evaluation, strict=True))
        chain = jax.jacfwd(lambda x: ravel_pytree(space.model(x))[0])(x)
        residual = problem.scale * (values - problem.market)
        jacobian = problem.scale[:, None] * slopes @ chain
        grad, hessian = 2 * residual @ jacobian, 2 * jacobian.T @ jacobian
        loss = poison(residual @ residual, jnp.isfinite(grad).all())
        # A parameter on a bound, and pushed against it, stays where it is.
        free = ~(((x <= low + 1e-6) & (grad > 0)) | ((x >= high - 1e-6) & (grad < 0)))
        grad, hessian = grad * free, hessian * jnp.outer(free, free)
        remaining = -0.5 * grad @ damped_step(grad, hessian, 1e-2 * loss)
        updates, state = optax.with_extra_args_support(optimizer).update(
            grad,
            state,
            x,
            value=loss,
            grad=grad,
            value_fn=loss_at,
            **_curvature(optimizer, hessian),
        )
        return _Verdict(loss, remaining, values), jnp.clip(x + updates, low, high), state

    with jax.default_matmul_precision("highest"):
        return jax.vmap(one)(points, states, evaluations)


def _curvature(optimizer: Any, hessian: Array) -> dict[str, Array]:
    """optax's line searches refuse an argument that they do not know."""
    return {"hessian": hessian} if optimizer is _DEFAULT else {}
