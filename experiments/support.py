"""Which contract works under which model, from the table of routes.

python -m experiments.support    # writes docs/support.md
"""

from pathlib import Path
from typing import Any

import jax

import jaxvar as jv
from jaxvar.pricing import checked_method
from tests.zoo import DIRECT, GARCH, MODELS

PAGE = Path(__file__).parents[1] / "docs/support.md"
MARKET = jv.Market(100.0, second_spot=100.0)
CLOCKED = [jv.clocked(MODELS[name]) for name in ("svsj", "two_factor")]
YEAR: dict[str, Any] = {"maturity": 1.0}
DATES: dict[str, Any] = YEAR | {"n_obs": 4}
OPTION: dict[str, Any] = YEAR | {"strike": 1.0}
CONTRACTS: dict[str, Any] = {
    "`EuropeanOption`": jv.EuropeanOption(**OPTION),
    "`Forward`": jv.Forward(**YEAR),
    "`VarianceSwap`": jv.VarianceSwap(**DATES),
    "`GammaSwap`": jv.GammaSwap(**DATES),
    "`SelfQuantoSwap`": jv.SelfQuantoSwap(**DATES),
    "`MomentSwap`, `SkewnessSwap`": jv.SkewnessSwap(**DATES),
    "`CorridorSwap`, `ConditionalSwap`": jv.CorridorSwap(**DATES, low=90.0),
    "`KnockOutCorridorSwap`": jv.KnockOutCorridorSwap(**DATES, low=90.0, knock_high=120.0),
    "`VolatilityAverageSwap`": jv.VolatilityAverageSwap(**DATES),
    "`VarianceOption`, `VolatilityOption`, `VolatilitySwap`": jv.VarianceOption(**OPTION),
    "the same with `n_obs`": jv.VarianceOption(**OPTION, n_obs=4),
    "`TargetVolatilityOption`, `DoubleDigital`": jv.TargetVolatilityOption(**OPTION, target=0.2),
    "`TimerOption`, perpetual": jv.TimerOption(strike=100.0, budget=0.04),
    "`TimerOption` with a maturity": jv.TimerOption(**OPTION, budget=0.04),
    "`TimerSwap`, perpetual": jv.TimerSwap(budget=0.04),
    "`SwitchCorridorSwap`, `OutperformanceTimer`": jv.SwitchCorridorSwap(**DATES, low=90.0),
    "`VixFuture`, `ConstantMaturityFuture`, `RollYield`": jv.VixFuture(**YEAR),
    "`VixOption`": jv.VixOption(**OPTION),
    "`AmericanVixOption`": jv.AmericanVixOption(**OPTION),
    "`Vvix`": jv.Vvix(),
    "`VarianceGap`": jv.VarianceGap(),
}
LETTERS = {
    "Fourier": "F", "Moments": "M", "Spectral": "S", "Exact": "E", "Conditional": "C",
    "VarianceClock": "V", "Timerlets": "T", "FiniteDifferences": "D", "Galerkin": "G",
    "MonteCarlo": "R",
}  # fmt: skip


def cell(model: jv.Model, contract: Any) -> str:
    def route(method: Any) -> str | None:
        try:
            both = jv.pair(model, model, 0.5) if contract.assets > 1 else model
            return checked_method(both, contract, MARKET, method).label
        except jv.JaxvarError:
            return None

    if (default := route(None)) is not None:
        return LETTERS[default]
    return "–" if route(jv.methods.MonteCarlo(0)) is None else "sim"


def page() -> str:
    columns: dict[tuple[str, ...], list[jv.Model]] = {}
    for model in [*(MODELS | GARCH | DIRECT).values(), *CLOCKED]:
        columns.setdefault(tuple(cell(model, c) for c in CONTRACTS.values()), []).append(model)
    numbers = [str(n) for n in range(1, len(columns) + 1)]
    rows = [
        ["contract", *numbers],
        ["---"] * (1 + len(columns)),
        *zip(CONTRACTS, *columns, strict=True),
    ]
    names = (", ".join(f"`{model.label}`" for model in models) for models in columns.values())
    legend = [["column", "models"], ["---"] * 2, *zip(numbers, names, strict=True)]
    table, key = ("\n".join(f"| {' | '.join(row)} |" for row in part) for part in (rows, legend))
    letters = ", ".join(f"{letter} `{name}`" for name, letter in LETTERS.items())
    return f"""# Which contract works under which model

`python -m experiments.support` writes this page from the routes. A cell gives the default
[method](methods.md):
{letters}.
"sim" needs `method=jv.methods.MonteCarlo(key)`, and "–" is refused. Contracts on two assets are
under a `jv.pair` of the model. A method may still refuse where it misses its accuracy.

{table}

{key}
"""


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    PAGE.write_text(page(), encoding="utf-8")
