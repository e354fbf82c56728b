"""Pictures of fits."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxvar.core.files import whole_file
from jaxvar.fitting.fit import Fit
from jaxvar.fitting.targets import POINTS, UNITS

SUFFIXES = (".png", ".pdf", ".svg")
_ACROSS = 4
_MOST_SMILES = {"vanilla": 8, "vix": 7}
_MARKET, _MID, _MODEL = "#9ecae1", "#2166ac", "#b2182b"
_CURVES = ("futures", "swaps")
_NAMES = {"vanilla": "Index", "vix": "VIX", "futures": "VIX futures", "swaps": "Variance swaps"}


def _panels(count: int) -> tuple[Figure, list[Any]]:
    across = min(count, _ACROSS)
    down = math.ceil(count / across)
    figure = Figure(
        figsize=(3.3 * across if across > 2 else 4.4 * across + 2, 2.5 * down + 0.5),
        layout="constrained",
    )
    return figure, [figure.add_subplot(down, across, i + 1) for i in range(count)]


def _spread_of(fit: Fit, surface: str, most: int) -> np.ndarray:
    times = np.unique(fit.quotes[surface]["maturity"])
    return times[np.unique(np.linspace(0, len(times) - 1, most).round().astype(int))]


def plot_fit(fit: Fit, path: Path) -> None:
    """The model's smiles inside their bid-ask bands, at a spread of expiries, and its curves."""
    shown = [
        (k, t)
        for k, most in _MOST_SMILES.items()
        if k in fit.quotes
        for t in _spread_of(fit, k, most)
    ]
    lines = [name for name in _CURVES if name in fit.quotes]
    figure, axes = _panels(len(shown) + len(lines))
    for axis, (surface, t) in zip(axes, shown, strict=False):
        _smile(axis, fit, surface, t)
    for axis, name in zip(axes[len(shown) :], lines, strict=True):
        _quoted_curve(axis, fit, name)
    axes[0].legend(frameon=False)
    data = "SYNTHETIC" if fit.synthetic else "market"
    state = "" if fit.converged else ", NOT converged"
    figure.suptitle(f"{fit.model.label} fitted to {data} quotes: score {fit.score:.3g}{state}")
    with whole_file(path) as scratch:
        figure.savefig(scratch, dpi=100, format=path.suffix[1:])


def smiles(fit: Fit, surface: str, most: int) -> Figure:
    times = _spread_of(fit, surface, most)
    figure, axes = _panels(len(times))
    for axis, t in zip(axes, times, strict=True):
        _smile(axis, fit, surface, t)
    axes[0].legend(frameon=False)
    return figure


def curves(fit: Fit, variances: dict[str, dict[float, float]]) -> Figure:
    """The VIX futures, and the model's and any other variance swap rates, where there are any."""
    figure, axes = _panels(("futures" in fit.quotes) + bool(variances))
    if "futures" in fit.quotes:
        _quoted_curve(axes[0], fit, "futures")
    if variances:
        if "swaps" in fit.quotes:
            axes[-1].plot(
                365 * fit.quotes["swaps"]["maturity"],
                100 * fit.quotes["swaps"]["market"],
                "s",
                color=_MID,
                label="quoted",
            )
        for name, curve in variances.items():
            style: dict[str, Any] = (
                {"color": _MODEL}
                if name == "model"
                else {"color": _MARKET, "marker": "o", "linestyle": ""}
            )
            axes[-1].plot(
                365 * np.array(list(curve)),
                100 * np.sqrt(list(curve.values())),
                label=name,
                **style,
            )
        axes[-1].set(xlabel="days", ylabel="vol points")
        axes[-1].set_title("Variance swaps", fontsize=10)
    for axis in axes:
        axis.legend(frameon=False)
    return figure


def residuals(fit: Fit, surfaces: list[str]) -> Figure:
    figure, axes = _panels(len(surfaces))
    for axis, surface in zip(axes, surfaces, strict=True):
        q = fit.quotes[surface]
        moneyness = np.log(q["strike"] / q["forward"]) / (q["market"] * np.sqrt(q["maturity"]))
        dots = axis.scatter(moneyness, 100 * (q["model"] - q["market"]), 5, 365 * q["maturity"])
        axis.axhline(0, color="grey", linewidth=0.8)
        axis.set(xlabel="log strike, in standard deviations", ylabel="model less mid, vol points")
        axis.set_title(_NAMES[surface], fontsize=10)
        figure.colorbar(dots, label="days")
    return figure


def history(fits: list[Fit]) -> Figure:
    """The score and each fitted number, day by day."""
    series = {"score": [fit.score for fit in fits]}
    for name, value in fits[0].params.items():
        if name not in fits[0].fixed and isinstance(value, float):
            series[name] = [fit.params[name] for fit in fits]
    figure, axes = _panels(len(series))
    for axis, (name, values) in zip(axes, series.items(), strict=True):
        axis.plot(range(1, len(fits) + 1), values, ".-", color=_MODEL)
        axis.set(xlabel="day")
        axis.locator_params("x", integer=True)
        axis.set_title(name, fontsize=10)
    return figure


def _smile(axis: Any, fit: Fit, surface: str, t: float) -> None:
    q = {
        name: column[fit.quotes[surface]["maturity"] == t]
        for name, column in fit.quotes[surface].items()
    }
    axis.fill_between(
        q["strike"], 100 * q["bid"], 100 * q["ask"], color=_MARKET, label="bid to ask"
    )
    axis.plot(q["strike"], 100 * q["market"], ".", color=_MID, markersize=2, label="mid")
    axis.plot(q["strike"], 100 * q["model"], color=_MODEL, linewidth=1.2, label="model")
    axis.set(xlabel="strike", ylabel="implied vol, %")
    axis.set_title(
        f"{_NAMES[surface]}, {365 * t:.1f} days: error {fit.errors_by_expiry[surface][t]:.2f}",
        fontsize=10,
    )


def _quoted_curve(axis: Any, fit: Fit, surface: str) -> None:
    q, points = fit.quotes[surface], POINTS[surface]
    axis.plot(365 * q["maturity"], points * q["market"], "o", color=_MARKET, label="market")
    axis.plot(365 * q["maturity"], points * q["model"], color=_MODEL, linewidth=1.2, label="model")
    axis.set(xlabel="days", ylabel=UNITS[surface])
    axis.set_title(_NAMES[surface], fontsize=10)
