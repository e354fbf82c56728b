"""Skipping work that no element needs, also under vmap."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxvar.core.records import Numeric


@jax.custom_batching.custom_vmap
def _anywhere(mask: Array) -> Array:
    """Whether any element of any batch is true. A batched answer would turn `cond` into `where`."""
    return mask.any()


_anywhere.def_vmap(lambda size, batched, mask: (_anywhere(mask), False))


def if_any(mask: Array, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, or zeros of that shape if `mask` is false everywhere."""
    seen: list[Any] = []  # the result's types, so that the function is traced only once

    def work(*arguments: Any) -> Any:
        result = function(*arguments)
        seen.append(jax.tree.map(jax.typeof, result))
        return result

    def zeros(*arguments: Any) -> Any:
        types = seen[0] if seen else jax.eval_shape(function, *arguments)
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), types)

    return lax.cond(_anywhere(mask), work, zeros, *arguments)


def up_to(count: Numeric, most: int | None, step: Callable[[Any, Any], Any], state: Any) -> Any:
    """`fori_loop` over `count` steps. Given the `most` that there are, its length is fixed."""
    if most is None or isinstance(count, int):
        return lax.fori_loop(0, count, step, state)

    def if_wanted(index: Array, old: Any) -> Any:
        return jax.tree.map(lambda a, b: jnp.where(index < count, a, b), step(index, old), old)

    return lax.fori_loop(0, most, if_wanted, state)


def repeat(count: Array, step: Callable[[Any], Any], state: Any, radices: tuple[int, ...]) -> Any:
    """`step`, `count` times in each element, up to the product of `radices`.

    Unlike a while loop it can be run backwards. It is a nest of loops of fixed length, one for
    each radix, and blocks of steps that no element needs are skipped.
    """

    def block(remaining: Array, state: Any, radices: tuple[int, ...]) -> Any:
        if not radices:
            new = step(state)
        else:
            stride = math.prod(radices[1:])

            def run(state: Any) -> Any:
                def part(state: Any, k: Array) -> tuple[Any, None]:
                    return block(remaining - k * stride, state, radices[1:]), None

                return lax.scan(part, state, jnp.arange(radices[0]))[0]

            new = if_any(remaining > 0, run, state)
        return jax.tree.map(lambda a, b: jnp.where(remaining > 0, a, b), new, state)

    return block(count, state, radices)
