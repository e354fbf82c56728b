"""A job of any shape, taken a slice at a time, so that one small program serves every shape."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxvar.core.broadcast import SliceLayout
from jaxvar.core.records import Numeric, is_term_structure

_LEAST_WIDTH = 8
"""So many points take hardly longer than one. Each next padded width is twice the last."""


def slice_by_slice(
    function: Callable[[Any, np.ndarray], tuple[Any, ...]], tree: Any, points: Numeric, pads: bool
) -> tuple[np.ndarray, ...]:
    """`over_slices` for concrete arrays, as a loop in Python.

    If it `pads`, a row repeats its last point, which asks nothing new of an adaptive method.
    """
    layout = SliceLayout.of(tree, points)
    structure: Any
    leaves, structure = jax.tree.flatten(tree, is_leaf=is_term_structure)
    varying = layout.varying(leaves, np)
    width = max(_LEAST_WIDTH, 2 ** math.ceil(math.log2(layout.width))) if pads else layout.width
    rows = layout.rows(points, np).take(np.arange(width), axis=1, mode="clip")

    def fields(index: int) -> Any:
        scalars = {i: values[index] for i, values in varying.items()}
        return structure.unflatten(scalars.get(i, leaf) for i, leaf in enumerate(leaves))

    results = [function(fields(index), row) for index, row in enumerate(rows)]
    tables = (np.stack(parts)[:, : layout.width] for parts in zip(*results, strict=True))
    return tuple(layout.restored(table, np) for table in tables)
