"""The columns of option chains."""

import collections
import re
from collections.abc import Sequence

from jaxvar.io.chains.matrix import unpivoted_surface
from jaxvar.io.chains.symbols import are_symbols
from jaxvar.io.tables.cells import is_number
from jaxvar.io.tables.layout import Header, Layout, Sample

_OF_AN_OPTION = {
    "strike": "strike k strikeprice | exerciseprice strikes strk numberkey",
    "bid": "bid bidprice | bestbid bid1545 bideod bestbidprice pxbid bp",
    "ask": "ask askprice offer | bestoffer bestask ask1545 askeod bestaskprice pxask offerprice ap",
    "price": "price mid midprice premium | mark midpoint markprice optionprice pxmid",
    "settle": "| settle settlement settlementprice settleprice pxsettle",
    "last": "| last lastprice lastsale close closeprice closingprice pxlast ltp",
    "vol": "vol midvol iv impliedvol impliedvolatility | implvolatility ivm markiv volatility",
    "symbol": "| contractsymbol optionsymbol option symbol",
    "expiry": "expiry expiration expirydate expirationdate | exdate expiredate expdate "
    "maturitydate expirationtimestamp expiries exp datekey optionexpiration "
    "lasttradedateorcontractmonth",
    "kind": "kind type optiontype cp cpflag callput right | putcall optionright contracttype "
    "opttype kindkey",
    "days": "days dte daystoexpiry | daystoexpiration daystomaturity",
    "underlying": "| underlyingsymbol ticker underlying secid underlyingassetticker",
}
"""A row with a call and a put may have each of these twice."""
_OF_A_ROW = {
    "maturity": "maturity texp t ttm tau timetomaturity timetoexpiry | timetoexpiration years "
    "tenor",
    "months": "| months",
    "periods": "| periods",
    "date": "date quotedate | tradedate datadate asof asofdate",
    "time": "| quotedatetime quotereadtime quotetime timestamp datetime",
    "download": "| regularmarkettime",
    "last_trade": "| lasttradedate",
    "moneyness": "| moneyness forwardmoneyness spotmoneyness ks kf",
    "log_moneyness": "| logmoneyness logstrike",
    "delta": "| delta",
    "bid_vol": "bidvol bidiv",
    "ask_vol": "askvol askiv",
    "forward": "forward fwd future | impfwd impliedforward",
    "spot": "spot underlyingprice | spotprice underlyinglast activeunderlyingprice1545 stockprice "
    "regularmarketprice currentprice underlyingvalue underlyingassetprice underlyinglastprice",
    "rate": "rate r",
    "dividend": "dividend q dividendyield",
    "discount": "discount discountfactor",
    "root": "| root optionroot",
    "morning": "| amsettlement",
    "style": "| exercisestyle exercisetype",
}
SIDES, SIDED = ("call", "put"), tuple(_OF_AN_OPTION)
PRICES = ("bid", "ask", "price", "settle", "last")
"""A last trade is a last resort."""
KINDS = frozenset({"c", "call", "calls", "ce", "p", "put", "puts", "pe"})
VOLS, _RELATIVE = ("vol", "bid_vol", "ask_vol"), ("moneyness", "log_moneyness", "delta")
_MARKS = [
    (side, mark)
    for side in SIDES
    for mark in (side, f"{side}s", f"{side}option", f"{side}options", side[0])
]
"""What may stand before or after a header to give its side."""
_COUNT = re.compile(r"\d+(,\d{3})*(\.0)?")


def _sided(meanings: tuple[str, ...]) -> list[str]:
    return [f"{side}_{meaning}" for meaning in meanings for side in SIDES]


class _Chains(Layout):
    """A row is one option, or a call and a put side by side."""

    def spelling(self, cell: str) -> str:
        name = super().spelling(re.sub(r"\.1$", "", cell))  # pandas's mark of a repeat
        for side, mark in () if name in self.spellings else _MARKS:
            for rest in (name.removeprefix(mark), name.removesuffix(mark)):
                if len(rest) > 1 and (field := self.meaning(rest)) in SIDED:
                    return f"{side}_{field}"
        return name

    def spelled(self, header: list[str], sample: Sample) -> list[str]:
        names = self._without_namesakes(super().spelled(header, sample), sample)
        names = self._by_content(names, sample)
        return self._without_needless(self._unpaired_made_plain(self._by_position(names)))

    def _without_namesakes(self, names: list[str], sample: Sample) -> list[str]:
        """Beside better columns, "Type" may be the security's, and "Vol" a volume."""
        meanings = [self.meaning(name) for name in names]
        are_kinds = [
            meaning == "kind" and bool(cells) and all(cell.lower() in KINDS for cell in cells)
            for meaning, cells in zip(meanings, sample, strict=True)
        ]
        has_other_vols = any(x == "vol" != name for x, name in zip(meanings, names, strict=True))

        def is_namesake(i: int) -> bool:
            if meanings[i] == "kind":
                return any(are_kinds) and not are_kinds[i]
            counts = all(_COUNT.fullmatch(cell) for cell in sample[i])
            return names[i] == "vol" and has_other_vols and counts

        return ["" if is_namesake(i) else name for i, name in enumerate(names)]

    def _by_content(self, names: list[str], sample: Sample) -> list[str]:
        """Symbols may stand under any header, and "Calls" over symbols or over prices."""
        meanings = {self.meaning(name) for name in names}
        lost = "strike" not in meanings or not meanings & {"maturity", "days", "expiry"}
        lost |= "kind" not in meanings and not meanings & {*VOLS, *_sided(PRICES)}
        holding = [
            (
                self.meaning(name) in ("symbol", "underlying")
                or (lost and name not in self.spellings)
            )
            and are_symbols(cells)
            for name, cells in zip(names, sample, strict=True)
        ]
        named = any(x and self.meaning(k) == "symbol" for k, x in zip(names, holding, strict=True))

        def renamed(name: str, cells: Sequence[str], symbols: bool) -> str:
            if (side := name.removesuffix("s")) in SIDES:
                return f"{side}_price" if cells and all(map(is_number, cells)) else f"{side}_symbol"
            if self.meaning(name) == "symbol":
                return name if symbols or not any(holding) else "underlyingassetticker"
            if symbols:
                return "" if named else "symbol"
            return name

        return list(map(renamed, names, sample, holding))

    def _by_position(self, names: list[str]) -> list[str]:
        """Where prices stand twice under equal headers, the first of each pair is the call's."""
        counts = collections.Counter(names)
        twice = {name for name, count in counts.items() if count == 2}
        if not any(self.meaning(name) in PRICES for name in twice):
            return names
        seen: set[str] = set()
        best: dict[str | None, str] = {}
        for name in sorted(twice & self.spellings.keys(), key=self.spellings.__getitem__):
            best.setdefault(self.meaning(name), name)

        def sided(name: str) -> str:
            if name not in twice:
                return name
            side = "put" if name in seen else "call"
            seen.add(name)
            meaning = self.meaning(name)
            if meaning in SIDED:
                return f"{side}_{meaning}" if best[meaning] == name else ""
            return name if side == "call" else ""

        return list(map(sided, names))

    def _unpaired_made_plain(self, names: list[str]) -> list[str]:
        """A banner "Calls" may reach over the strikes, which are the puts' too."""
        meanings = {self.meaning(name) for name in names}

        def plain(name: str) -> str:
            side, _, field = name.partition("_")
            if (
                side not in SIDES
                or field in (*PRICES, "symbol", "vol")
                or {*_sided((field,))} <= {*names}
            ):
                return name
            return "" if field in meanings else _OF_AN_OPTION[field].lstrip("| ").split()[0]

        return list(map(plain, names))

    def _without_needless(self, names: list[str]) -> list[str]:
        """Columns that a better one makes needless, and that might clash."""
        meanings = {self.meaning(name) for name in names}
        needless = set()
        if any(meanings >= {*_sided((k,))} for k in ("bid", "price")):
            needless.add("vol")  # one side's, or a volume
        if meanings & {"bid", "price", *VOLS, *_sided(("bid", "price"))}:
            needless.update(_sided(("vol",)))
        if meanings & {"strike", "symbol", *_sided(("strike", "symbol"))}:
            needless.update(_RELATIVE)
        if meanings & {"bid", "price", "bid_vol"} or meanings >= {*_sided(("bid",))}:
            needless.update(("settle", "last", *_sided(("settle", "last"))))
        return ["" if self.meaning(name) in needless else name for name in names]

    def suffices(self, meanings: set[str]) -> bool:
        return super().suffices(meanings) and len(meanings) >= 3

    def implied(self, row: list[str]) -> list[str] | None:
        """Cboe's worked example of the VIX has five numbers a row."""
        if len(row) == 5 and all(re.fullmatch(r"[\d.,]+", cell) for cell in row):
            return ["strike", "call bid", "call ask", "put bid", "put ask"]
        return None

    def unpivoted(self, header: Header) -> Header | None:
        return unpivoted_surface(header, [self.meaning(self.spelling(x)) for x in header.cells])


CHAINS = _Chains(
    _OF_AN_OPTION | _OF_A_ROW | {name: name for name in _sided(SIDED)},
    ("strike", "symbol", "moneyness", "delta", "log_moneyness", *_sided(("strike", "symbol"))),
    ("bid", "price", "vol", "bid_vol", "ask_vol", *PRICES[1:], *_sided((*PRICES, "vol"))),
)
