"""Run a function of one maturity and many strikes over arrays of any shape."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core import platform
from jaxvar.core.errors import JaxvarError
from jaxvar.core.memory import batch_size
from jaxvar.core.records import Numeric, is_term_structure


def common_shape(tree: Any) -> tuple[int, ...]:
    """The shape that the leaves broadcast to, term structures aside."""
    leaves = jax.tree.leaves_with_path(tree, is_leaf=is_term_structure)
    shapes = [(path, np.shape(leaf)) for path, leaf in leaves if not is_term_structure(leaf)]
    try:
        return np.broadcast_shapes(*(shape for _, shape in shapes))
    except ValueError:
        named = [f"{jax.tree_util.keystr(p[-1:], simple=True)} {s}" for p, s in shapes if s]
        raise JaxvarError(f"these shapes do not broadcast together: {', '.join(named)}") from None


def over_slices(function: Callable[[Any, Array], Any], tree: Any, points: Numeric) -> Any:
    """Broadcast `function(tree of scalars, vector of points)` over array leaves and points.

    Axes along which only the points vary stay in one call, so they share its work. Each leaf of
    the result has the full broadcast shape, then any axes of its own.
    Memory is bounded by taking slices in batches.
    """
    shape = common_shape({"fields": tree, "strike": points})
    outer = np.broadcast_shapes(common_shape(tree), (1,) * len(shape))
    order = sorted(range(len(shape)), key=lambda axis: outer[axis] == 1)
    slices, width = (
        math.prod(outer),
        math.prod(n for n, m in zip(shape, outer, strict=True) if m == 1),
    )
    if 0 in shape:
        raise JaxvarError(f"there is nothing to compute: the arrays have shape {shape}")

    structure: Any
    leaves, structure = jax.tree.flatten(tree, is_leaf=is_term_structure)
    varying = {
        i: jnp.broadcast_to(leaf, outer).reshape(slices)
        for i, leaf in enumerate(leaves)
        if not is_term_structure(leaf) and np.ndim(leaf)
    }

    def one_slice(values: dict[int, Array], row: Array) -> Any:
        result = function(structure.unflatten(values.get(i, v) for i, v in enumerate(leaves)), row)
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (width, *leaf.shape[1:])), result)

    def restore(leaf: Array) -> Array:
        extra = leaf.shape[2:]
        leaf = leaf.reshape([*(shape[axis] for axis in order), *extra])
        return jnp.moveaxis(leaf, range(len(order)), order)

    rows = jnp.broadcast_to(points, shape).transpose(order).reshape(slices, width)
    choices = platform.choices()
    most = choices.few_slices if slices <= platform.SMALL_JOB else choices.most_slices
    return jax.tree.map(restore, in_batches(one_slice, most, varying, rows))


def in_batches(function: Callable[..., Any], most: int, *arguments: Any) -> Any:
    """`vmap`, in batches of at most so many, and of no more than the platform's bytes.

    The batches are equal, so that the function is compiled once.
    """
    n, first = len(arguments[-1]), functools.partial(jax.tree.map, lambda leaf: leaf[0])
    if n == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(*first(arguments)))
    if platform.choices().batch_bytes is not None:
        function = jax.jit(function)
        most = batch_size(most, function, *first(arguments))
    if most == 1:
        return lax.map(lambda row: function(*row), arguments)
    batches = math.ceil(n / most)
    if batches == 1:
        return jax.vmap(function)(*arguments)
    index = np.minimum(np.arange(batches * math.ceil(n / batches)), n - 1).reshape(batches, -1)
    batched = jax.tree.map(lambda leaf: leaf[index], arguments)
    result = lax.map(lambda batch: jax.vmap(function)(*batch), batched)
    return jax.tree.map(lambda leaf: leaf.reshape(index.size, *leaf.shape[2:])[:n], result)


class Rows(NamedTuple):
    """Items laid out in rows of one key each.

    `items[r, c]` is the item in a cell, and `cells[i]` the flat cell of item i. Spare cells
    repeat the row's last item.
    """

    items: np.ndarray
    cells: np.ndarray


def rows_by_key(keys: np.ndarray, width: int) -> Rows:
    """Group items with equal keys into rows of `width`, in their given order."""
    order = np.argsort(keys, kind="stable")
    _, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
    rows = -(-counts // width)
    first_cell = (np.cumsum(rows) - rows) * width
    cells = np.empty_like(order)
    cells[order] = np.arange(len(keys)) + np.repeat(first_cell - first, counts)
    position = np.arange(rows.sum() * width) + np.repeat(first - first_cell, rows * width)
    position = np.minimum(position, np.repeat(first + counts - 1, rows * width))
    return Rows(order[position].reshape(-1, width), cells)
