"""Executables as bytes, and back."""

import pickle
import uuid
from typing import Any, NamedTuple

import jax
import numpy as np
from jax._src.config import persistent_cache_min_compile_time_secs
from jax.experimental import serialize_executable

from jaxvar.core.compilation.options import cpu_settings

FRESH = uuid.uuid4().hex
"""Ends the name of a function whose executable is to be kept. JAX's own persistent cache then never
supplies it: an executable that was loaded loses its machine code when it is serialised again."""


class Executable(NamedTuple):
    """A compiled function of flat arguments, and the seconds that compiling it took."""

    run: Any
    seconds: float


def compiled(lowered: Any, hint: str | None, kept: bool) -> Any:
    """One that is `kept` by jaxvar is not also written to JAX's cache, which could not find it."""
    options = cpu_settings(hint)
    if not kept:
        return lowered.compile(options)
    with persistent_cache_min_compile_time_secs(np.inf):  # for this thread only
        return lowered.compile(options)


def to_bytes(executable: Executable) -> bytes:
    return pickle.dumps((serialize_executable.serialize(executable.run), executable.seconds))


def from_bytes(data: bytes) -> Executable:
    """The data must be trusted, since loading them runs code."""
    parts, seconds = pickle.loads(data)
    if b"lapack_" in data:
        # JAX binds LAPACK when it first lowers a call to it. Until then such a call crashes.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))
    device = jax.local_devices()[0]
    run = serialize_executable.deserialize_and_load(*parts, device.client, [device])
    return Executable(run, seconds)
