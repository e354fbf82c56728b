"""The columns and symbols of vendors' option chains."""

import datetime
import re
from typing import NamedTuple

from jaxvar.io.tables import Layout

_SIDED = {
    "bid": "bid bidprice",
    "ask": "ask askprice offer",
    "price": "price mid",
    "symbol": "symbol",
}
_NAMES = {
    "maturity": "maturity texp t ttm tau timetomaturity timetoexpiry",
    "days": "days dte daystoexpiry | daystoexpiration daystomaturity",
    "expiry": "expiry expiration expirydate expirationdate | exdate expiredate expdate",
    "date": "date quotedate | tradedate datadate asof asofdate",
    "time": "| quotedatetime quotereadtime quotetime timestamp datetime",
    "last_trade": "| lasttradedate",
    "strike": "strike k strikeprice | exerciseprice",
    "kind": "kind type optiontype cp cpflag callput right | putcall optionright",
    "bid": "bid bidprice | bestbid bid1545 bideod",
    "ask": "ask askprice offer | bestoffer bestask ask1545 askeod",
    "price": "price mid midprice premium | mark",
    "bid_vol": "bidvol bidiv",
    "ask_vol": "askvol askiv",
    "vol": "vol midvol iv impliedvol impliedvolatility",
    "forward": "forward fwd future",
    "spot": "spot underlyingprice | spotprice underlyinglast activeunderlyingprice1545",
    "rate": "rate r",
    "dividend": "dividend q dividendyield",
    "discount": "discount discountfactor",
    "symbol": "| contractsymbol optionsymbol option symbol",
    "root": "| root optionroot",
    "underlying": "| underlyingsymbol ticker underlying secid",
    "morning": "| amsettlement",
    "style": "| exercisestyle",
    **{f"{side}_{k}": f"{side}_{k}" for side in ("call", "put") for k in _SIDED},
}
_SIDE = re.compile(r"(call|put|c|p)s?(.+)|(.+?)(call|put|c|p)s?")
_SYMBOL = re.compile(r"(?:O:|\.)?([A-Z]{1,6}\d?)[ _]*(\d\d)(\d\d)(\d\d)([CP])(\d{1,8})")
_CBOE_2010 = re.compile(r"\d\d \w{3} [\d.]+ \(([A-Z]{1,6})(\d\d)(\d\d)([A-X])([\d.]+)(-\w+)?\)")


class _Chains(Layout):
    """A row is one option, or a call and a put side by side."""

    def spelled(self, header: list[str]) -> list[str]:
        plain = super().spelled([re.sub(r"\.1$", "", cell) for cell in header])  # pandas's repeats
        fields = {spelling: k for k, spellings in _SIDED.items() for spelling in spellings.split()}
        marks = [i for i, name in enumerate(plain) if name in ("puts", "strike")]
        split = (
            marks[-1] if marks and sum(fields.get(name) == "bid" for name in plain) == 2 else None
        )

        def sided(i: int, name: str) -> str:
            if split is not None and (name in fields or name in ("calls", "puts")):
                return f"{'call' if i < split else 'put'}_{fields.get(name, 'symbol')}"
            if name in ("calls", "puts"):
                return f"{name[:-1]}_symbol"
            if name not in self.spellings and (match := _SIDE.fullmatch(name)):
                side, field = match[1] or match[4], match[2] or match[3]
                if field in fields:
                    return f"{'call' if side[0] == 'c' else 'put'}_{fields[field]}"
            return name

        names = [sided(i, name) for i, name in enumerate(plain)]
        if any({f"call_{k}", f"put_{k}"} <= set(names) for k in ("bid", "price")):
            return ["" if name in ("vol", "iv") else name for name in names]  # a side's, or volume
        return names

    def suffices(self, meanings: set[str]) -> bool:
        return super().suffices(meanings) and len(meanings) >= 3

    def implied(self, row: list[str]) -> list[str] | None:
        """Cboe's worked example of the VIX has five numbers a row."""
        if len(row) == 5 and all(re.fullmatch(r"[\d.,]+", cell) for cell in row):
            return ["strike", "call bid", "call ask", "put bid", "put ask"]
        return None


CHAINS = _Chains(_NAMES, ("strike", "symbol", "call_symbol"))


class Symbol(NamedTuple):
    root: str
    expiry: datetime.date
    call: bool
    strike: float


def parse_symbol(cell: str) -> Symbol:
    """An OCC symbol, padded or not, or Cboe's of 2010, whose letter is the month and the kind."""
    if match := _SYMBOL.fullmatch(cell.upper()):
        root, year, month, day, kind, strike = match.groups()
        expiry = datetime.date(2000 + int(year), int(month), int(day))
        return Symbol(root, expiry, kind == "C", int(strike) / 1000)
    if match := _CBOE_2010.fullmatch(cell.upper()):
        put, month = divmod(ord(match[4]) - ord("A"), 12)
        expiry = datetime.date(2000 + int(match[2]), month + 1, int(match[3]))
        return Symbol(match[1], expiry, not put, float(match[5]))
    raise ValueError(cell)


def is_symbol(cell: str) -> bool:
    return bool(_SYMBOL.fullmatch(cell.upper()) or _CBOE_2010.fullmatch(cell.upper()))


def is_call(cell: str) -> bool:
    if cell.lower() not in ("c", "call", "calls", "p", "put", "puts"):
        raise ValueError(cell)
    return cell[0] in "cC"
