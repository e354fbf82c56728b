"""Executables as bytes, and back."""

import contextlib
import pickle
import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax._src.config import persistent_cache_min_compile_time_secs
from jax.experimental import serialize_executable

from jaxvar.core.compilation.options import cpu_settings

_FRESH = uuid.uuid4().hex
"""Ends the name of a function whose executable is to be kept. JAX's own persistent cache then never
supplies it: an executable that was loaded loses its machine code when it is serialised again."""


class Executable(NamedTuple):
    """A compiled function of flat arguments, and the seconds that compiling it took."""

    run: Any
    seconds: float


def lowered(function: Callable[..., Any], leaves: Sequence[Any], is_kept: bool) -> Any:
    def named(*leaves: Any) -> Any:
        return function(*leaves)

    named.__name__ = function.__name__ + (f"_{_FRESH}" if is_kept else "")
    return jax.jit(named).lower(*leaves)


def compiled(lowered: Any, hint: str | None, is_kept: bool) -> Executable:
    """One that jaxvar keeps is not also written to JAX's cache, which would never find it again."""
    options, start = cpu_settings(hint), time.perf_counter()
    unwritten = persistent_cache_min_compile_time_secs(np.inf)  # for this thread only
    with unwritten if is_kept else contextlib.nullcontext():
        return Executable(lowered.compile(options), time.perf_counter() - start)


def to_bytes(executable: Executable) -> bytes:
    return pickle.dumps((serialize_executable.serialize(executable.run), executable.seconds))


def from_bytes(data: bytes) -> Executable:
    """The data must be trusted, since loading them runs code."""
    (code, inputs, outputs), seconds = pickle.loads(data)
    if b"lapack_" in data:
        # JAX binds LAPACK when it first lowers a call to it. Until then such a call crashes.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1, dtype=np.float32))
    device = jax.local_devices()[0]
    run = serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
    return Executable(run, seconds)
