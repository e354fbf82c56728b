"""What every model offers, and the capabilities that methods ask of it."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core import display
from jaxvar.core.errors import JaxvarError, require_known
from jaxvar.core.precision import by_precision
from jaxvar.core.records import (
    NON_NEGATIVE,
    Condition,
    Domain,
    Numeric,
    Record,
    describe,
    fields,
    is_absent,
    is_term_structure,
    number,
    poison,
    require,
)
from jaxvar.models.factor import Factor, Jump
from jaxvar.models.steps import State, Step
from jaxvar.models.vix_law import SquaredVix
from jaxvar.numerics.elementary import as_complex, exp
from jaxvar.numerics.equations.grid import Grid, Resolution


class Search(NamedTuple):
    """Where calibration looks for a parameter: inside `bounds`, from starts in `typical`."""

    bounds: tuple[float, float]
    typical: tuple[float, float]


def parameter(domain: Domain, search: Search, **metadata: Any) -> Any:
    """A model's field: valid in `domain`, and calibrated within `search`."""
    return number(domain, search=search, **metadata)


def user_parameter(
    low: float = -math.inf, high: float = math.inf, *, typical: tuple[float, float]
) -> Any:
    """A field of your own model, valid from `low` to `high`. Calibration starts in `typical`."""
    if np.shape(typical) != (2,) or not low <= typical[0] < typical[1] <= high:
        raise JaxvarError(f"typical = {typical!r} must be a range inside [{low:g}, {high:g}]")
    return parameter(Domain(low, high), Search((low, high), typical))


class JumpTerm(NamedTuple):
    """The part `rate * (integral - t)` of a log transform that compound Poisson jumps add."""

    rate: Numeric
    integral: Array


Jumps = tuple[JumpTerm, ...]


class Exponent(NamedTuple):
    """The logarithm of a transform.

    Its compound Poisson parts, `jumps`, make it oscillate as it decays. `error` is a literal 0 for
    a closed form, and otherwise bounds the error of `value`.
    """

    value: Array
    jumps: Jumps = ()
    error: Numeric = 0

    def trusted(self) -> Array:
        """The value, or NaN where it is too uncertain for the transform to be of use."""
        if is_absent(self.error):
            return self.value
        doubt = self.error * jnp.exp(jnp.minimum(lax.stop_gradient(self.value.real), 0))
        return poison(self.value, doubt < by_precision(1e-6, 1e-3))


class Dates(NamedTuple):
    """`count` periods of one `length`, which begin at `first` and then at every `spacing`."""

    first: Numeric
    spacing: Numeric
    count: int  # type: ignore[assignment]
    length: Numeric

    def starts(self, *arguments: Numeric) -> Array:
        """Along a new first axis, ahead of those of the arguments."""
        rank = max(map(jnp.ndim, arguments), default=0)
        return self.first + self.spacing * jnp.arange(self.count).reshape(-1, *[1] * rank)


Loads = tuple[Numeric, Numeric]
"""The u and w of exp(u X + w [X])."""

Path = tuple[str, ...]


def numbered(names: Iterable[str]) -> list[str]:
    """The names, with a number after each that was taken already."""
    result: list[str] = []
    for name in names:
        choices = itertools.chain([name], (f"{name}_{n}" for n in itertools.count(2)))
        result.append(next(choice for choice in choices if choice not in result))
    return result


class Model(Record):
    """The law of X = ln(S / F), its quadratic variation [X], and its variance V.

    A model is an immutable pytree whose leaves are its parameters. They are attributes, also on
    a gradient, which has the model's shape.
    """

    def transform(self, t: Numeric, u: Numeric, w: Numeric = 0, b: Numeric = 0) -> Array:
        """E[exp(u X_t + w [X]_t + b V_t)] for complex u, w and b, which broadcast with t.

        It is inf at real arguments where the expectation is known to diverge, and NaN wherever
        else it does not exist or cannot be computed.

        >>> model = jv.heston(v0=0.04, kappa=1.5, theta=0.04, eps=0.3, rho=-0.7)
        >>> round(float(model.transform(1.0, 1.0).real), 12)  # the forward is a martingale
        1.0
        """
        require(Condition("t", t, NON_NEGATIVE), "transform")
        loadings = (None if is_absent(x) else as_complex(x) for x in (w, b))
        return _transform(self, jnp.asarray(t, float), as_complex(u), *loadings)

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name. A name that recurs in a model of parts is numbered: v0, v0_2."""
        return {name: self._at(path) for name, path in self._paths().items()}

    def replace(self, **params: Any) -> Self:
        """The same model with some parameters changed."""
        paths = self._paths()
        require_known(f"{self.label} parameter", params, paths)
        return self._replaced({paths[name]: value for name, value in params.items()})

    def feller_ratio(self) -> Numeric | None:
        """2 kappa theta / eps² of a square-root variance. Below 1, the variance can reach 0."""
        ratios = [r for part in self._parts().values() if (r := part.feller_ratio()) is not None]
        return functools.reduce(jnp.minimum, ratios) if ratios else None

    def log_contract_multiplier(self) -> Array:
        """The number of log contracts that are worth a variance swap: E[[X]] / -E[X].

        It is 2 without jumps, and the same on any clock: Kwok and Zheng (2022), (4.79).

        >>> round(float(jv.black_scholes(sigma=0.2).log_contract_multiplier()), 12)
        2.0
        """
        raise self.lacks("a Lévy process, with or without a clock")

    # Capabilities. None validates. Arguments have a real type, which is cheaper, only near the
    # region 0 <= u <= 1, w <= 0, b <= 0; elsewhere they are complex, even on the real axis.
    # A `tilt` p weights paths by the martingale exp(p X - p (p - 1) [X] / 2). It is 0 or 1,
    # unless the model serves as a clock.

    def exponent(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Exponent:
        """The logarithm of `transform`, continuous in its arguments, where `exists`."""
        raise self.lacks("a transform")

    def exists(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        """Whether the transform is known to be finite at real u, w and b."""
        return jnp.asarray((u >= 0) & (u <= 1) & (w <= 0) & (b <= 0))

    def diverges(self, t: Numeric, u: Numeric, w: Numeric, b: Numeric) -> Array:
        """Whether the transform is known to be infinite at real u, w and b."""
        return jnp.array(False)

    def mean_quadratic_variation(self, t: Numeric, tilt: Numeric = 0) -> Array:
        """E[[X]_t]."""
        raise self.lacks("the mean of its quadratic variation")

    def log_forward_transform(
        self, start: Numeric, t: Numeric, tilt: Numeric, u: Numeric, w: Numeric = 0
    ) -> Array:
        """ln E[exp(u ΔX + w Δ[X])] over a future period, on the real axis; NaN if infinite.

        The tilt runs until `start`.
        """
        raise self.lacks("the transform of a future return")

    def over_periods(
        self, dates: Dates, before: Loads, during: Loads, after: Numeric = 0
    ) -> Exponent:
        """For each period, on a new first axis, the joint transform of the path before it and
        during it, and with the loading `after`, of [X] from its end to that of the last."""
        raise self.lacks("the joint transform of successive periods")

    def at_dates(self, step: Numeric, count: int, u: Array, w: Array, ahead: bool) -> Array:
        """E[exp(u X + w [X])] at the dates 0, ..., `count` steps, in a column for each w.

        With `ahead` there are two such tables, and in the second X runs for one more step.
        """
        dates = Dates(0.0, step, count + 1, step)
        now = exp(self.exponent(dates.starts(w), u, w, 0).value)
        if not ahead:
            return now
        return jnp.stack([now, exp(self.over_periods(dates, (u, w), (u, 0)).value)])

    @property
    def chains(self) -> bool:
        """Whether `over_periods` needs no grid."""
        return all(part.chains for part in self._parts().values())

    def mean_diffusive(self, start: Array, length: Numeric) -> Array:
        """The mean of the continuous part of [X], over short periods that follow one another."""
        raise self.lacks("the mean of its diffusive variance")

    def variance_line(self) -> tuple[Numeric, Numeric]:
        """The variance of the price's Brownian part is `offset + factor V`."""
        return 0, 1

    @property
    def largest_jump(self) -> Numeric:
        """A size that jumps in X all but never pass; a literal 0 if there are none."""
        return sum(part.largest_jump for part in self._parts().values())

    def split(self) -> tuple[tuple["Model", ...], tuple["Model", ...]]:
        """The independent parts that X is the sum of: those with factors, and those without."""
        return ((self,), ()) if self.state_names else ((), (self,))

    def lone_factor(self) -> Factor:
        """How the factor moves between its jumps, if it is the only one."""
        moving = [part for part in self._parts().values() if part.state_names]
        if len(self.state_names) != 1 or not moving:
            raise self.lacks("a single factor that diffuses, with or without exponential jumps")
        return moving[0].lone_factor()

    def factor_jumps(self) -> tuple[Jump, ...]:
        """The jumps of the first factor."""
        for part in self._parts().values():
            if part.state_names:
                return part.factor_jumps()
        raise self.lacks("a factor with jumps of exponential size")

    def moved(self, size: Numeric) -> Self:
        """The model just after its first factor has jumped by this much."""
        name = self.state_names[0]
        return self.replace(**{name: getattr(self, name) + size})

    def with_jumps(self, other: "Model") -> "Model":
        """`combine`, where one part is a direct model of the VIX."""
        raise JaxvarError(
            f"{self.label} and {other.label} do not combine: among the direct models of the VIX "
            "only one of ln VIX does, as the first part, with a Lévy model"
        )

    def factor_grid(self, t: Numeric, resolution: Resolution, leap: Numeric = 0) -> Grid:
        """A grid for a lone factor up to time t, with room for jumps that lift it by `leap`."""
        raise self.lacks("the generator of a single factor")

    def generator(self, grid: Grid, n: int, u: Numeric, w: Numeric, rough: Numeric) -> Array:
        """The matrix L with E[exp(u X_t + w ∫ V) f(y_t)] = exp(t L) f on n nodes of the grid.

        Where `price_jump_transform` is not None, L is linear in that number, which is given apart.
        """
        raise self.lacks("the generator of a single factor")

    def price_jump_transform(self, u: Array) -> Array | None:
        """The transform of normal jumps that a generator holds. It may oscillate without end."""
        return None

    def squared_vix(self, t: Numeric, window: float) -> SquaredVix:
        """The law at time t of the variance implied by the log contract over the next `window`."""
        raise self.lacks("the law of the VIX")

    def squared_vix_at(self, state: State, t: Numeric, window: float) -> Array:
        """That variance, given the factors at time t."""
        raise self.lacks("the VIX as a function of its factors")

    def variance_at(self, state: State) -> Numeric:
        """V, given the factors."""
        return sum(state)

    def stepper(self) -> Step:
        """The function that moves paths over one time step."""
        raise self.lacks("a simulation step")

    @property
    def time_step(self) -> float | None:
        """The one length that a simulation step can have, if time is discrete."""
        return next((s for part in self._parts().values() if (s := part.time_step)), None)

    @property
    def has_index(self) -> bool:
        """Whether the model describes the index, and not just the VIX."""
        return all(part.has_index for part in self._parts().values())

    def asset(self) -> "Model":
        """The model that a contract on one asset sees."""
        return self

    def brownian_volatility(self) -> Numeric:
        """The volatility of a Lévy process's Brownian part; a literal 0 if it has none."""
        raise self.lacks("independent increments")

    @property
    def closed_form(self) -> bool:
        """Whether the capabilities need no grid."""
        return all(part.closed_form for part in self._parts().values())

    def on_grid(self, resolution: Resolution) -> "Model":
        """The same law, with every capability computed from its dynamics on a spectral grid."""
        raise self.lacks("the dynamics of a variance that has one factor and no jumps")

    @property
    def own_factors(self) -> tuple[str, ...]:
        """The fields that are today's values of variance factors."""
        return ()

    @property
    def state_names(self) -> tuple[str, ...]:
        """The parameters that are today's values of the variance factors."""
        paths = self._paths().items()
        return tuple(name for name, path in paths if path[-1] in self._at(path[:-1]).own_factors)

    @property
    def initial_state(self) -> State:
        return tuple(getattr(self, name) for name in self.state_names)

    def searches(self) -> dict[str, tuple[Domain, Search]]:
        """Each parameter's valid range, and where calibration looks for it."""
        found = {}
        for name, (*owner, own_name) in self._paths().items():
            metadata = self._at(owner).__dataclass_fields__[own_name].metadata
            found[name] = metadata["domain"], metadata["search"]
        return found

    def lacks(self, capability: str) -> JaxvarError:
        return JaxvarError(f"this needs {capability}, which the model {self.label} does not offer")

    def _parts(self) -> dict[str, "Model"]:
        return {name: part for name, part in self.__dict__.items() if isinstance(part, Model)}

    def _paths(self) -> dict[str, Path]:
        """The chain of attributes that leads to each parameter."""
        paths = [(k, *path) for k, part in self._parts().items() for path in part._paths().values()]
        paths += [(field.name,) for field in fields(self) if "search" in field.metadata]
        return dict(zip(numbered(path[-1] for path in paths), paths, strict=True))

    def _at(self, path: Iterable[str]) -> Any:
        return functools.reduce(getattr, path, self)

    def _replaced(self, values: dict[Path, Any]) -> Self:
        changes = {path[0]: value for path, value in values.items() if len(path) == 1}
        for name, part in self._parts().items():
            changes[name] = part._replaced({p[1:]: v for p, v in values.items() if p[0] == name})
        return dataclasses.replace(self, **changes)

    def __getattr__(self, name: str) -> Any:
        if len(path := self._paths().get(name, ())) > 1:
            return self._at(path)
        raise AttributeError(f"{type(self).__name__} has no parameter or attribute {name!r}")

    def __repr__(self) -> str:
        return describe(self.label, self.params)

    def _repr_html_(self) -> str:
        values = [
            float(x) if np.shape(x) == () and not is_term_structure(x) else x
            for x in self.params.values()
        ]
        return display.html(self.label, [[list(self.params), values]])


ModelFactory = Callable[..., Model]


def brownian_variance(model: Model, state: State) -> Numeric:
    offset, factor = model.variance_line()
    return offset + factor * model.variance_at(state)


@jax.jit
def _transform(model: Model, t: Array, u: Array, w: Array | None, b: Array | None) -> Array:
    arguments: list[Any] = [0 if x is None else x for x in (u, w, b)]
    on_axis = [x.real for x in arguments]
    value = jnp.exp(model.exponent(t, *arguments).trusted())
    real = functools.reduce(jnp.logical_and, (x.imag == 0 for x in arguments))
    valid = model.valid() & NON_NEGATIVE.contains(t)
    infinite = valid & real & model.diverges(t, *on_axis)
    return jnp.where(infinite, jnp.inf, poison(value, valid & model.exists(t, *on_axis)))
