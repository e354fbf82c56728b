"""The figures of Drimus (2012), for his Heston and 3/2 fits.

python -m experiments.drimus [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxvar as jv
from experiments.figures import panels

MARKET = jv.Market(spot=1.0)
VOLS = np.linspace(0.15, 0.55, 41)


def models() -> dict[str, jv.Model]:
    return {
        "Heston": jv.heston(0.2556**2, 3.8, 0.3095**2, 0.9288, -0.7829),
        "3/2": jv.three_halves(0.245**2, 22.84, 0.4669**2, 8.56, -0.99),
    }


def short_time_vol(model: Any, x: np.ndarray, t: float) -> np.ndarray:
    """The expansions of his section 2, in the log-moneyness x."""
    v, kappa, theta, eps, rho = model.params.values()
    if model.label == "heston":
        time = kappa * (theta - v) / 4 + rho * eps * v / 8 + (rho**2 / 96 - 1 / 24) * eps**2
        bend = (1 - 2.5 * rho**2) * eps**2 / (24 * v)
        return (v + rho * eps * x / 4 + bend * x**2 + time * t) / np.sqrt(v)
    time = kappa * (theta - v) / 4 + rho * eps * v / 8 - (7 * rho**2 / 96 + 1 / 24) * eps**2 * v
    bend = (1 - rho**2 / 2) * eps**2 / 24
    return np.sqrt(v) * (1 + rho * eps * x / 4 + bend * x**2 + time * t)


def skews(folder: Path) -> None:
    strikes = np.linspace(0.9, 1.1, 41)
    with panels(folder / "drimus_4_skew.png", *models()) as axes:
        for axis, (name, model) in zip(axes, models().items(), strict=True):
            calls = jv.EuropeanOption(strike=strikes, maturity=1 / 12)
            exact, near = (
                jv.implied_vol(model, calls, MARKET),
                short_time_vol(model, np.log(strikes), 1 / 12),
            )
            axis.plot(strikes, exact, label="exact, one month")
            axis.plot(strikes, near, "--", label="short-time expansion")
            axis.set(xlabel="strike / forward", ylabel="implied volatility")
            print(f"{name}: the expansion is within {100 * abs(near - exact).max():.2f} vol points")


def smiles(folder: Path) -> None:
    with panels(folder / "drimus_6_smile.png", *models()) as axes:
        for axis, (name, model) in zip(axes, models().items(), strict=True):
            for months in (3, 6):
                calls = jv.VarianceOption(strike=VOLS**2, maturity=months / 12)
                vols = jv.implied_vol(model, calls, MARKET)
                axis.plot(VOLS, vols, label=f"{months} months")
                print(f"{name}, {months} months: vol of variance {vols[0]:.3f} to {vols[-1]:.3f}")
            axis.set(xlabel="√strike", ylabel="implied volatility of variance")


def densities(folder: Path) -> None:
    titles = "three-month realized variance", "its logarithm, over the fair variance"
    with panels(folder / "drimus_7_density.png", *titles) as (plain, logarithmic):
        for name, model in models().items():
            fair = float(jv.fair_strike(model, jv.VarianceSwap(maturity=0.25), MARKET))
            print(f"{name}: the fair variance at three months is {fair:.6f}")
            level, log = np.linspace(0.002, 0.3, 150), np.linspace(-3, 2.5, 150)
            plain.plot(level, jv.variance_density(model, level, 0.25), label=name)
            level = fair * np.exp(log)
            logarithmic.plot(log, level * jv.variance_density(model, level, 0.25), label=name)
        plain.set(xlabel="variance", ylabel="density")
        logarithmic.set(xlabel="ln(variance / fair variance)", ylabel="density")


def deltas(folder: Path) -> None:
    with panels(folder / "drimus_10_delta.png", "six months", "one week") as axes:
        for axis, t in zip(axes, (0.5, 1 / 52), strict=True):
            for name, model in models().items():
                calls = jv.VarianceOption(strike=VOLS**2, maturity=t)
                units = jv.hedge_ratios(model, calls, [jv.VarianceSwap(maturity=t)], MARKET)
                axis.plot(VOLS, units[:, 0], label=name)
            axis.set(xlabel="√strike", ylabel="variance-swap delta")


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    folder = Path(sys.argv[1] if sys.argv[1:] else "output")
    for figure in (skews, smiles, densities, deltas):
        figure(folder)


if __name__ == "__main__":
    main()
