"""The one compiled program of a sweep, and the sizes of the work that it takes."""

import functools
import math
import os
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from jaxvar.core import devices, platform
from jaxvar.core.broadcast import common_shape
from jaxvar.core.errors import JaxvarError
from jaxvar.core.jitting import cpu_settings
from jaxvar.core.precision import limits
from jaxvar.sweeps.revaluation import Revaluation, ScenarioValue

AXIS = "scenarios"
_MOST_ROWS, _CHUNKS = 2**14, 100
_COPIES = 8
"""How often a chunk's rows are held, on their way from the device to a file."""


class Program(NamedTuple):
    """It takes up to `rounds` rounds of scenarios, in each of which a device takes one `block`.

    A scenario's block is the same however many devices there are, and so are its last digits.
    """

    job: Revaluation
    mesh: Mesh
    compiled: Any
    block: int
    rounds: int

    @classmethod
    def of(cls, job: Revaluation, mesh: Mesh, count: int, memory: float) -> "Program":
        """It is compiled again only if the compiler finds that a block needs too much memory."""
        row = 8 * _COPIES * (len(job.factors) + len(job.names) + len(job.totals) + 8)
        lanes, block = _lanes(mesh), _usual_block(job, count)
        while True:
            rows = min(_MOST_ROWS, memory / 2 / lanes / row)
            rounds = max(1, int(rows // (block * mesh.size)))
            compiled = _compile(job, mesh, (rounds, mesh.size, block, len(job.factors)))
            analysis = compiled.memory_analysis()  # a backend may have none
            needed = lanes * (analysis.temp_size_in_bytes if analysis else 0)
            needed += lanes * row * rounds * block * mesh.size
            if needed <= memory:
                return cls(job, mesh, compiled, block, rounds)
            if block == 1:
                raise JaxvarError(f"one scenario needs memory = {needed / 1e9:.2g} GB or more")
            block = max(1, block >> math.ceil(math.log2(2 * needed / memory)))

    @property
    def capacity(self) -> int:
        return self.rounds * self.mesh.size * self.block

    @property
    def lanes(self) -> int:
        """How many chunks may be under way at once."""
        return _lanes(self.mesh)

    def chunk_size(self, count: int) -> int:
        """Whole rounds, and about a hundredth of the sweep, which is all that a crash can cost."""
        width = self.mesh.size * self.block
        return min(self.capacity, width * math.ceil(count / _CHUNKS / width))

    def __call__(self, scenarios: np.ndarray) -> ScenarioValue:
        starts = range(0, len(scenarios), self.capacity)
        parts = [self._run(scenarios[start : start + self.capacity]) for start in starts]
        return ScenarioValue(*map(np.concatenate, zip(*parts, strict=True)))

    def _run(self, scenarios: np.ndarray) -> list[np.ndarray]:
        count, width = scenarios.shape
        rows = np.full((self.capacity, width), np.nan, limits().dtype)
        with np.errstate(over="ignore"):  # too large for 32 bits is flagged like any inf
            rows[:count] = scenarios
        rows = rows.reshape(self.rounds, self.mesh.size, self.block, width)
        used = np.int32(-(-count // (self.mesh.size * self.block)))
        result = devices.run(self.compiled, self.mesh, self.job, rows, used)
        return [part.swapaxes(0, 1).reshape(-1, *part.shape[3:])[:count] for part in result]


def _lanes(mesh: Mesh) -> int:
    """A CPU is one device to JAX, and a chunk keeps one of its cores busy."""
    if mesh.size > 1 or not platform.is_cpu():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 16)


def _usual_block(job: Revaluation, count: int) -> int:
    """Enough maturities at once to fill a CPU's cache, or an accelerator."""
    slices = max(
        math.prod(common_shape(group.contract._with(strike=None))[1:]) for group in job.groups
    )
    wanted = platform.choices().sweep_slices / min(slices, 10)
    return 2 ** math.floor(math.log2(min(wanted, max(count / 16, 1))))


def _compile(job: Revaluation, mesh: Mesh, shape: tuple[int, ...]) -> Any:
    rows, used = jax.ShapeDtypeStruct(shape, limits().dtype), jax.ShapeDtypeStruct((), np.int32)
    with jax.set_mesh(mesh):
        return _jitted(mesh).lower(job, rows, used).compile()


@functools.cache
def _jitted(mesh: Mesh) -> Any:
    return jax.jit(devices.on_each(valuations, mesh), compiler_options=cpu_settings("serial"))


def valuations(job: Revaluation, scenarios: Array, used: Array) -> ScenarioValue:
    """Of the first `used` rounds. The result's axes are the device, the round and the block."""
    own, value = (
        scenarios[:, devices.place(AXIS)[0]],
        jax.jit(jax.vmap(Revaluation.value, (None, 0))),
    )

    def add(index: Array, found: ScenarioValue) -> ScenarioValue:
        return jax.tree.map(lambda old, new: old.at[index].set(new), found, value(job, own[index]))

    shapes = jax.eval_shape(value, job, own[0])
    none = jax.tree.map(lambda leaf: jnp.zeros((len(own), *leaf.shape), leaf.dtype), shapes)
    return devices.gathered(lax.fori_loop(0, used, add, none), AXIS)
