"""jaxvar beside its peers, in one process, with compilation reported apart.

    pip install ".[bench]"
    python -m experiments.benchmark [prices] [jitted] [sweeps] [sensitivities] [fits] [implied_vols]

Each call of jaxvar waits for its result.
"""

import sys
from collections.abc import Callable
from typing import Any

import foureng
import jax
import numpy as np
import pyfeng
import QuantLib as ql

import jaxvar as jv
from experiments.timing import race

TRUE = {"v0": 0.0653, "kappa": 3.8, "theta": 0.0958, "eps": 0.9288, "rho": -0.7829}
POOR = {"v0": 0.25, "kappa": 0.5, "theta": 0.3, "eps": 2.0, "rho": 0.3}
SPOT, RATE, DIVIDEND = 100.0, 0.03, 0.01
DAYS, STRIKES = np.linspace(36, 730, 20).round().astype(int), np.linspace(70, 130, 50)
TIMES = DAYS[:, None] / 365
TODAY = ql.Date(2, 1, 2024)
CURVES = [
    ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, ql.Actual365Fixed()))
    for r in (RATE, DIVIDEND)
]
MARKET = jv.Market(SPOT, RATE, DIVIDEND)
CALLS = jv.EuropeanOption(strike=STRIKES, maturity=TIMES)
LOOSE = jv.methods.Fourier(tolerance=1e-9, floor=1e-3)


def quantlib_model(params: dict[str, float]) -> Any:
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    return ql.HestonModel(ql.HestonProcess(*CURVES, spot, *params.values()))


def quantlib_pricer(
    engine: Any, days: np.ndarray = DAYS, strikes: np.ndarray = STRIKES
) -> Callable[[], np.ndarray]:
    """The options are built once, outside the timing."""
    options = [
        ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, k), ql.EuropeanExercise(TODAY + int(d))
        )
        for d, row in zip(days, np.broadcast_to(strikes, (len(days), len(STRIKES))), strict=True)
        for k in row
    ]
    for option in options:
        option.setPricingEngine(engine)

    def prices() -> np.ndarray:
        for option in options:
            option.recalculate()
        return np.reshape([option.NPV() for option in options], (len(DAYS), -1))

    return prices


def quantlib_fitter(
    vols: np.ndarray, engine_for: Callable[[Any], Any]
) -> Callable[[], dict[str, float]]:
    """Price errors, which reach the target sooner than QuantLib's other two error types."""
    helpers = [
        ql.HestonModelHelper(
            ql.Period(int(d), ql.Days), ql.NullCalendar(), SPOT, k,
            ql.QuoteHandle(ql.SimpleQuote(vol)), *CURVES, ql.BlackCalibrationHelper.PriceError,
        )
        for d, row in zip(DAYS, vols, strict=True)
        for k, vol in zip(STRIKES, row, strict=True)
    ]  # fmt: skip

    def fit() -> dict[str, float]:
        model = quantlib_model(POOR)
        engine = engine_for(model)
        for helper in helpers:
            helper.setPricingEngine(engine)
        model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
        return dict(
            zip(
                TRUE,
                (model.v0(), model.kappa(), model.theta(), model.sigma(), model.rho()),
                strict=True,
            )
        )

    return fit


def foureng_fitter(vols: np.ndarray) -> Callable[[], dict[str, float]]:
    times, strikes = (x.ravel() for x in np.broadcast_arrays(TIMES, STRIKES))
    quotes = foureng.MarketQuotes(SPOT, RATE, DIVIDEND, times, strikes, ivs=vols.ravel())
    theirs = {name: name.replace("eps", "nu") for name in TRUE}

    def fit() -> dict[str, float]:
        start = foureng.HestonParams(**{theirs[name]: value for name, value in POOR.items()})
        values = foureng.calibrate("heston", quotes, start).values
        return {name: values[theirs[name]] for name in TRUE}

    return fit


def surface(params: dict[str, float] = TRUE, method: Any = None) -> np.ndarray:
    return np.asarray(jv.price(jv.heston(**params), CALLS, MARKET, method))


def quantlib_exact(params: dict[str, float]) -> np.ndarray:
    return quantlib_pricer(ql.AnalyticHestonEngine(quantlib_model(params), 1e-14, 1_000_000))()


def prices() -> None:
    exact, peer = quantlib_exact(TRUE), ql.ExponentialFittingHestonEngine(quantlib_model(TRUE))
    race(
        "20 maturities × 50 strikes of Heston calls; the error is a fraction of the spot",
        {
            "jaxvar": surface,
            f"jaxvar, {LOOSE}": lambda: surface(method=LOOSE),
            "QuantLib ExponentialFittingHestonEngine": quantlib_pricer(peer),
        },
        lambda values: abs(values - exact).max() / SPOT,
        target=1e-9,
        rounds=40,
    )


def jitted() -> None:
    days = np.geomspace(7, 730, 20).round().astype(int)
    times = days[:, None] / 365
    deviations = np.sqrt(TRUE["v0"] * times) * np.linspace(-3, 3, 50)
    strikes = np.asarray(MARKET.forward(times)) * np.exp(deviations)
    calls, model = jv.EuropeanOption(strike=strikes, maturity=times), jv.heston(**TRUE)

    def ours(method: Any) -> Callable[[], np.ndarray]:
        function = jax.jit(lambda model: jv.price(model, calls, MARKET, method))
        return lambda: np.asarray(function(model))

    def theirs(engine: Any, *settings: float) -> Callable[[], np.ndarray]:
        return quantlib_pricer(engine(quantlib_model(TRUE), *settings), days, strikes)

    exact = theirs(ql.AnalyticHestonEngine, 1e-14, 1_000_000)()
    race(
        "Inside jit: 20 × 50 calls, three deviations each way, from 7 to 730 days",
        {
            "jaxvar": ours(None),
            f"jaxvar, {LOOSE}": ours(LOOSE),
            "QuantLib ExponentialFittingHestonEngine": theirs(ql.ExponentialFittingHestonEngine),
        },
        lambda values: abs(values - exact).max() / SPOT,
        target=1e-9,
        rounds=40,
    )


def sweeps(count: int = 4096, checked: int = 8) -> None:
    ranges: Any = {name: sorted([0.8 * value, 1.2 * value]) for name, value in TRUE.items()}
    scenarios = jv.Scenarios.random(count, **ranges)

    def ours(method: Any) -> Any:
        book = [(1 / (TIMES.size * STRIKES.size), CALLS, method)]
        return jv.sweep(jv.heston(**TRUE), book, MARKET, scenarios, progress=False).to_frame()

    def theirs() -> Any:
        for row in rows:
            model.setParams([row[name] for name in ("theta", "kappa", "eps", "rho", "v0")])
            yield pricer().mean()

    rows = ours(None)[list(TRUE)][:checked].to_dict("records")
    exact, model = [quantlib_exact(row).mean() for row in rows], quantlib_model(TRUE)
    pricer = quantlib_pricer(ql.ExponentialFittingHestonEngine(model))
    peer = "QuantLib ExponentialFittingHestonEngine"
    race(
        "That surface for each scenario of a sweep; the error is of its mean, over the spot",
        {
            "jaxvar": lambda: ours(None).value,
            f"jaxvar, {LOOSE}": lambda: ours(LOOSE).value,
            peer: lambda: list(theirs()),
        },
        lambda means: abs(np.asarray(means)[:checked] - exact).max() / SPOT,
        target=1e-9,
        rounds=7,
        work=lambda name: checked if name == peer else count,
    )


def sensitivities() -> None:
    def value(model: jv.Model) -> jax.Array:
        return jv.price(model, CALLS, MARKET).sum()

    def moved(name: str, step: float) -> float:
        return surface(TRUE | {name: TRUE[name] + step}).sum()

    def greeks() -> list[float]:
        found = jv.greeks(jv.heston(**TRUE), CALLS, MARKET, factors=list(TRUE))
        return [np.asarray(slopes).sum() for slopes in found.values()]

    differences = np.array([(moved(name, 1e-5) - moved(name, -1e-5)) / 2e-5 for name in TRUE])
    gradient, compiled = jax.jit(jax.grad(value)), jax.jit(value)
    for price, slopes in (
        (lambda: surface().sum(), {"jaxvar's greeks": greeks}),
        (
            lambda: float(compiled(jv.heston(**TRUE))),
            {
                "jaxvar under jit and grad": lambda: [
                    *map(float, gradient(jv.heston(**TRUE)).params.values())
                ]
            },
        ),
    ):
        race(
            "Five sensitivities of that surface's value; the error is against differences",
            {**slopes, "the value alone": price},
            lambda found: abs(found / differences - 1).max() if np.ndim(found) else 0.0,
            target=1e-6,
            rounds=20,
        )


def fits() -> None:
    def vols_of(params: dict[str, float]) -> np.ndarray:
        return np.asarray(jv.implied_vol(jv.heston(**params), CALLS, MARKET))

    vols = vols_of(TRUE)
    quotes = jv.Quotes(maturity=TIMES, strike=STRIKES, forward=MARKET.forward(TIMES), bid_vol=vols)
    everything = jv.Selection(min_maturity=0, max_maturity=100, min_delta=0, max_delta=1)
    race(
        "A Heston fit to those 1000 vols from one poor start; the error is the largest in vol",
        {
            "jaxvar": lambda: (
                jv.calibrate(
                    jv.heston, quotes, start=POOR, selection=everything, progress=False
                ).params
            ),
            "QuantLib, exponential fitting": quantlib_fitter(
                vols, ql.ExponentialFittingHestonEngine
            ),
            "QuantLib, Gauss-Laguerre of order 64": quantlib_fitter(
                vols, lambda m: ql.AnalyticHestonEngine(m, 64)
            ),
            "fourier-option-pricer": foureng_fitter(vols),
        },
        lambda params: abs(vols_of(params) - vols).max(),
        target=1e-6,
        rounds=5,
    )


def implied_vols(count: int = 100_000) -> None:
    rng = np.random.default_rng(0)
    vol, t = rng.uniform(0.1, 0.6, count), rng.uniform(0.1, 2, count)
    strike = SPOT * np.exp(vol * np.sqrt(t) * rng.uniform(-2, 3, count))
    calls = np.asarray(jv.black_price(SPOT, strike, t, vol))
    race(
        f"{count:,} implied vols of calls; the error is the largest in vol",
        {
            "jaxvar": lambda: np.asarray(jv.black_vol(calls, SPOT, strike, t)),
            "PyFENG Bsm.impvol": lambda: pyfeng.Bsm(0.2).impvol(calls, strike, SPOT, t),
        },
        lambda found: abs(found - vol).max(),
        target=1e-6,
        rounds=30,
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    ql.Settings.instance().evaluationDate = TODAY
    for part in (prices, jitted, sweeps, sensitivities, fits, implied_vols):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
