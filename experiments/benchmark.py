"""jaxvar beside its peers, in one process, with compilation reported apart.

    pip install ".[bench]"
    python -m experiments.benchmark

Each call of jaxvar builds its model anew and waits for its result.
"""

from collections.abc import Callable
from typing import Any

import foureng
import jax
import numpy as np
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


def quantlib_model(params: dict[str, float]) -> Any:
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    return ql.HestonModel(ql.HestonProcess(*CURVES, spot, *params.values()))


def quantlib_pricer(engine: Any) -> Callable[[], np.ndarray]:
    """The options are built once, outside the timing."""
    options = [
        ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, k), ql.EuropeanExercise(TODAY + int(d))
        )
        for d in DAYS
        for k in STRIKES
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


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    ql.Settings.instance().evaluationDate = TODAY
    print(f"jax {jax.__version__} on {jax.devices()[0].device_kind}, QuantLib {ql.__version__}")

    exact = quantlib_pricer(ql.AnalyticHestonEngine(quantlib_model(TRUE), 1e-14, 1_000_000))()
    loose = jv.methods.Fourier(tolerance=1e-9, floor=1e-3)
    race(
        "20 maturities × 50 strikes of Heston calls; the error is a fraction of the spot",
        {
            "jaxvar": lambda: np.asarray(jv.price(jv.heston(**TRUE), CALLS, MARKET)),
            "jaxvar, Fourier(tolerance=1e-9, floor=1e-3)": lambda: np.asarray(
                jv.price(jv.heston(**TRUE), CALLS, MARKET, loose)
            ),
            "QuantLib ExponentialFittingHestonEngine": quantlib_pricer(
                ql.ExponentialFittingHestonEngine(quantlib_model(TRUE))
            ),
        },
        lambda prices: abs(prices - exact).max() / SPOT,
        target=1e-9,
        rounds=40,
    )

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


if __name__ == "__main__":
    main()
