"""The pictures on the exact method's page: its convergence, and the approximations' errors.

python -m experiments.exact_method
"""

from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxvar as jv
from experiments.figures import panels
from tests.common import DRIMUS

PICTURES = Path(__file__).parents[1] / "docs/img"
MARKET, DAYS = jv.Market(1.0, 0.03), 21
MONEYNESS = np.linspace(0.6, 1.6, 11)
NODES, FINEST = (16, 20, 28, 36, 48), 68
MODELS = {
    "Drimus's (2012) fit": jv.heston(**DRIMUS),
    "eps = 2.4, rho = -0.72": jv.heston(0.01, 14.4, 0.061, 2.42, -0.72),
    "eps = 1.2, rho = -0.92": jv.heston(0.03, 2.0, 0.05, 1.2, -0.92),
}
APPROXIMATIONS = ("PEB", "Saddlepoint", "KellerRessel", "Sepp", "DrimusFarkas", "Lian")


def calls(model: jv.Model, n_obs: int | None = DAYS) -> jv.VarianceOption:
    fair = jv.fair_strike(model, jv.VarianceSwap(maturity=DAYS / 252, n_obs=DAYS), MARKET)
    return jv.VarianceOption(strike=MONEYNESS * float(fair), maturity=DAYS / 252, n_obs=n_obs)


def on_one_grid(nodes: int) -> np.ndarray:
    """A row for each model, with no refinement and no refusal."""
    with (
        mock.patch.object(jv.methods.Exact, "_sizes", (nodes, nodes)),
        mock.patch.object(jv.methods.Exact, "allowance", return_value=np.inf),
    ):
        price = jax.jit(
            lambda model, terms: jv.price(model, terms, MARKET, jv.methods.Exact(nodes))
        )
        return np.array([price(model, calls(model)) for model in MODELS.values()])


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    finest = on_one_grid(FINEST)
    errors = np.array([abs(on_one_grid(nodes) / finest - 1).max(1) for nodes in NODES])
    with panels(PICTURES / "convergence.png", "Largest relative error of 11 calls") as (axes,):
        axes.semilogy(NODES, errors, "o-", label=list(MODELS))
        axes.set(xlabel="nodes")
    print(errors)

    model = next(iter(MODELS.values()))
    prices = {"continuous": jv.price(model, calls(model, None), MARKET)}
    for name in APPROXIMATIONS:
        prices[name] = jv.price(model, calls(model), MARKET, getattr(jv.methods, name)())
    with panels(PICTURES / "approximations.png", "Error, in % of the exact price") as (axes,):
        axes.axhline(0, color="black", linewidth=0.8)
        for name, values in prices.items():
            axes.plot(MONEYNESS, 100 * (values / finest[0] - 1), label=name)
        axes.set(xlabel="strike / fair variance")


if __name__ == "__main__":
    main()
