"""Write the synthetic days of `jaxvar demo` and of `configs/desk`. No market data goes in.

Each day has chains of prices from the two-factor model, on a clock with weekends, a holiday and
events, and with a VIX basis. On the second day the index falls and its variance rises.

    python -m calibration.make_desk_days
"""

from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxvar as jv
from calibration.make_snapshot import HEADER, Quoting
from jaxvar.core.files import write_text
from jaxvar.market.calendars import sessions
from jaxvar.market.settlement import close, quote_time, years_between

EVENTS = {"2024-03-12": 2.6, "2024-03-20": 2.2, "2024-04-05": 1.8}
"""How many ordinary days each counts for: as if inflation, a central bank and payrolls."""
DAILY = np.busday_offset(np.datetime64("2024-03-11"), np.arange(10))
WEEKLY = np.array(["2024-03-28", "2024-04-04", "2024-04-05"], "datetime64[D]")
MONTHLY = np.array(
    ["2024-04-19", "2024-05-17", "2024-06-21", "2024-09-20", "2024-12-20", "2025-02-21",
     "2025-06-20"],
    "datetime64[D]",
)  # fmt: skip
VIX_MONTHLY = np.array(
    ["2024-03-20", "2024-04-17", "2024-05-22", "2024-06-18", "2024-07-17", "2024-08-21"],
    "datetime64[D]",
)
VIX_STRIKES = np.r_[13:26, 26:40:2, 40:75:5].astype(float)


class Day(NamedTuple):
    date: np.datetime64
    market: jv.Market
    v0: float

    def years_to(self, dates: np.ndarray, morning: bool) -> np.ndarray:
        """From this day's close, as a column."""
        closes = map(close, dates.tolist())
        ends = (x.replace(hour=9, minute=30) if morning else x for x in closes)
        return np.c_[[years_between(quote_time(self.date.astype(object)), end) for end in ends]]


DAYS = (
    Day(np.datetime64("2024-03-04"), jv.Market(5000.0, 0.04, 0.015), 0.009),
    Day(np.datetime64("2024-03-05"), jv.Market(4920.0, 0.0395, 0.015), 0.016),
)


def eventful_model(day: Day) -> jv.Model:
    days = np.array(list(EVENTS), "datetime64[D]")
    edges = np.hstack([day.years_to(np.busday_offset(days, -1), False), day.years_to(days, False)])
    levels = np.column_stack([list(EVENTS.values()), np.ones(len(days))])
    pace = jv.Piecewise(edges.ravel(), np.r_[1, levels.ravel()])
    factors = jv.two_factor(
        v0=day.v0, kappa=6.0, gain=0.8, eps=0.8, rho=-0.99, m0=0.012, kappa_m=2.0, theta=0.008,
        eps_m=0.09, lam=35.0, nu=-0.09, eta=0.1, eta_m=0.015, lam_c=0.5, nu_c=-0.35, eta_c=10.0,
    )  # fmt: skip
    return jv.vix_basis(jv.clocked(factors, pace, jv.TradingDays.of(day.date.item())), 0.08)


def chain(
    day: Day,
    name: str,
    expiries: np.ndarray,
    morning: np.ndarray,
    smiles: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    how: Quoting,
) -> str:
    """Prices of calls and puts, for `smiles` of maturities, strikes, forwards and vols."""
    maturity, strike, forward, _ = np.broadcast_arrays(*smiles)
    time_value, discount = how.prices(*smiles), np.asarray(day.market.discount(maturity))
    call, put = (
        how.sides(discount * (time_value + np.maximum(sign * (forward - strike), 0)))
        for sign in (1, -1)
    )
    lines = [
        HEADER,
        "underlying,date,expiry,am_settlement,strike,call_bid,call_ask,put_bid,put_ask\n",
    ]
    for i, j in np.ndindex(strike.shape):
        quotes = ",".join(f"{side[i, j]:.2f}" for side in (*call, *put))
        lines.append(f"{name},{day.date},{expiries[i]},{morning[i]:d},{strike[i, j]:g},{quotes}\n")
    return "".join(lines)


def eventful_index(day: Day) -> str:
    """The strikes go far enough down to replicate a variance swap."""
    afternoon, model = np.r_[DAILY, WEEKLY], eventful_model(day)
    maturity = np.vstack([day.years_to(afternoon, False), day.years_to(MONTHLY, True)])
    forward = np.asarray(day.market.forward(maturity))
    deviations = np.r_[-np.geomspace(12, 2.2, 12), np.linspace(-2, 2, 28)]
    strike = 5 * np.round(forward * np.exp(0.15 * np.sqrt(maturity) * deviations) / 5)
    vol = jv.implied_vol(model, jv.EuropeanOption(strike=strike, maturity=maturity), day.market)
    expiries = np.r_[afternoon, MONTHLY]
    smiles, how = (maturity, strike, forward, np.asarray(vol)), Quoting(0.003, 0.05, 0.008, 0.05, 4)
    return chain(day, "SPX", expiries, np.isin(expiries, MONTHLY), smiles, how)


def eventful_vix(day: Day) -> str:
    maturity, model = day.years_to(VIX_MONTHLY, True), eventful_model(day)
    future = np.asarray(jv.fair_strike(model, jv.VixFuture(maturity=maturity), day.market))
    vol = jv.implied_vol(model, jv.VixOption(strike=VIX_STRIKES, maturity=maturity), day.market)
    smiles, how = (
        (maturity, VIX_STRIKES, future, np.asarray(vol)),
        Quoting(0.01, 0.015, 0.015, 0.01, 5),
    )
    return chain(day, "VIX", VIX_MONTHLY, np.ones(len(maturity), bool), smiles, how)


def closes() -> str:
    """A random walk at a vol of 14%, which ends at the two days' spots."""
    days = sessions("XNYS", "2023-12-01", DAYS[-1].date)
    walk = np.cumsum(np.random.default_rng(6).normal(size=len(days) - 1)) * 0.14 / np.sqrt(252)
    prices = np.append(DAYS[0].market.spot * np.exp(walk - walk[-1]), DAYS[1].market.spot)
    rows = (f"{day},{price:.2f}\n" for day, price in zip(days, prices, strict=True))
    return "# SYNTHETIC closes. They are not market data.\ndate,close\n" + "".join(rows)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    data, desk = Path(jv.__file__).parent / "data", Path(__file__).parents[1] / "configs" / "desk"
    for day, folder, prefix in zip(DAYS, (data, desk), ("demo_", ""), strict=True):
        write_text(folder / f"{prefix}spx.csv", eventful_index(day))
        write_text(folder / f"{prefix}vix.csv", eventful_vix(day))
        write_text(folder / f"{prefix}closes.csv", closes())
