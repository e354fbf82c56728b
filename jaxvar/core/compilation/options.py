"""What XLA is asked for on a CPU. No option changes a result by more than rounding."""

import contextlib
import contextvars
import functools
import os
from collections.abc import Iterator
from typing import Any

import jax

from jaxvar.core import platform
from jaxvar.core.errors import JaxvarError

DRAFT = "draft"
"""The hint for a job that takes far longer to compile than to run. Its program is compiled without
optimisation at first, and as `OPTIMISED_DRAFT` once it is used enough."""
OPTIMISED_DRAFT = "serial"

# The widest vectors, where there are any, save a tenth to a third.
_WIDE: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
# Waking a second thread takes longer than a small kernel does.
_SERIAL: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
# The older code generator compiles in about 60% of the time, and its code runs at half speed.
_OLDER_GENERATOR: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
# A third of that time again, for code that is three times slower still.
_UNOPTIMISED: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
}
# Each part into which the code is split has a fixed cost, so there are no more parts than cores.
_FEW_PARTS: dict[str, Any] = {"xla_cpu_parallel_codegen_split_count": min(os.cpu_count() or 1, 32)}
_HINTS: dict[str, dict[str, Any]] = {
    DRAFT: _FEW_PARTS | _SERIAL | _OLDER_GENERATOR | _UNOPTIMISED,
    "quick": _FEW_PARTS | _SERIAL | _OLDER_GENERATOR,
    "serial": _FEW_PARTS | _SERIAL | _WIDE,
    "wide": _FEW_PARTS | _WIDE,
}
_is_long_work = contextvars.ContextVar("is_long_work", default=False)


def switched_on(variable: str) -> bool:
    """The state of a switch in the environment, which is on unless it is set."""
    value = os.environ.get(variable) or "on"
    if value.lower() in ("on", "1", "true"):
        return True
    if value.lower() in ("off", "0", "false"):
        return False
    raise JaxvarError(f"the environment variable {variable} must be on or off, not {value!r}")


def drafts_allowed() -> bool:
    return platform.is_cpu() and switched_on("JAXVAR_DRAFTS") and not _is_long_work.get()


@contextlib.contextmanager
def long_work(is_long: bool) -> Iterator[None]:
    """On this thread. Work that is sure to outgrow its drafts should not wait for them first."""
    token = _is_long_work.set(is_long)
    try:
        yield
    finally:
        _is_long_work.reset(token)


def cpu_settings(hint: str | None) -> dict[str, Any] | None:
    """Those of a hint's compiler options that this version of XLA has, if this is a CPU."""
    return None if hint is None or not platform.is_cpu() else _known_options(hint)


@functools.cache
def _known_options(hint: str) -> dict[str, Any]:
    options = _HINTS[hint]
    if _accepted(options):
        return options
    return {name: value for name, value in options.items() if _accepted({name: value})}


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: ()).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True
