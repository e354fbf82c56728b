"""How a file of market data is understood."""

import dataclasses
import datetime
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxvar.core import display
from jaxvar.core.errors import JaxvarError, JaxvarWarning, require_known
from jaxvar.core.records import fields
from jaxvar.io.chains.assembly import chain_of
from jaxvar.io.chains.chain import Reading
from jaxvar.io.chains.columns import CHAINS
from jaxvar.io.history import CLOSES, history_of
from jaxvar.io.readers import quotes_of
from jaxvar.io.tables.headers import NoHeader
from jaxvar.io.tables.rows import read_table
from jaxvar.io.tables.sources import Source
from jaxvar.io.tables.text_table import TextTable
from jaxvar.io.term_structures.futures import FUTURES, futures_of
from jaxvar.io.term_structures.rates import CURVES, curve_of
from jaxvar.market import settlement
from jaxvar.market.arbitrage import CalendarArbitrage, calendar_arbitrage
from jaxvar.market.parity import expiries
from jaxvar.market.quotes import Quotes

_FORMATS = {
    "maturity": ".4f", "days": ".2f", "forward": ".7g", "rate": ".3%", "atm_vol": ".2%",
    "discount": ".6f", "price": "g", "close": ".10g", "settles": "%Y-%m-%d %H:%M",
}  # fmt: skip
_MOST_LISTED = 5

Found = dict[str, Any]


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Inspection:
    """What `inspect_file` found. Printing it gives a report.

    `columns` has the header that was taken for each meaning. `rows` has a mapping for each expiry,
    future or rate, or for the first and the last close. `data` is what the file's reader returns;
    if that refuses the file it is None, and `problem` says why.
    """

    name: str
    kind: str
    columns: Mapping[str, str]
    ignored: list[str]
    notes: list[str]
    warnings: list[str]
    problem: str | None = None
    data: Any = None
    asof: datetime.date | None = None
    rows: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    dropped: Mapping[str, int] = dataclasses.field(default_factory=dict)
    calendar_arbitrage: list[CalendarArbitrage] | None = None

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        aligned = ["  ".join(map(str.rjust, row, widths)) for row in table]
        parts = [[f"{self.name}: {self.kind}", *self._facts()], aligned, self._findings()]
        return "\n\n".join("\n".join(part) for part in parts if part)

    def _repr_html_(self) -> str:
        tables = [self._table()] if self.rows else []
        return display.html(f"{self.name}: {self.kind}", tables, self._facts() + self._findings())

    def _facts(self) -> list[str]:
        timed = isinstance(self.asof, datetime.datetime)
        facts = {
            "As of": self.asof and format(self.asof, "%Y-%m-%d %H:%M %Z" if timed else ""),
            "Underlying": getattr(self.data, "underlying", None),
            "Spot": isinstance(self.data, Quotes) and self.data.spot and f"{self.data.spot:.7g}",
            "Columns": ", ".join(f"{k} = {header!r}" for k, header in self.columns.items()),
            "Ignored": ", ".join(map(repr, self.ignored)),
        }
        return [f"{name}: {text}" for name, text in facts.items() if text]

    def _table(self) -> list[list[str]]:
        names = [k for k in next(iter(self.rows), ()) if any(x[k] is not None for x in self.rows)]
        body = [
            ["" if row[k] is None else format(row[k], _FORMATS.get(k, "")) for k in names]
            for row in self.rows
        ]
        return [[name.replace("atm_", "ATM ") for name in names], *body] if body else []

    def _findings(self) -> list[str]:
        lines = [f"Note: {note}" for note in self.notes]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        if isinstance(self.data, Quotes):
            counts = ", ".join(f"{count} {reason}" for reason, count in self.dropped.items())
            lines.append(f"Dropped: {counts or 'none'}")
        if self.calendar_arbitrage is not None:
            lines.append(
                "Calendar arbitrage:" if self.calendar_arbitrage else "No calendar arbitrage"
            )
            lines += [
                f"  {x.count} bids at {365 * x.near:.1f} days are above the asks at "
                f"{365 * x.far:.1f} days, by up to {100 * x.excess:.2f} vol points, at {x.strike:g}"
                for x in self.calendar_arbitrage
            ]
        return lines if self.problem is None else [*lines, f"Refused: {self.problem}"]


def inspect_file(
    source: Source, *, percent: bool | None = None, compounding: str | None = None, **options: Any
) -> Inspection:
    """Show how an option chain, a table of vols, futures, a curve or a history is understood.

    The report has the column that was taken for each meaning, the time of the quotes, each expiry's
    forward, rate and at-the-money vol, what was dropped and why, and calendar arbitrage. It holds
    the reader's warnings, or its reason for refusing the file. Only a file in which no table is
    recognised raises.

    Args:
        percent, compounding: Those of `read_curve`.
        options: Those of `read_quotes`.
    """
    require_known("option", options, (field.name for field in fields(Reading)))
    reading = Reading(**options)
    asof = None if reading.asof is None else settlement.as_moment("asof", reading.asof)
    kinds: list[tuple[Any, str, Callable[[TextTable], Found]]] = [
        (CHAINS, "options", lambda table: _options(table, reading)),
        (
            CURVES,
            "interest rates",
            lambda table: _rates(curve_of(table, asof, percent, compounding)),
        ),
        (FUTURES, "VIX futures", lambda table: _futures(futures_of(table, asof))),
        (CLOSES, "closing prices", lambda table: _closes(history_of(table))),
    ]
    missed, refused = [], []
    for layout, kind, read in kinds:
        if not {*(reading.columns or ())} <= {*layout.names} and layout is not CHAINS:
            continue
        try:
            table = _table(source, layout, reading)
        except NoHeader as error:
            missed.append(error)
            continue
        found = _inspected(table, kind, read, asof)
        if found.problem is None or layout is CHAINS:
            return found
        refused.append(found)
    if not refused:
        raise JaxvarError(f"{missed[0]}. Nor is it a table of rates, futures or closes")
    return refused[0]


def _table(source: Source, layout: Any, reading: Reading) -> TextTable:
    if layout is CHAINS and {*(reading.columns or ())} - {*CHAINS.names}:
        require_known(
            "column meaning",
            reading.columns or (),
            {**CHAINS.names, **FUTURES.names, **CLOSES.names},
        )
        raise NoHeader("the columns are not those of options")
    return read_table(
        source, layout, reading.columns, reading.dayfirst, reading.sheet, reading.encoding
    )


def _inspected(
    table: TextTable, kind: str, read: Callable[[TextTable], Found], asof: Any
) -> Inspection:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxvarWarning)
        try:
            found = read(table)
        except JaxvarError as error:
            found = {"problem": str(error).removeprefix(table.name).lstrip(":, ")}
    said = [str(x.message).removeprefix(f"{table.name}: ") for x in caught]
    shown = found.pop("table", table)
    passed = [f"{table.page.unit} {x.line} is not data: {x.text!r:.70}" for x in table.remarks]
    if len(passed) > _MOST_LISTED:
        passed[_MOST_LISTED:] = [f"nor are {len(passed) - _MOST_LISTED} more"]
    about = {"kind": kind, "asof": asof} | found
    return Inspection(
        name=table.name,
        columns={k: header for k, header in shown.headers.items() if k != "side"},
        ignored=list(dict.fromkeys(column.header for column in shown.unread)),
        notes=[*dict.fromkeys(table.notes), *passed],
        warnings=[text for text in dict.fromkeys(said) if not text.startswith("dropped quotes")],
        **about,
    )


def _options(table: TextTable, reading: Reading) -> Found:
    chain = chain_of(table, reading)
    quotes, settlements = quotes_of(chain), chain.timing.settlements or {}
    kind = "a table of vols" if chain.prices is None else "an option chain"
    if table.page.is_matrix:
        kind = "a matrix of vols"
    elif "side" in chain.table:
        kind += ", with calls beside puts"
    return {
        "table": chain.table,
        "kind": kind,
        "data": quotes,
        "asof": quotes.asof,
        "rows": [_expiry(quotes[rows], settlements) for rows in expiries(quotes.maturity)],
        "dropped": quotes.dropped,
        # Each VIX expiry has a future of its own, so none bounds another.
        "calendar_arbitrage": None if quotes.underlying == "VIX" else calendar_arbitrage(quotes),
    }


def _expiry(smile: Quotes, settlements: Mapping[float, datetime.datetime]) -> dict[str, Any]:
    t, forward = float(smile.maturity[0]), float(np.median(smile.forward))
    quoted = smile[np.isfinite(smile.mid_vol)]
    quoted = quoted[np.argsort(quoted.strike)]
    around = len(quoted) and quoted.strike[0] <= forward <= quoted.strike[-1]
    return {
        "settles": settlements.get(t),
        "maturity": t,
        "days": 365 * t,
        "options": len(smile),
        "forward": forward,
        "rate": None if smile.discount is None else float(0 - np.log(smile.discount[0]) / t),
        "atm_vol": float(np.interp(forward, quoted.strike, quoted.mid_vol)) if around else None,
    }


def _rates(curve: Any) -> Found:
    points = zip(np.asarray(curve.times).tolist(), np.asarray(curve.rates).tolist(), strict=True)
    rows = [{"maturity": t, "rate": r, "discount": float(np.exp(-r * t))} for t, r in points]
    return {"data": curve, "rows": rows}


def _futures(prices: Mapping[float, float]) -> Found:
    rows = [{"maturity": t, "days": 365 * t, "price": price} for t, price in prices.items()]
    return {"data": prices, "rows": rows}


def _closes(closes: Any) -> Found:
    rows = [{"date": day.date(), "close": close} for day, close in closes.iloc[[0, -1]].items()]
    return {"kind": f"{len(closes)} closing prices", "data": closes, "rows": rows}
