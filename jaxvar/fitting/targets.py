"""What a calibration fits: the quotes, their weights, and what an error in them costs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.errors import JaxvarError, require_known
from jaxvar.core.records import (
    NON_NEGATIVE,
    POSITIVE,
    Condition,
    Domain,
    Numeric,
    Record,
    as_numbers,
    number,
    require,
    static,
)
from jaxvar.fitting.selection import Selection
from jaxvar.market.quotes import Quotes

WEIGHTS = {"vanilla": 1.0, "vix": 0.1, "futures": 1.0, "swaps": 1.0}
POINTS = {"vanilla": 100.0, "vix": 100.0, "futures": 1.0, "swaps": 100.0}
"""Points in one unit of a quote: errors are in vol points or index points."""
UNITS = dict.fromkeys(POINTS, "vol points") | {"futures": "index points"}

Columns = dict[str, np.ndarray]
_WEIGHTINGS = ("equal", "bid_ask", "vega")
_LOSSES = ("squared", "huber", "soft_l1", "cauchy")


class Loss(Record):
    """The cost of an error e, which is e² up to about `scale`, and grows more slowly beyond."""

    name: str = static(default="squared")
    scale: Numeric = number(POSITIVE, default=1.0)

    def __post_init__(self) -> None:
        require_known("loss", [self.name], _LOSSES)
        super().__post_init__()

    def root(self, error: Array) -> Array:
        """The residual whose square is the cost."""
        if self.name == "squared":
            return error
        z = (error / self.scale) ** 2 + 1e-30
        if self.name == "huber":
            large = jnp.maximum(z, 1)
            return error * jnp.sqrt((2 * jnp.sqrt(large) - 1) / large)
        if self.name == "soft_l1":
            return error * jnp.sqrt(2 / (1 + jnp.sqrt(1 + z)))
        small = z < 1e-6
        return error * jnp.sqrt(jnp.where(small, 1 - z / 2, jnp.log1p(z) / jnp.where(small, 1, z)))


class Targets(NamedTuple):
    """`quotes` has each surface's columns. The arrays below list the quotes in that order."""

    quotes: dict[str, Columns]
    weights: dict[str, float]
    synthetic: bool

    def _each(self, values: Any) -> np.ndarray:
        return np.concatenate(
            [values(k, c) * np.ones(len(c["market"])) for k, c in self.quotes.items()]
        )

    @property
    def market(self) -> np.ndarray:
        return self._each(lambda _, c: c["market"])

    @property
    def scale(self) -> np.ndarray:
        """What turns each quote's error into weighted points."""
        return self._each(lambda k, c: self.weights[k] * POINTS[k] * c.get("weight", 1))

    @property
    def share(self) -> np.ndarray:
        """The factors that make the squared residuals of each surface sum to their mean."""
        return self._each(lambda _, c: len(c["market"]) ** -0.5)

    def split(self, values: np.ndarray) -> dict[str, np.ndarray]:
        ends = np.cumsum([len(columns["market"]) for columns in self.quotes.values()])
        return dict(zip(self.quotes, np.split(values, ends[:-1]), strict=True))


def gather_targets(
    sources: Mapping[str, Any], selection: Selection, weights: Mapping[str, float], weighting: str
) -> Targets:
    """Select the quotes. Futures default to the forwards of the VIX quotes."""
    require_known("surface", [*sources, *weights], WEIGHTS)
    require_known("weighting", [weighting], _WEIGHTINGS)
    for name, weight in weights.items():
        require(Condition(f"the weight of {name}", as_numbers(name, weight), NON_NEGATIVE))
    given = {k: x for k, x in sources.items() if x is not None}
    if "vix" in given:
        given.setdefault("futures", given["vix"])
    used = {k: float(w) for k, w in (WEIGHTS | dict(weights)).items() if w and k in given}
    if not used:
        raise JaxvarError(
            "there is nothing to fit: give vanilla, vix, futures or swaps a weight above 0"
        )
    quotes = {name: _columns(name, given[name], selection) for name in used}
    for name in quotes.keys() & {"vanilla", "vix"} if weighting != "equal" else ():
        quotes[name]["weight"] = _option_weights(name, quotes[name], weighting)
    return Targets(quotes, used, any(getattr(given[k], "synthetic", False) for k in used))


def _columns(name: str, source: Any, selection: Selection) -> Columns:
    if name == "swaps" and not isinstance(source, Mapping):
        raise JaxvarError(f"swaps must map each maturity to a fair variance, not {source!r:.60}")
    if name in ("futures", "swaps") and isinstance(source, Mapping):
        source = Quotes(maturity=list(source), strike=1, forward=list(source.values()), bid_vol=1)
    if not isinstance(source, Quotes):
        raise JaxvarError(
            f"{name} must be Quotes, such as jv.read_quotes(path), not {source!r:.60}"
        )
    if name == "swaps":
        require(Condition("the variance, such as 0.04,", source.forward, Domain(0.0, 4.0)), name)
        order = np.argsort(source.maturity)
        columns = {"maturity": source.maturity[order], "market": np.sqrt(source.forward[order])}
    elif name != "vanilla" and len(source) and not 1 < (level := np.median(source.forward)) < 200:
        raise JaxvarError(f"{name}: a forward of {level:g} is not a VIX future in index points")
    elif name == "futures":
        times = np.unique(source.maturity[selection.covers(source.maturity)])
        prices = np.array([np.median(source.forward[source.maturity == t]) for t in times])
        columns = {"maturity": times, "market": prices}
    else:
        q = selection.apply(source)
        q = q[np.lexsort((q.strike, q.maturity))]
        columns = {"maturity": q.maturity, "strike": q.strike, "forward": q.forward}
        columns |= {"bid": q.bid_vol, "ask": q.ask_vol, "market": q.mid_vol}
    if not columns["market"].size:
        raise JaxvarError(f"{name}: none of the {len(source)} quotes is in {selection}")
    return columns


def _option_weights(name: str, options: Columns, weighting: str) -> np.ndarray:
    """Their mean square is 1, so that a surface counts for as much as before."""
    if weighting == "vega":
        s = options["market"] * np.sqrt(options["maturity"])
        d = np.log(options["forward"] / options["strike"]) / s + s / 2
        weights = np.sqrt(options["maturity"]) * np.exp(-d * d / 2)
    else:
        spread = options["ask"] - options["bid"]
        if not np.median(spread) > 0:
            raise JaxvarError(f'{name}: the weighting "bid_ask" needs quotes that have a spread')
        weights = 1 / np.maximum(spread, np.median(spread) / 4)  # a locked quote must not rule
    return weights / np.sqrt(np.mean(weights**2))
