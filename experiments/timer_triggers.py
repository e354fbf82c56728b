"""What it changes to trigger a timer by the daily returns, and not by the integrated variance.

python -m experiments.timer_triggers
"""

from typing import Any

import jax
import numpy as np

import jaxvar as jv
from tests.zoo import MODELS

MARKET, KEYS = jv.Market(100.0, 0.03, 0.01), 8


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print("| model | budget | maturity | continuous | daily, integrated | as traded, less that |")
    for name in ("heston", "three_halves"):
        for budget, days in ((0.006, 21), (0.08, 252)):
            terms: dict[str, Any] = {"strike": 100.0, "budget": budget, "maturity": days / 252}
            options = [
                jv.TimerOption(**terms),
                jv.TimerOption(**terms, n_obs=days),
                jv.TimerOption(**terms, n_obs=days, trigger="realized"),
            ]
            continuous, daily = (jv.price(MODELS[name], option, MARKET) for option in options[:2])
            # The two triggers share their paths, so their difference has little noise.
            methods = [jv.methods.MonteCarlo(key, paths=50_000) for key in range(KEYS)]
            pairs = [[jv.price(MODELS[name], x, MARKET, m) for x in options[1:]] for m in methods]
            gaps = 100 * np.diff(np.array(pairs)) / float(daily)
            print(
                f"| `{name}` | {budget} | {days} days | {continuous:.4f} | {daily:.4f} "
                f"| {gaps.mean():+.2f}% ± {gaps.std(ddof=1) / KEYS**0.5:.2f}% |",
                flush=True,
            )


if __name__ == "__main__":
    main()
