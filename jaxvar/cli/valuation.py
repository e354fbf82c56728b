"""A book's prices, Greeks and hedge, as rows of plain data."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxvar.cli.book_file import Book, Instrument, Source
from jaxvar.contracts.base import Contract, Swap
from jaxvar.core.errors import JaxvarError, located
from jaxvar.fitting.sensitivity import through_the_fit
from jaxvar.methods.base import Estimate
from jaxvar.pricing import fair_strike, price_with_error
from jaxvar.risk import Risk, factor_names, matching_units, value_and_greeks

Row = dict[str, Any]


class Valuation(NamedTuple):
    """Each row's `price` is for one unit; its `value` and Greeks are for the whole quantity."""

    source: Source
    greeks: list[str]
    positions: list[Row]
    hedges: list[Row]
    quote_sensitivities: list[Row]

    def total(self, rows: list[Row]) -> Row:
        return {column: sum(row[column] for row in rows) for column in ("value", *self.greeks)}


class _Priced(NamedTuple):
    entry: Instrument
    contract: Contract
    risk: Risk
    fair_strike: np.ndarray | None


def value_book(book: Book, source: Source, file: Path = Path()) -> Valuation:
    model, market = source.model, book.market.build()
    factors = [] if book.hedge is None else book.hedge.sizes(model)
    names = list(dict.fromkeys([*book.greeks, *factors]))
    if names:
        factor_names(model, market, names)
    shown = list(names)
    if book.quote_sensitivities:
        if source.fit is None:
            raise JaxvarError("quote_sensitivities needs a model that is a saved fit")
        names += [name for name in model.params if name not in names]
    entries: dict[str, Instrument] = {f"contract[{i}]": e for i, e in enumerate(book.contract, 1)}
    if book.hedge is not None:
        entries |= {f"hedge.instrument[{i}]": e for i, e in enumerate(book.hedge.instrument, 1)}

    # Every entry is checked before the first is priced, which takes a compilation.
    built, priced = {}, []
    for place, entry in entries.items():
        with located(place):
            built[place] = entry.build(file)
    for place, (contract, method) in built.items():
        with located(place):
            if names:
                risk = value_and_greeks(model, contract, market, method, 1, names)
            else:
                risk = price_with_error(model, contract, market, method), {}
        estimate, slopes = jax.device_get(risk)
        risk = estimate, {k: slopes[k] for k in names}
        fair = None
        if isinstance(contract, Swap):
            worth = np.asarray(contract.discount(market) * contract.units)
            if contract.accrues_strike or not worth.all():
                fair = np.asarray(fair_strike(model, contract, market, method))
            else:
                fair = contract.strike + estimate.value / worth
        priced.append(_Priced(entries[place], contract, risk, fair))

    held, instruments = priced[: len(book.contract)], priced[len(book.contract) :]
    quantities = [entry.quantity for entry in book.contract]

    def exposure(factors: Iterable[str]) -> dict[str, Any]:
        items = list(zip(held, quantities, strict=True))
        return {k: sum(q * _by_contract(item, k).sum(0) for item, q in items) for k in factors}

    positions = [
        row for item, q in zip(held, quantities, strict=True) for row in _rows(item, q, shown)
    ]
    hedges, buckets = [], []
    if instruments:
        whole = Estimate(*np.zeros(2)), exposure(factors)
        units = -np.asarray(matching_units(whole, [item.risk for item in instruments], factors))
        ends = np.cumsum([item.risk[0].value.size for item in instruments])
        for item, share in zip(instruments, np.split(units, ends[:-1]), strict=True):
            hedges += _rows(item, share, shown)
    if book.quote_sensitivities and source.fit is not None:
        buckets = through_the_fit(source.fit, exposure(model.params)).to_dict("records")
    greeks = [key for name in shown for key in _columns(held[0], name)]
    return Valuation(source, greeks, positions, hedges, buckets)


def _by_contract(item: _Priced, factor: str) -> np.ndarray:
    """A row for each contract, and a column for each number in the factor."""
    return np.reshape(item.risk[1][factor], (item.risk[0].value.size, -1))


def _columns(item: _Priced, factor: str) -> dict[str, np.ndarray]:
    slopes = _by_contract(item, factor).T
    return {f"d_{factor}" + f"[{i}]" * (len(slopes) > 1): slope for i, slope in enumerate(slopes)}


def _rows(item: _Priced, quantity: Any, factors: list[str]) -> list[Row]:
    contract, (price, error) = item.contract, map(np.asarray, item.risk[0])
    maturity, strike = (
        None if x is None else np.broadcast_to(x, price.shape).ravel()
        for x in (contract.maturity, contract.strike)
    )
    price, quantity = np.ravel(price), np.broadcast_to(quantity, price.size)
    columns = {
        "name": item.entry.name,
        "type": contract.label,
        "kind": getattr(contract, "kind", None),
        "maturity": maturity,
        "n_obs": getattr(contract, "n_obs", None),
        "strike": strike,
        "fair_strike": None if item.fair_strike is None else np.ravel(item.fair_strike),
        "price": price,
        "error": np.ravel(error),
        "quantity": quantity,
        "value": quantity * price,
    }
    for factor in factors:
        columns |= {key: quantity * slope + 0.0 for key, slope in _columns(item, factor).items()}
    return [
        {k: float(v[i]) if isinstance(v, np.ndarray) else v for k, v in columns.items()}
        for i in range(price.size)
    ]
