"""`jit` for the library's entry points: programs kept between runs, and hints to the compiler.

JAX's persistent cache skips compilation but not tracing, which takes seconds for the adaptive
methods. When that cache is on, the traced program is stored beside it through `jax.export`.
"""

import contextlib
import functools
import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jax.sharding import Mesh

from jaxvar.core import devices
from jaxvar.core.errors import JaxvarError
from jaxvar.core.files import whole_file
from jaxvar.core.precision import limits

_DIGEST = hashlib.sha256().digest_size
_TRACING = threading.Lock()
"""Threads cannot trace faster together. In turn, one traces while another compiles."""

_WIDE: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_CPU_HINTS: dict[str, dict[str, Any]] = {
    # The older code generator compiles in about 60% of the time, and its code runs at half speed.
    "quick": {"xla_cpu_use_fusion_emitters": False},
    # The widest vectors, where there are any, save a tenth to a third.
    "wide": _WIDE,
    # Waking a second thread takes longer than a small kernel does.
    "serial": _WIDE | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"},
}


def stored_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit`, for a function of pytrees and static keywords that returns builtin containers.

    The keywords' reprs must be the same from run to run. Of two more keywords, `hint` may name one
    of `_CPU_HINTS`, and `axis` the work that the function shares among devices. Inside another JAX
    transformation this is plain `jit`.
    """
    jits: dict[Any, Any] = {}

    def jitted(options: tuple[tuple[str, Any], ...], hint: str | None) -> Any:
        if (options, hint) not in jits:  # `setdefault`, so that racing threads end up with one
            bound = functools.wraps(function)(functools.partial(function, **dict(options)))
            jits.setdefault((options, hint), jax.jit(bound, compiler_options=cpu_settings(hint)))
        return jits[options, hint]

    @functools.cache
    def stored(
        folder: str, options: Any, structure: Any, types: tuple[Any, ...], hint: str | None
    ) -> Any:
        flat = jax.jit(lambda *leaves: function(*structure.unflatten(leaves), **dict(options)))
        key = (
            _sources(),
            jax.__version__,
            jax.default_backend(),
            limits().bits,
            function.__qualname__,
        )
        name = hashlib.sha256(repr((key, options, structure, types)).encode()).hexdigest()
        program = _program(Path(folder, "jaxvar", name), flat, types)
        return jax.jit(program.call, compiler_options=cpu_settings(hint))

    @functools.cache
    def sharded(options: Any, hint: str | None, mesh: Mesh) -> Any:
        bound = functools.partial(function, **dict(options))
        return jax.jit(devices.on_each(bound, mesh), compiler_options=cpu_settings(hint))

    @functools.wraps(function)
    def call(*arguments: Any, hint: str | None = None, axis: str | None = None, **rest: Any) -> Any:
        options = tuple(rest.items())
        if not is_top_level():
            return jitted(options, None)(*arguments)
        if axis is not None and (mesh := devices.mesh_for(axis)).size > 1:
            return jax.device_put(devices.run(sharded(options, hint, mesh), mesh, *arguments))
        folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
        if folder and "://" not in folder:
            leaves, structure = jax.tree.flatten(arguments)
            if _is_ours(structure):
                types = tuple(
                    jax.ShapeDtypeStruct(np.shape(x), jax.typeof(x).dtype) for x in leaves
                )
                return stored(folder, options, structure, types, hint)(*leaves)
        if threading.current_thread() is not threading.main_thread():
            with _TRACING:
                jitted(options, hint).trace(*arguments)
        return jitted(options, hint)(*arguments)

    return call


def is_top_level() -> bool:
    """Whether no JAX transformation is at work."""
    return get_opaque_trace_state() == _untraced()


@functools.cache
def _untraced() -> Any:
    with jax.core.eval_context():
        return get_opaque_trace_state()


@functools.cache
def cpu_settings(hint: str | None) -> dict[str, Any] | None:
    """A hint's compiler options, if this is a CPU and this version of XLA has them."""
    if hint is None or jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(abs).lower(1.0).compile(_CPU_HINTS[hint])
    except jax.errors.JaxRuntimeError:
        return None
    return _CPU_HINTS[hint]


def _program(path: Path, function: Any, types: tuple[Any, ...]) -> jax.export.Exported:
    """The stored program. A missing or damaged one is traced anew, which costs only time."""
    with contextlib.suppress(OSError):
        data = path.read_bytes()
        if hashlib.sha256(data[_DIGEST:]).digest() == data[:_DIGEST]:
            return jax.export.deserialize(bytearray(data[_DIGEST:]))
    with _TRACING:
        program = jax.export.export(function)(*types).serialize()
    with contextlib.suppress(JaxvarError), whole_file(path) as scratch:
        scratch.write_bytes(hashlib.sha256(program).digest() + program)
    return jax.export.deserialize(program)


def _is_ours(structure: Any) -> bool:
    """Whether no node is a user's class, whose code could change without changing the key."""
    node = structure.node_data()
    known = node is None or node[0].__module__.split(".")[0] in ("builtins", "jaxvar")
    return known and all(map(_is_ours, structure.children()))


@functools.cache
def _sources() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
