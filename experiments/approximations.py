"""Each approximation to discrete sampling against the exact price: its error and its time.

python -m experiments.approximations
"""

import functools
import sys
import timeit

import jax
import numpy as np

import jaxvar as jv
from experiments.timing import skip_drafts
from jaxvar import methods
from jaxvar.methods.base import Method
from tests.common import DRIMUS

MARKET, DAYS = jv.Market(1.0, 0.0319), (5, 21, 252)
METHODS: dict[str, Method | None] = {
    "`Exact()`": methods.Exact(),
    "continuous sampling": None,
    '`PEB("none")`': methods.PEB("none"),
    '`PEB("normal")`': methods.PEB("normal"),
    "`PEB()`": methods.PEB(),
    "`Saddlepoint(order=1)`": methods.Saddlepoint(order=1),
    "`Saddlepoint()`": methods.Saddlepoint(),
    '`Saddlepoint("classical", 1)`': methods.Saddlepoint("classical", 1),
    '`Saddlepoint("classical")`': methods.Saddlepoint("classical"),
    "`SmallTime()`": methods.SmallTime(),
    "`KellerRessel()`": methods.KellerRessel(),
    "`Sepp()`": methods.Sepp(),
    "`DrimusFarkas()`": methods.DrimusFarkas(),
    "`Lian()`": methods.Lian(),
} | {
    f"`Conditional`, {scheme}": methods.Conditional(0, scheme=scheme)
    for scheme in ("quadrature", "alternative", "classical", "normal", "simplified", "simplest")
}


def prices(model: jv.Model, puts: jv.VarianceOption, method: Method | None) -> np.ndarray:
    return np.asarray(jv.price(model, puts, MARKET, method))


def row(model: jv.Model, method: Method | None) -> str:
    """Puts at 0.8, 1 and 1.2 times the fair strike, and the worst relative error among them."""
    cells = []
    for days in DAYS:
        fair = jv.fair_strike(model, jv.VarianceSwap(maturity=days / 252, n_obs=days), MARKET)
        strikes = fair * np.array([0.8, 1, 1.2])
        puts, continuous = (
            jv.VarianceOption(strike=strikes, maturity=days / 252, kind="put", n_obs=n)
            for n in (days, None)
        )
        exact, error = jv.price_with_error(model, puts, MARKET)
        run = functools.partial(prices, model, puts if method else continuous, method)
        try:
            gap = error if isinstance(method, methods.Exact) else run() - exact
        except jv.JaxvarError as refusal:
            print(refusal, file=sys.stderr)
            cells += ["refused", ""]
            continue
        seconds = sorted(timeit.repeat(run, number=1, repeat=3))[1]
        cells += [f"{100 * abs(gap / exact).max():.2g}", f"{float(f'{1e3 * seconds:.2g}'):g}"]
    return " | ".join(cells)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    skip_drafts()
    print("| method |" + "".join(f" {days} days, % | ms |" for days in DAYS))
    for label, method in METHODS.items():
        print(f"| {label} | {row(jv.heston(**DRIMUS), method)} |", flush=True)


if __name__ == "__main__":
    main()
