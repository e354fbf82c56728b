"""What a JAX function would cost on a T4 in launches, waits and memory, counted without a GPU.

The function is run on the CPU with a counter in every loop and branch. Those counts then weight the
kernels of the program that XLA's GPU compiler makes for a T4. XLA waits for the device at every
conditional, and at every test of a loop of unknown length.

The compiler is in JAX's CUDA plugin and needs no driver. `t4.txtpb` describes the card to it, from
the published figures.
"""

import collections
import contextlib
import importlib.util
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import topologies
from jax.extend import core, source_info_util

_SLOTS = 4096
"""Counters: one for each loop or conditional, and one for its body or for each of its branches."""
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call", "remat2"}
_NOT_KERNELS = {
    "parameter", "get-tuple-element", "tuple", "bitcast", "constant", "opt-barrier", "after-all"
}  # fmt: skip
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%\S+ = (?:\(.*?\)|\S+) ([\w-]+)\(")
_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", re.M | re.S)
_OUTSIDE = "outside any loop"

_Counted = tuple[Array | None, list[Array]]


class Cost(NamedTuple):
    """Of one call. Launches and waits are counted by the loop or branch that they are in."""

    launches: collections.Counter[str]
    waits: collections.Counter[str]
    gigabytes: float


def has_compiler() -> bool:
    return importlib.util.find_spec("jax_cuda12_plugin") is not None


@contextlib.contextmanager
def gpu_choices() -> Iterator[None]:
    """jaxvar lays its work out as it would for a GPU, whatever the device is."""
    jax.clear_caches()
    try:
        with mock.patch.object(jax, "default_backend", return_value="gpu"):
            yield
    finally:
        jax.clear_caches()


def cost(function: Callable[..., Any], *arguments: Any) -> Cost:
    """Of `function(*arguments)`."""
    with gpu_choices():
        traced = jax.make_jaxpr(function)(*arguments)
        counting = jax.jit(lambda *leaves: _Replay()(traced, jnp.zeros(_SLOTS), *leaves)[0])
        tally = np.asarray(counting(*jax.tree.leaves(arguments)))
        replay = _Replay()
        compiled = _for_t4(lambda *leaves: replay(traced, None, *leaves)[1], traced.in_avals)
    launches, waits = _executed(compiled.as_text(), tally, replay.sources)
    return Cost(launches, waits, _gigabytes(compiled))


def gigabytes(function: Callable[..., Any], *arguments: Any) -> float:
    """The memory of `function(*arguments)` alone, which needs no run on the CPU."""
    with gpu_choices():
        return _gigabytes(_for_t4(function, jax.tree.map(jax.typeof, arguments)))


def _for_t4(function: Callable[..., Any], types: Sequence[Any]) -> Any:
    card = Path(__file__).with_name("t4.txtpb").read_text()
    topology = topologies.get_topology_desc(platform="cuda", target_config=card, topology="1x1x1")
    place = jax.sharding.SingleDeviceSharding(topology.devices[0])
    placed = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), types)
    return jax.jit(function).lower(*placed).compile()


def _gigabytes(compiled: Any) -> float:
    sizes = compiled.memory_analysis()
    return (
        sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes
    ) / 1e9


class _Replay:
    """Evaluates a jaxpr with each loop and branch named `site<n>`, and counts in any `tally`."""

    def __init__(self) -> None:
        self.slots = 0
        self.sources: dict[int, str] = {}

    def __call__(self, closed: Any, tally: Array | None, *arguments: Any) -> _Counted:
        jaxpr = getattr(closed, "jaxpr", closed)
        inputs = [*getattr(closed, "consts", ()), *arguments]
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

        def read(variable: Any) -> Any:
            return variable.val if isinstance(variable, core.Literal) else known[variable]

        for equation in jaxpr.eqns:
            primitive, p = equation.primitive, equation.params
            values = [read(variable) for variable in equation.invars]
            if primitive.name in ("while", "scan", "cond"):
                slot = self._new_site(equation)
                run = getattr(self, "_" + primitive.name)
                with jax.named_scope(f"site{slot}"):
                    tally, out = run(p, slot + 1, _count(tally, slot), values)
            elif primitive.name in _CALLS:
                tally, out = self(
                    p.get("jaxpr") or p.get("call_jaxpr") or p["call"], tally, *values
                )
            else:
                out = primitive.bind(*values, **primitive.get_bind_params(p))
                out = out if primitive.multiple_results else [out]
            known.update(zip(equation.outvars, out, strict=True))
        return tally, [jnp.asarray(read(variable)) for variable in jaxpr.outvars]

    def _new_site(self, equation: Any) -> int:
        slot = self.slots
        self.slots += 1 + len(equation.params.get("branches", ["body"]))
        if self.slots > _SLOTS:
            raise ValueError(f"the function has more loops and branches than {_SLOTS} slots hold")
        self.sources[slot] = source_info_util.summarize(equation.source_info).split("/")[-1]
        return slot

    def _while(self, p: Any, slot: int, tally: Array | None, values: list[Any]) -> _Counted:
        a, b = p["cond_nconsts"], p["cond_nconsts"] + p["body_nconsts"]

        def test(carry: list[Array]) -> Array:
            return self(p["cond_jaxpr"], None, *values[:a], *carry)[1][0]

        def body(state: _Counted) -> _Counted:
            tally, new = self(p["body_jaxpr"], _count(state[0], slot), *values[a:b], *state[1])
            if p["cond_jaxpr"].out_avals[0].ndim:  # under vmap, finished elements keep their state
                running = test(state[1])
                new = [
                    lax.select(lax.broadcast_in_dim(running, x.shape, range(running.ndim)), x, old)
                    for x, old in zip(new, state[1], strict=True)
                ]
            return tally, new

        return lax.while_loop(lambda state: test(state[1]).any(), body, (tally, values[b:]))

    def _scan(self, p: Any, slot: int, tally: Array | None, values: list[Any]) -> _Counted:
        a, n = p["num_consts"], p["num_carry"]

        def body(state: _Counted, row: list[Array]) -> tuple[_Counted, list[Array]]:
            tally, out = self(p["jaxpr"], _count(state[0], slot), *values[:a], *state[1], *row)
            return (tally, out[:n]), out[n:]

        options = {key: p[key] for key in ("length", "reverse", "unroll")}
        (tally, last), rows = lax.scan(body, (tally, values[a : a + n]), values[a + n :], **options)
        return tally, last + rows

    def _cond(self, p: Any, slot: int, tally: Array | None, values: list[Any]) -> _Counted:
        def branch(i: int) -> Callable[..., _Counted]:
            return lambda tally, *rest: self(p["branches"][i], _count(tally, slot + i), *rest)

        if len(p["branches"]) == 2:  # XLA makes a cheap conditional a select only on a boolean
            return lax.cond(values[0] != 0, branch(1), branch(0), tally, *values[1:])
        return lax.switch(values[0], [*map(branch, range(len(p["branches"])))], tally, *values[1:])


def _count(tally: Array | None, slot: int) -> Array | None:
    return None if tally is None else tally.at[slot].add(1)


def _executed(
    hlo: str, tally: np.ndarray, sources: dict[int, str]
) -> tuple[collections.Counter[str], collections.Counter[str]]:
    """The launches and the waits of an optimised program, whose loops ran as the `tally` says."""
    computations = _COMPUTATION.findall(hlo)
    bodies = {name: text for _, name, text in computations}
    launches: Any = collections.Counter()
    waits: Any = collections.Counter()

    def visit(name: str, times: float, source: str) -> None:
        for line in bodies[name].splitlines():
            operation = (match := _INSTRUCTION.match(line)) and match[1]
            if operation == "while":
                loop(line, times)
            elif operation == "conditional":
                conditional(line, times)
            elif operation == "call":
                visit(_callee(line, "to_apply"), times, source)
            elif operation and operation not in _NOT_KERNELS:
                launches[source] += times

    def loop(line: str, times: float) -> None:
        source = sources.get(_site(line), _OUTSIDE)
        if fixed := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
            trips = times * int(fixed[1])
        else:
            trips = times * mean(line, 0)
            waits[source] += trips + times
            visit(_callee(line, "condition"), trips + times, source)
        visit(_callee(line, "body"), trips, source)

    def conditional(line: str, times: float) -> None:
        source = sources[_site(line)]
        waits[source] += times
        if listed := re.search(r"branch_computations=\{(.*?)\}", line):
            branches = re.findall(r"%([\w.-]+)", listed[1])
        else:
            branches = [_callee(line, key) for key in ("false_computation", "true_computation")]
        for i, branch in enumerate(branches):
            visit(branch, times * mean(line, i), source)

    def mean(line: str, part: int) -> float:
        """How often a loop's body or a branch ran, each time that its site was reached."""
        if (site := _site(line)) < 0:
            raise ValueError(f"XLA made a loop of unknown length that was not counted: {line}")
        return tally[site + 1 + part] / max(tally[site], 1)

    visit(next(name for entry, name, _ in computations if entry), 1, _OUTSIDE)
    return launches, waits


def _callee(line: str, key: str) -> str:
    return re.findall(key + r"=%([\w.-]+)", line)[0]


def _site(line: str) -> int:
    """The innermost counted loop or branch that an instruction came from, or -1."""
    return int([-1, *re.findall(r"site(\d+)", line)][-1])
