"""The dynamics of a model's first factor: a diffusion, and jumps of exponential size."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from jaxvar.core.records import Numeric
from jaxvar.models.steps import Move, State, Step, count_score
from jaxvar.numerics.random.noise import Noise


class Dynamics(NamedTuple):
    """dy = drift(y) dt + diffusion(y) dW, between jumps."""

    drift: Callable[[Array], Numeric]
    diffusion: Callable[[Array], Numeric]


class Jump(NamedTuple):
    """At the `rate(y)`, y moves by `sign` times an exponential variable of mean `size`."""

    rate: Callable[[Array], Numeric]
    size: Numeric
    sign: int = 1


def between_jumps(jump: Step, diffuse: Step) -> Step:
    """Half a step's jumps on each side of the diffusion, which cancels the first-order bias."""

    def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
        state, before = jump(state, start, h / 2, noise)
        state, between = diffuse(state, start, h, noise)
        state, after = jump(state, start, h / 2, noise)
        return state, before.plus(between).plus(after)

    return step


def jumping(jumps: tuple[Jump, ...]) -> Step:
    """The step of these jumps alone."""

    def step(state: State, start: Numeric, h: Numeric, noise: Noise) -> tuple[State, Move]:
        y, score = state[0], 0
        for rate, size, sign in jumps:
            mean = rate(state[0]) * h
            count, total = noise.poisson_sums(mean, Noise.exponential)
            y, score = y + sign * size * total, score + count_score(count, mean)  # type: ignore[assignment]
        return (y, *state[1:]), Move(score=score)

    return step
