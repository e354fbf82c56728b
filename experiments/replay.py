"""Three trades held through a crash, with each day's profit explained.

    python -m experiments.replay                      # a synthetic crash
    python -m experiments.replay INDEX.csv VIX.csv    # closes that cover February to April 2020

Each day's model is Heston's, with the `v0` that gives that day's VIX. The profits must add up to
the payoff, which is computed here from the closes alone, less the first value.
"""

import sys
import warnings
from itertools import pairwise

import jax
import numpy as np
import pandas

import jaxvar as jv
from jaxvar.market.calendars import sessions
from jaxvar.models.vix_law import VIX_WINDOW

FIRST, LAST = pandas.Timestamp("2020-02-03"), pandas.Timestamp("2020-04-30")
KAPPA, THETA = 3.0, 0.04
STRIKE, VEGA, CAP_MULTIPLE = 18.0, 100_000.0, 2.5
TERMS = {"first": FIRST.date(), "last": LAST.date(), "strike": STRIKE, "vega_notional": VEGA}
BLOTTER = pandas.DataFrame(
    [
        TERMS | {"name": "swap", "type": "variance swap"},
        TERMS | {"name": "capped swap", "type": "variance swap", "cap_multiple": CAP_MULTIPLE},
        TERMS | {"name": "call", "type": "variance option", "kind": "call"},
    ]
)


def synthetic_crash() -> tuple[pandas.Series, pandas.Series]:
    """Closes and a VIX that rises from 15 to 75 in five weeks, and falls back more slowly."""
    days = pandas.DatetimeIndex(sessions("XNYS", FIRST.date(), LAST.date()))
    random = np.random.default_rng(0)
    vix = np.interp(np.arange(len(days)), [0, 12, 28, len(days)], [15, 15, 75, 32])
    shocks = random.normal(size=len(days))
    vix = vix * np.exp(-0.06 * shocks)
    closes = 3000 * np.exp(np.cumsum(vix / 100 / np.sqrt(252) * (shocks - 0.15)))
    return pandas.Series(closes, days), pandas.Series(vix, days)


def model_for(vix: float) -> jv.Model:
    share = -np.expm1(-KAPPA * VIX_WINDOW) / (KAPPA * VIX_WINDOW)
    return jv.heston(THETA + ((vix / 100) ** 2 - THETA) / share, KAPPA, THETA, 0.8, -0.7)


def payoffs(closes: pandas.Series) -> dict[str, float]:
    variance = 1e4 * 252 * np.mean(np.diff(np.log(closes)) ** 2)
    legs = {
        "swap": variance - STRIKE**2,
        "capped swap": min(variance, (CAP_MULTIPLE * STRIKE) ** 2) - STRIKE**2,
        "call": max(variance - STRIKE**2, 0),
    }
    return {name: VEGA / (2 * STRIKE) * leg for name, leg in legs.items()}


def explained(
    closes: pandas.Series, vix: pandas.Series, blotter: pandas.DataFrame
) -> pandas.DataFrame:
    """A row for each trade and day."""
    tables = []
    for days in pairwise(closes.index):
        before, after = (model_for(vix[day]) for day in days)
        first, last = (jv.Market(closes[day]) for day in days)
        report = jv.explain_profit(
            before,
            after,
            blotter,
            (first, last),
            closes=closes,
            days=(days[0].date(), days[1].date()),
            progress=False,
        )
        tables.append(report["trades"])
    return pandas.concat(tables)


def main(*paths: str) -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("error", jv.JaxvarWarning)
    histories = (jv.read_history(path)[FIRST:LAST] for path in paths)
    closes, vix = histories if paths else synthetic_crash()
    table = explained(closes, vix, BLOTTER)
    print("| trade | payoff less first value | sum of profits | unexplained, of absolute profits |")
    for name, payoff in payoffs(closes).items():
        rows = table[table.name == name]
        share = rows.unexplained.abs().sum() / rows.profit.abs().sum()
        whole = payoff - rows.before.iloc[0]
        print(f"| {name} | {whole:,.0f} | {rows.profit.sum():,.0f} | {share:.2%} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
