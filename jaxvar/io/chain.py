"""An option chain as it was quoted: a row for each call and put, with its prices."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxvar.core.errors import JaxvarError, canonical, require_known
from jaxvar.core.records import POSITIVE, Condition, as_numbers, require, require_type
from jaxvar.io.layouts import CHAINS, Symbol, is_call, is_symbol, parse_symbol
from jaxvar.io.sources import Source
from jaxvar.io.tables import TextTable, number, read_table
from jaxvar.io.timing import Timing, of_one_time, times_to_expiry, underlyings
from jaxvar.market import settlement
from jaxvar.market.curves import Curve, Market

_MOSTLY = 0.8


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading:
    """What a user may have to say about a table; see `read_quotes`."""

    market: Market | None = None
    asof: Any = None
    rate: float | Curve | None = None
    dividend: float | Curve | None = None
    columns: Mapping[str, str] | None = None
    dayfirst: bool | None = None
    underlying: str | None = None
    maturity: float | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, kind in (("market", Market), ("columns", Mapping), ("dayfirst", bool)):
            if getattr(self, name) is not None:
                require_type(name, getattr(self, name), kind, f"a {kind.__name__}")
        for name in ("rate", "dividend"):
            value = getattr(self, name)
            if (
                value is not None
                and not isinstance(value, Curve)
                and not abs(as_numbers(name, value)) < 0.5
            ):
                raise JaxvarError(f"{name} = {value} is not a decimal rate such as 0.03")
        if self.maturity is not None:
            require(Condition("maturity", as_numbers("maturity", self.maturity), POSITIVE))


class Chain(NamedTuple):
    """`table` has a row for each option, and `underlying` is empty if it is not known."""

    table: TextTable
    reading: Reading
    timing: Timing
    underlying: str
    strike: np.ndarray
    call: np.ndarray | None

    @property
    def maturity(self) -> np.ndarray:
        return self.timing.maturity

    @property
    def has_prices(self) -> bool:
        return self.call is not None and bool({"bid", "ask", "price"} & self.table.cells.keys())

    def sides(self, bid: str, ask: str, single: str) -> tuple[np.ndarray, np.ndarray]:
        if bid in self.table and ask in self.table:
            return self.table.numbers(bid), self.table.numbers(ask)
        if single in self.table:
            return self.table.numbers(single), self.table.numbers(single)
        raise self.table.error(f"needs the columns {bid} and {ask}, or {single}")

    def prices(self) -> tuple[np.ndarray, np.ndarray]:
        bid, ask = self.sides("bid", "ask", "price")
        blank = np.mean(~(bid > 0) & ~(ask > 0))
        if self.timing.asof is not None and blank > _MOSTLY:
            raise self.table.error(
                f"{blank:.0%} of the quotes are zero, as in a download after hours, so it cannot "
                "be used; download it while the market is open, or soon after the close"
            )
        return bid, ask

    def discount(self) -> np.ndarray | None:
        table, market = self.table, self.reading.market
        if self.reading.rate is not None:
            return np.asarray(Market(1.0, self.reading.rate).discount(self.maturity), float)
        if "discount" in table:
            return table.within("discount", 0, 2, "a discount factor")
        if "rate" in table:
            return np.exp(-self._yield("rate") * self.maturity)
        return None if market is None else np.asarray(market.discount(self.maturity), float)

    def forward(self, discount: np.ndarray | None) -> np.ndarray | None:
        table, market = self.table, self.reading.market
        if "forward" in table:
            return table.positive("forward")
        if "spot" in table and "dividend" in table and discount is not None:
            return (
                table.positive("spot") * np.exp(-self._yield("dividend") * self.maturity) / discount
            )
        return None if market is None else np.asarray(market.forward(self.maturity), float)

    def spot(self) -> np.ndarray | None:
        """From a column, or from Cboe's title, where it may be stale."""
        if "spot" in self.table:
            return self.table.positive("spot")
        for cell in (cell for row in self.table.title for cell in row):
            if match := re.fullmatch(r"Last: *([\d.]{1,12})", cell):
                return np.full(len(self.strike), number(match[1], "."))
        return None

    def _yield(self, column: str) -> np.ndarray:
        return self.table.within(column, -0.5, 0.5, "a decimal rate such as 0.03, or 3%")


def read_chain(source: Source, reading: Reading) -> Chain:
    asof = None if reading.asof is None else settlement.as_moment("asof", reading.asof)
    table = read_table(source, CHAINS, reading.columns, reading.dayfirst, reading.sheet)
    table = of_one_time(_one_option_a_row(table), asof)
    symbols = _symbols(table)
    roots, indices = underlyings(table, symbols)
    if reading.underlying is not None and any(indices):
        wanted = settlement.index_of(reading.underlying.upper().lstrip("^"))
        require_known("underlying", [wanted], sorted(set(indices)))
        table = table.where([index == wanted for index in indices])
        symbols = _symbols(table)
        roots, indices = underlyings(table, symbols)
    known = sorted(set(indices) - {""})
    if len(known) > 1 and ("underlying" in table or symbols or "symbol" in table):
        raise table.error(f"holds options on {', '.join(known[:5])}; pick one with underlying=")
    index = known[0] if len(known) == 1 else (reading.underlying or "").upper()

    if reading.maturity is not None:
        if symbols or {"expiry", "maturity", "days"} & table.cells.keys():
            raise table.error("has times to expiry of its own, so it takes no maturity")
        timing = Timing(np.full(len(table), float(reading.maturity)))
    else:
        timing = times_to_expiry(table, symbols, roots, index, asof)
    call = np.array([x.call for x in symbols]) if symbols else None
    for column in ("kind", "side"):
        if column in table and {"bid", "ask", "price"} & table.cells.keys():
            call = np.array(table.parse(column, is_call, "call or put"))
            for row in np.flatnonzero(call != [x.call for x in symbols])[:1] if symbols else ():
                raise table.error(
                    f"{table.cells['symbol'][row]} stands where a {'call' if call[row] else 'put'} "
                    "should; in a row with both, the call comes first",
                    row,
                )
    chain = Chain(table, reading, timing, index, _strikes(table, symbols), call)
    return chain._replace(strike=chain.strike / 1000) if _in_thousandths(chain) else chain


def _one_option_a_row(table: TextTable) -> TextTable:
    """Calls, and then the puts that stood beside them."""
    sided = [
        k for k in ("bid", "ask", "price", "symbol") if {f"call_{k}", f"put_{k}"} <= {*table.cells}
    ]
    if not {"bid", "price"} & {*sided} or "kind" in table or "bid_vol" in table:
        return table
    cells = {name: column * 2 for name, column in table.cells.items()}
    cells |= {k: table.cells[f"call_{k}"] + table.cells[f"put_{k}"] for k in sided}
    cells["side"] = ["call"] * len(table) + ["put"] * len(table)
    headers = {**table.headers, **{k: k for k in sided}, "side": "side"}
    return dataclasses.replace(table, headers=headers, cells=cells, lines=table.lines * 2)


def _symbols(table: TextTable) -> list[Symbol] | None:
    """Those of the options; None if the column holds something else, such as the underlying."""
    if "symbol" not in table or sum(map(is_symbol, table.cells["symbol"][:9])) * 2 < min(
        len(table), 9
    ):
        return None
    return table.parse("symbol", parse_symbol, "an option symbol such as SPXW240315C05000000")


def _strikes(table: TextTable, symbols: list[Symbol] | None) -> np.ndarray:
    if "strike" in table:
        return table.positive("strike")
    if not symbols:
        raise table.error("needs a column strike, or option symbols such as SPXW240315C05000000")
    strikes = np.array([symbol.strike for symbol in symbols])
    for row in np.flatnonzero(strikes <= 0)[:1]:
        raise table.error("the symbol has no strike", row)
    return strikes


def _in_thousandths(chain: Chain) -> bool:
    """OptionMetrics' strikes are, unless someone has divided them. The prices' slope tells."""
    if canonical(chain.table.headers.get("expiry", "")) != "exdate" or not chain.has_prices:
        return False
    assert chain.call is not None
    order = np.lexsort((chain.strike, chain.call, chain.maturity))
    strike, ask = chain.strike[order], chain.sides("bid", "ask", "price")[1][order]
    along = (np.diff(strike) > 0) & np.isfinite(np.diff(ask))
    if not along.any():
        return bool(strike.min() >= 500 and (strike % 10 == 0).all() and strike.max() > 1e5)
    return bool(np.quantile(np.abs(np.diff(ask)[along]) / np.diff(strike)[along], 0.75) < 0.002)
