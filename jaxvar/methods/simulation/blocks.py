"""Paths in blocks. A block has its own draws, so a key's paths are the same on every platform,
however many blocks move together and however many devices share them."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core import devices, platform
from jaxvar.core.memory import batch_size
from jaxvar.methods.simulation.statistics import SampleMoments

BLOCK = 8192
"""The most paths in a block. They fit a CPU's cache. To change it would change every draw."""


def in_blocks(sides: int, samples: int, size: int = BLOCK) -> tuple[int, tuple[int, int]]:
    """How many equal blocks of at most about `size` paths hold these, and the shape of one."""
    blocks = math.ceil(samples * sides / size)
    return blocks, (sides, math.ceil(samples / blocks))


def over_blocks(moments: Callable[[Array], SampleMoments], blocks: int, axis: str) -> SampleMoments:
    """The `moments` of the blocks with each number below `blocks`, pooled.

    The devices along the axis take blocks in turn.
    """
    device, count = devices.place(axis)
    moments, own, first = jax.jit(moments), math.ceil(blocks / count), np.zeros((), np.int32)
    turns = math.ceil(own / batch_size(min(own, platform.choices().path_blocks), moments, first))
    together = math.ceil(own / turns)

    def add(turn: Array, sample: SampleMoments) -> SampleMoments:
        numbers = ((turn * together + np.arange(together)) * count + device).astype(np.int32)
        sizes = (numbers < blocks).astype(float)
        if together == 1:
            new = moments(numbers[0])
        else:
            new = SampleMoments.pooled(jax.vmap(moments)(numbers), sizes)
        return sample.merged(new, turn * together, sizes.sum())

    none = jax.tree.map(jnp.zeros_like, jax.eval_shape(moments, first))
    parts = devices.gathered(lax.fori_loop(0, turns, add, none), axis)
    return SampleMoments.pooled(parts, np.bincount(np.arange(blocks) % count, minlength=count))
