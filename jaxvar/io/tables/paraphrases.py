"""Headers in other words: STRIKE_PRC, cBidPx, "Market Price ($)", "Maturity (days)".

A paraphrase is a last resort, for a column that a table cannot do without.
"""

import re

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[1-9]\d*")
_SHORT_FOR = {
    "price": "px pr prc",
    "date": "dt",
    "type": "typ",
    "expiry": "exp expir expire expires expiration",
    "maturity": "mat",
    "implied": "imp impl",
    "vol": "volt volatility sigma ivol",
    "forward": "f fwd",
    "stock": "stk",
    "underlying": "und undl",
    "days": "day d",
    "months": "month mo mos mths",
    "years": "year y yr yrs",
}
_IN_FULL = {short: word for word, shorts in _SHORT_FOR.items() for short in shorts.split()}
_IDLE = frozenset(
    {"opt", "option", "market", "mkt", "observed", "quoted", "cf", "usd", "eur", "gbp", "jpy"}
)
"""Words that say nothing of a column's meaning."""
_UNITS = frozenset({"days", "months", "years"})
_OF_TIME = frozenset(
    {"time", "t", "ttm", "tte", "to", "until", "in", "left", "maturity", "expiry", "tenor", "term"}
)


def paraphrases(header: str) -> list[str]:
    """Canonical spellings that the header may stand for, the closest first."""
    words = [_IN_FULL.get(word, word) for word in map(str.lower, _WORD.findall(header[:80]))]
    words = [word for word in words if word not in _IDLE]
    if len(unit := {*words} - _OF_TIME) == 1 and unit <= _UNITS and len(words) > 1:
        return [unit.pop()]
    unpriced = words[:-1] if words[-1:] == ["price"] else words
    return ["".join(words), "".join(unpriced)]
