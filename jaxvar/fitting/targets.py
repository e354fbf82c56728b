"""What a calibration fits, and the model's value and Jacobian for each quote."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxvar.contracts import EuropeanOption, VixFuture, VixOption
from jaxvar.contracts.base import Contract, Option
from jaxvar.core.broadcast import over_slices, rows_by_key
from jaxvar.core.errors import JaxvarError, require_known
from jaxvar.core.jitting import stored_jit
from jaxvar.core.records import NON_NEGATIVE, Condition, as_numbers, poison, require
from jaxvar.fitting.selection import Selection
from jaxvar.market.curves import Market
from jaxvar.market.quotes import Quotes
from jaxvar.methods import Spectral
from jaxvar.methods.base import Method
from jaxvar.models.base import Model
from jaxvar.numerics.elementary import hold

WEIGHTS = {"vanilla": 1.0, "vix": 0.1, "futures": 1.0}
POINTS = {"vanilla": 100.0, "vix": 100.0, "futures": 1.0}
"""Points in one unit of a quote: errors are in vol points or index points."""


class Grid(NamedTuple):
    """Contracts in rows of one maturity, and the cell of each quote among the model's values."""

    contract: Contract
    cells: np.ndarray


class Targets(NamedTuple):
    """`quotes` has each surface's columns. `grids` and `market` list the quotes in that order."""

    quotes: dict[str, dict[str, np.ndarray]]
    weights: dict[str, float]
    grids: list[Grid]
    synthetic: bool

    @property
    def market(self) -> np.ndarray:
        return np.concatenate([columns["market"] for columns in self.quotes.values()])

    @property
    def scale(self) -> np.ndarray:
        """The factors that make the squares of the errors sum to the squared score."""
        counts = {name: len(columns["market"]) for name, columns in self.quotes.items()}
        factors = [self.weights[name] * POINTS[name] / np.sqrt(n) for name, n in counts.items()]
        return np.repeat(factors, list(counts.values()))


def gather_targets(
    vanilla: Quotes | None,
    vix: Quotes | None,
    futures: Quotes | Mapping[float, float] | None,
    selection: Selection,
    weights: Mapping[str, float],
) -> Targets:
    """Select the quotes and lay them out. Futures default to the forwards of the VIX quotes."""
    require_known("surface", weights, WEIGHTS)
    for name, weight in weights.items():
        require(Condition(f"the weight of {name}", as_numbers(name, weight), NON_NEGATIVE))
    given = {"vanilla": vanilla, "vix": vix, "futures": vix if futures is None else futures}
    used = {k: float(w) for k, w in (WEIGHTS | dict(weights)).items() if w and given[k] is not None}
    if not used:
        raise JaxvarError("there is nothing to fit: give vanilla, vix or futures a weight above 0")
    quotes = {name: _columns(name, given[name], selection) for name in used}
    grids = [_vanilla_grid(quotes["vanilla"])] if "vanilla" in quotes else []
    if quotes.keys() - {"vanilla"}:
        grids.append(_vix_grid(quotes.get("vix"), quotes.get("futures")))
    return Targets(quotes, used, grids, any(getattr(given[k], "synthetic", False) for k in used))


def _columns(name: str, source: Any, selection: Selection) -> dict[str, np.ndarray]:
    if name == "futures" and isinstance(source, Mapping):
        source = Quotes(maturity=list(source), strike=1, forward=list(source.values()), bid_vol=1)
    if not isinstance(source, Quotes):
        raise JaxvarError(
            f"{name} must be Quotes, such as jv.read_quotes(path), not {source!r:.60}"
        )
    if name != "vanilla" and len(source) and not 1 < (level := np.median(source.forward)) < 200:
        raise JaxvarError(f"{name}: a forward of {level:g} is not a VIX future in index points")
    if name == "futures":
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


def _layout(maturity: np.ndarray, strike: np.ndarray, overhead: int) -> tuple[np.ndarray, ...]:
    """Rows of the cheapest width, where a row's transform costs as much as `overhead` strikes."""
    counts = np.unique(maturity, return_counts=True)[1]
    width = min(range(4, 257, 4), key=lambda w: np.ceil(counts / w).sum() * (w + overhead))
    items, cells = rows_by_key(maturity, width)
    # In a row of `model_values`, the forward follows the vols.
    return maturity[items[:, :1]], strike[items], cells + cells // width


def _vanilla_grid(options: dict[str, np.ndarray]) -> Grid:
    times, strikes, cells = _layout(
        options["maturity"], options["strike"] / options["forward"], 100
    )
    return Grid(EuropeanOption(maturity=times, strike=strikes), cells)


def _vix_grid(options: dict[str, np.ndarray] | None, futures: dict[str, np.ndarray] | None) -> Grid:
    """A future is the forward of a row; one with no options gets a row of its own."""
    dates = np.zeros(0) if futures is None else futures["maturity"]
    if options is None:
        return Grid(VixFuture(maturity=dates[:, None]), 2 * np.arange(len(dates)) + 1)
    times, strikes, cells = _layout(options["maturity"], options["strike"], 20)
    extra, width = np.setdiff1d(dates, times), strikes.shape[1]
    times = np.append(times, extra)
    strikes = np.vstack([strikes, np.full((len(extra), width), 1e-3)])
    rows = (dates[:, None] == times).argmax(1)
    contract = VixOption(maturity=times[:, None], strike=strikes)
    return Grid(contract, np.append(cells, rows * (width + 1) + width))


def model_values(model: Model, grid: Grid, method: Method) -> Array:
    """The model's implied vol, or future, for each of a grid's quotes."""
    return _over_rows(functools.partial(_row, model, method), grid)


def _row(model: Model, method: Method, terms: Contract, strike: Array) -> tuple[Array, Array]:
    """The vols and the forward of one maturity."""
    contract = terms._with(maturity=hold(poison(terms.maturity, model.valid())), strike=strike)
    market = Market(spot=1.0)
    if not isinstance(contract, Option):
        return 0 * strike, method.expectation(model, contract, market).value
    smile = method.smile(model, contract, market)
    vol, option = smile.implied_vol(contract)
    if isinstance(method, Spectral):
        option = method.vouch(option, smile.forward + strike)
    return poison(vol, jnp.isfinite(option.error)), smile.forward[None]


def _over_rows(row: Callable[[Contract, Array], Any], grid: Grid) -> Array:
    vols, forwards = over_slices(row, grid.contract._with(strike=None), grid.contract.strike)
    table = jnp.concatenate([vols, forwards[:, :1]], axis=1)
    return table.reshape(-1, *table.shape[2:])[grid.cells]


@stored_jit
def values_and_slopes(models: Model, grid: Grid, method: Method) -> tuple[Array, Array]:
    """`model_values` for a batch of models, and its Jacobian in each model's own numbers.

    It does not depend on the function that builds the models, so all of them share its code.
    """

    def one(model: Model) -> tuple[Array, Array]:
        point, unravel = ravel_pytree(model)

        def row(terms: Contract, strike: Array) -> Any:
            at = jax.jacfwd(lambda p: (_row(unravel(p), method, terms, strike),) * 2, has_aux=True)
            return jax.tree.map(lambda slopes, value: jnp.column_stack([value, slopes]), *at(point))

        both = _over_rows(row, grid)
        return both[:, 0], both[:, 1:]

    # On a CPU a finished start, whose model is NaN, then costs next to nothing.
    return lax.map(one, models) if jax.default_backend() == "cpu" else jax.vmap(one)(models)
