"""Write the synthetic quotes that the sample jobs fit. No market data goes in.

They come from SVSJ with a mean level that changes with time, so a plain SVSJ cannot match them
exactly. Each smile is shifted and tilted at random, each quote gets noise and a spread, and bids
and asks are rounded outwards to exchange ticks.

    python calibration/make_snapshot.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxvar as jv
from jaxvar.core.files import write_text

MARKET = jv.Market(spot=5000.0, rate=0.04, dividend=0.015)
MODEL = jv.svsj(
    v0=0.02, kappa=3.0, eps=0.55, rho=-0.75, lam=0.15, nu=-0.03, delta=0.08, eta=0.45, rho_j=-0.3,
    theta=jv.Piecewise(times=[0.15, 0.5], values=[0.036, 0.031, 0.034]),
)  # fmt: skip
HEADER = "# SYNTHETIC quotes, made by a script in calibration/. They are not market data.\n"


class Quoting(NamedTuple):
    """`noise` is relative to the vol. A half spread is `least` plus `share` of the price."""

    noise: float
    least: float
    share: float
    tick: float
    seed: int

    def prices(
        self, maturity: np.ndarray, strike: np.ndarray, forward: np.ndarray, vol: np.ndarray
    ) -> np.ndarray:
        """Undiscounted mids of the options out of the money, around `vol`."""
        rng = np.random.default_rng(self.seed)
        wing = np.log(strike / forward) / (vol * np.sqrt(maturity))
        shift, tilt = rng.normal(size=(2, len(maturity), 1))
        noise = self.noise * (shift + 0.5 * tilt * wing + 0.3 * rng.normal(size=vol.shape))
        low, high = np.minimum(forward, strike), np.maximum(forward, strike)
        return np.asarray(jv.black_price(low, high, maturity, vol * (1 + noise)))

    def sides(self, mid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        half = self.least + self.share * mid
        bid, ask = np.floor((mid - half) / self.tick), np.ceil((mid + half) / self.tick)
        return np.maximum(bid, 0) * self.tick, ask * self.tick


def table(
    maturity: np.ndarray, strike: np.ndarray, forward: np.ndarray, vol: np.ndarray, how: Quoting
) -> str:
    """Quotes around `vol`, as a table of vols."""
    low, high = np.minimum(forward, strike), np.maximum(forward, strike)
    sides = how.sides(how.prices(maturity, strike, forward, vol))
    bid, ask = (np.asarray(jv.black_vol(side, low, high, maturity)) for side in sides)
    columns = (
        column.ravel() for column in np.broadcast_arrays(maturity, strike, forward, bid, ask)
    )
    rows = (
        f"{t:.8f},{k:g},{f:.2f},{f'{b:.5f}' if b else ''},{a:.5f}\n"
        for t, k, f, b, a in zip(*columns, strict=True)
    )
    return HEADER + "maturity,strike,forward,bid_vol,ask_vol\n" + "".join(rows)


def index_options() -> str:
    maturity = np.c_[[9, 16, 30, 58, 93, 121, 184, 275, 359]] / 365
    forward = np.asarray(MARKET.forward(maturity))
    strike = 5 * np.round(
        forward * np.exp(0.17 * np.sqrt(maturity) * np.linspace(-3.2, 1.8, 48)) / 5
    )
    vol = jv.implied_vol(MODEL, jv.EuropeanOption(strike=strike, maturity=maturity), MARKET)
    return table(maturity, strike, forward, np.asarray(vol), Quoting(0.01, 0.1, 0.006, 0.05, 1))


def vix_options() -> str:
    maturity = np.c_[[14, 28, 63, 91, 119, 154, 182]] / 365
    strike = np.r_[16:26, 26:40:2, 40:75:5].astype(float)
    future = np.asarray(jv.fair_strike(MODEL, jv.VixFuture(maturity=maturity), MARKET))
    future = (
        np.round((future + 0.04 * np.random.default_rng(2).normal(size=future.shape)) * 20) / 20
    )
    vol = jv.implied_vol(MODEL, jv.VixOption(strike=strike, maturity=maturity), MARKET)
    return table(maturity, strike, future, np.asarray(vol), Quoting(0.02, 0.015, 0.02, 0.01, 3))


def chain_of_three_days() -> str:
    """Prices as OptionMetrics lays them out, while the spot falls and the variance rises."""
    lines = [HEADER, "date,exdate,cp_flag,strike_price,best_bid,best_offer,am_settlement\n"]
    expiries = np.array(["2024-04-05", "2024-05-31", "2024-09-30"], "datetime64[D]")
    for n, day in enumerate(np.arange("2024-03-04", "2024-03-07", dtype="datetime64[D]")):
        model, market = MODEL.replace(v0=0.02 + 0.005 * n), jv.Market(5000.0 - 60 * n, 0.04, 0.015)
        maturity = (expiries - day).astype(float)[:, None] / 365
        strikes = np.arange(4200.0, 5600.0, 100)
        for kind in ("call", "put"):
            option = jv.EuropeanOption(strike=strikes, maturity=maturity, kind=kind)
            for expiry, prices in zip(
                expiries, np.asarray(jv.price(model, option, market)), strict=True
            ):
                bids, asks = (
                    np.floor(19.9 * prices - 2).clip(0) / 20,
                    np.ceil(20.1 * prices + 2) / 20,
                )
                lines += [
                    f"{day},{expiry},{kind[0].upper()},{1000 * k:.0f},{bid:.2f},{ask:.2f},0\n"
                    for k, bid, ask in zip(strikes, bids, asks, strict=True)
                ]
    return "".join(lines)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(jv.__file__).parent / "data"
    write_text(folder / "synthetic_index.csv", index_options())
    write_text(folder / "synthetic_vix.csv", vix_options())
    write_text(folder / "synthetic_chain.csv", chain_of_three_days())
