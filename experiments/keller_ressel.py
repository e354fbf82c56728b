"""Figures 1 to 4 of Keller-Ressel and Muhle-Karbe (2013): at-the-money calls, sampled daily.

python -m experiments.keller_ressel
"""

from pathlib import Path

import jax

import jaxvar as jv
from experiments.figures import panels
from jaxvar.methods.base import Method
from tests.zoo import CGMY, KOU

DAYS = (1, 2, 5, 10, 20, 50)
MARKET = jv.Market(1.0)
MODELS = {
    "Black-Scholes, σ = 0.3": jv.black_scholes(0.3),
    "CGMY": jv.cgmy(**CGMY),
    "Kou, σ = 0.3": jv.kou(**KOU),
    "Kou, σ = 0.2": jv.kou(**KOU | {"sigma": 0.2}),
}


def calls(model: jv.Model, days: int) -> dict[str, float]:
    """Each is struck at the fair strike of its own underlying."""
    t = days / 252

    def call(struck_as: int | None, n_obs: int | None, method: Method | None = None) -> float:
        strike = jv.fair_strike(model, jv.VarianceSwap(maturity=t, n_obs=struck_as), MARKET)
        option = jv.VarianceOption(strike=strike, maturity=t, n_obs=n_obs)
        return float(jv.price(model, option, MARKET, method))

    return {
        "realized variance": call(days, days),
        "quadratic variation": call(None, None),
        "corrected": call(None, days, jv.methods.KellerRessel()),
    }


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    with panels(Path("output/keller_ressel.png"), *MODELS) as axes:
        for axis, (name, model) in zip(axes, MODELS.items(), strict=True):
            rows = [calls(model, days) for days in DAYS]
            for label, style in zip(rows[0], ("o-", "s-", "x--"), strict=True):
                values = [row[label] for row in rows]
                axis.plot(DAYS, values, style, label=label)
                print(f"{name:24}{label:20}" + "".join(f"{v:9.5f}" for v in values), flush=True)
            axis.set_xlabel("days")


if __name__ == "__main__":
    main()
