"""Cboe's VIX of an option chain in a file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxvar.core.errors import JaxvarError, located, require_known
from jaxvar.core.records import fields
from jaxvar.io.chains.assembly import chain_of, chain_table
from jaxvar.io.chains.chain import Chain, Reading
from jaxvar.io.chains.forwards import forwards_of
from jaxvar.io.tables.sources import Source
from jaxvar.market import cboe_index, settlement
from jaxvar.market.cboe_index import Series, VixIndex
from jaxvar.market.parity import Options


def vix_index(
    chain: Source,
    next_term: Source | None = None,
    *,
    minutes: Sequence[float] | None = None,
    rates: Sequence[float] | None = None,
    **options: Any,
) -> VixIndex:
    """The VIX of an option chain by Cboe's rules; of a chain on the VIX, the VVIX.

    Args:
        chain, next_term: One chain with all the expiries, or one for each of the two terms.
        minutes: To the two expiries, for two tables that name no dates.
        rates: Of the two terms. By default they come from `rate`, or from put-call parity.
        options: Those of `read_quotes`.
    """
    require_known("option", options, (field.name for field in fields(Reading)))
    sources = [chain] if next_term is None else [chain, next_term]
    for name, pair in (("minutes", minutes), ("rates", rates)):
        if pair is not None and np.shape(pair) != (2,):
            raise JaxvarError(f"{name} = {pair!r} must be two numbers, one for each term")
    if minutes is not None and next_term is None:
        raise JaxvarError("minutes are for two tables, one for each term")
    if rates is not None and not np.all(np.abs(rates) < 0.5):
        raise JaxvarError(f"rates = {rates!r} must be decimal, such as 0.03")
    chains = []
    for k, source in enumerate(sources):
        own: dict[str, Any] = (
            {} if minutes is None else {"maturity": minutes[k] / settlement.MINUTES_A_YEAR}
        )
        reading = Reading(**options | own)
        chains.append(chain_of(chain_table(source, reading), reading))
    series, first = [x for one in chains for x in _series(one)], chains[0]
    with located(first.table.name):
        index = cboe_index.index_of_series(series, rates, first.underlying, first.timing.asof)
    if min(index.weights) < 0:
        first.table.warn(cboe_index.extrapolation(index.terms))
    return index


def _series(chain: Chain) -> list[Series]:
    if chain.prices is None:
        raise chain.table.error("holds no prices of calls and puts, which Cboe's rules need")
    call, bid, ask, stale, _ = chain.prices
    found = forwards_of(chain)
    if found.carry is not None:
        chain.table.warn("Cboe's rules take the prices of American options as they are")
    bids = Options(chain.maturity, chain.strike, call, bid).take(~stale)
    series = cboe_index.series_of(bids, ask[~stale], found.discount[~stale])
    _, asof, settlements, _ = chain.timing
    if asof is None or settlements is None:
        return series
    return [cboe_index.dated(x, chain.underlying, asof, settlements) for x in series]
