"""Sharing one kind of work, named by an `axis`, among devices.

Every device gets all the inputs, takes its own part of the work, and ends with all the results.
"""

import contextlib
import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, PartitionSpec

from jaxvar.core import compat
from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Numeric

_ONE_AT_A_TIME = threading.Lock()
"""Two programs that each wait for all the devices could each hold some of them."""


def mesh_for(axis: str, every_host: bool = False) -> Mesh:
    """The devices that the caller chose with `jax.set_mesh`, or else this host's or all."""
    chosen = compat.get_mesh()
    usual = jax.devices() if every_host else jax.local_devices()
    return Mesh(np.ravel(usual if chosen.empty else chosen.devices), (axis,))


def on_each(function: Callable[..., Any], mesh: Mesh) -> Callable[..., Any]:
    """The function, with the mesh's axis bound for `place`, `gathered` and `shared_out`."""
    if mesh.size == 1:
        return function
    whole = PartitionSpec()
    return jax.shard_map(function, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)


def run(program: Callable[..., Any], mesh: Mesh, *arguments: Any) -> Any:
    """A program that was made `on_each` device of the mesh, from and to the host's memory."""
    if mesh.size == 1:
        with jax.set_mesh(mesh):
            return jax.device_get(program(*arguments))
    arguments = jax.device_get(arguments)
    require_same(mesh, "arguments", arguments)
    with _ONE_AT_A_TIME, jax.set_mesh(mesh), _noting_a_lost_host():
        return jax.device_get(program(*arguments))


def place(axis: str) -> tuple[Numeric, int]:
    """Which device this is, and how many there are; the only one, if the axis is not bound."""
    if axis not in jax.sharding.get_abstract_mesh().manual_axes:
        return 0, 1
    return lax.axis_index(axis), lax.axis_size(axis)


def gathered(tree: Any, axis: str) -> Any:
    """Every device's arrays, along a new first axis."""
    if place(axis)[1] == 1:
        return jax.tree.map(lambda leaf: leaf[None], tree)
    return lax.all_gather(tree, axis)


def shared_out(function: Callable[[Any], Any], rows: Any, axis: str) -> Any:
    """A function of a batch of rows, which are dealt out in turn. NaNs fill the last round."""
    device, devices = place(axis)
    if devices == 1:
        return function(rows)
    count = len(jax.tree.leaves(rows)[0])
    own = device + devices * np.arange(-(-count // devices))

    def restore(leaf: Array) -> Array:
        return leaf.swapaxes(0, 1).reshape(-1, *leaf.shape[2:])[:count]

    part = jax.tree.map(lambda leaf: jnp.take(leaf, own, axis=0, mode="fill"), rows)
    return jax.tree.map(restore, gathered(function(part), axis))


def require_same(mesh: Mesh, what: str, tree: Any) -> None:
    """Hosts that share work must have been given the same, or their results would be mixed."""
    if mesh.is_multi_process:
        data = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(tree))
        digests = _from_each_host(np.frombuffer(hashlib.sha256(data).digest(), np.uint8))
        if (digests != digests[0]).any():
            raise JaxvarError(f"the hosts were given different {what}")


def from_first_host(data: bytes) -> bytes:
    size = int(_from_each_host(np.array(len(data), np.int32))[0])
    padded = data[:size].ljust(1 << size.bit_length())  # few shapes, so few compilations
    return _from_each_host(np.frombuffer(padded, np.uint8))[0].tobytes()[:size]


def _from_each_host(array: np.ndarray) -> np.ndarray:
    with compat.no_mesh(), _noting_a_lost_host():
        return multihost_utils.process_allgather(array)


@contextlib.contextmanager
def _noting_a_lost_host() -> Iterator[None]:
    try:
        yield
    except (ValueError, jax.errors.JaxRuntimeError) as error:
        if not re.search("(Gloo|NCCL).* failed", str(error)):
            raise
        raise JaxvarError(f"another host is lost; start them all again ({error})") from None
