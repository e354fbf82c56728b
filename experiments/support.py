"""Which contract works under which model, found by tracing each pair.

python -m experiments.support    # writes docs/support.md
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

import jaxvar as jv
from jaxvar.core.records import is_absent
from jaxvar.pricing import checked_method
from tests.zoo import DIRECT, GARCH, MODELS

PAGE = Path(__file__).parents[1] / "docs/support.md"
MARKET = jv.Market(100.0, second_spot=100.0)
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
    "VarianceClock": "V", "Timerlets": "T", "FiniteDifferences": "D",
}  # fmt: skip


def works(action: Callable[[], Any]) -> bool:
    try:
        action()
    except jv.JaxvarError:
        return False
    return True


def capabilities(model: jv.Model) -> tuple[Any, ...]:
    """All that the choice of a method, or its refusal, goes by."""
    return (
        model.has_index,
        model.closed_form,
        model.chains,
        min(len(model.state_names), 2),
        is_absent(model.largest_jump),
        model.time_step,
        works(model.factor_dynamics),
        works(lambda: jv.pair(model, model, 0.5)),
    )


def cell(model: jv.Model, contract: Any) -> str:
    def prices(method: Any) -> bool:
        def trace() -> None:
            both = jv.pair(model, model, 0.5) if contract.assets > 1 else model
            jax.eval_shape(lambda m: jv.price(m, contract, MARKET, method), both)

        return works(trace)

    if prices(None):
        return LETTERS.get(checked_method(model, contract, MARKET, None).label, "sim")
    return "sim" if prices(jv.methods.MonteCarlo(0, 100)) else "–"


def page() -> str:
    kinds: dict[Any, list[jv.Model]] = {}
    for model in (MODELS | GARCH | DIRECT).values():
        kinds.setdefault(capabilities(model), []).append(model)
    columns: dict[tuple[str, ...], list[jv.Model]] = {}
    for models in kinds.values():
        columns.setdefault(tuple(cell(models[0], c) for c in CONTRACTS.values()), []).extend(models)
        jax.clear_caches()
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

`python -m experiments.support` writes this page. A cell gives the default [method](methods.md):
{letters}.
"sim" needs `method=jv.methods.MonteCarlo(key)`, and "–" is refused. Contracts on two assets are
under a `jv.pair` of the model. A method may still refuse where it misses its accuracy.

{table}

{key}
"""


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    PAGE.write_text(page(), encoding="utf-8")
