"""How many copies of a computation fit in memory, judged from its trace."""

import collections
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.extend import core

from jaxvar.core import platform

_LOOPS = ("while", "scan")


def batch_size(most: int, function: Callable[..., Any], *arguments: Any) -> int:
    """How many calls like `function(*arguments)` to run at once: from 1 up to `most`.

    A function that is under `jax.jit` is traced only once, for this and for the batch.
    """
    allowed = platform.choices().batch_bytes
    if allowed is None or most == 1:
        return most
    needed = peak_bytes(jax.make_jaxpr(function)(*arguments).jaxpr)
    return max(1, min(most, allowed // max(needed, 1)))


def peak_bytes(jaxpr: core.Jaxpr) -> int:
    """The most that the arrays which a program makes take at one time, if none is fused away."""
    last_use = {
        variable: index
        for index, equation in enumerate(jaxpr.eqns)
        for variable in equation.invars
        if isinstance(variable, core.Var)
    }
    last_use |= {v: len(jaxpr.eqns) for v in jaxpr.outvars if isinstance(v, core.Var)}
    freed: collections.Counter[int] = collections.Counter()
    live = peak = 0
    for index, equation in enumerate(jaxpr.eqns):
        before = live
        for variable in equation.outvars:
            live += _bytes(variable)
            freed[last_use.get(variable, index)] += _bytes(variable)
        inner = max(map(peak_bytes, _inner_programs(equation)), default=0)
        # A loop holds its old state beside the new one.
        peak = max(peak, live, inner + (live if equation.primitive.name in _LOOPS else before))
        live -= freed[index]
    return peak


def _inner_programs(equation: core.JaxprEqn) -> Iterator[core.Jaxpr]:
    for value in equation.params.values():
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, core.Jaxpr | core.ClosedJaxpr):
                yield item.jaxpr if isinstance(item, core.ClosedJaxpr) else item


def _bytes(variable: core.Var) -> int:
    array: Any = variable.aval
    return array.size * array.dtype.itemsize if hasattr(array, "dtype") else 0
