"""A job's fits as one HTML page that needs no other file."""

import base64
import contextlib
import io
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from jaxvar import __version__
from jaxvar.cli.run_calibration import Result
from jaxvar.contracts import VarianceSwap
from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import TermStructure
from jaxvar.fitting.fit import Fit
from jaxvar.fitting.targets import UNITS
from jaxvar.market.curves import Market
from jaxvar.market.quotes import Quotes
from jaxvar.pricing import fair_strike
from jaxvar.replication import replicate
from jaxvar.reports import plots

_SMILES = 48
"""The most smiles that a surface is shown with, over all the fits of a job; but each has four."""


def render(title: str, results: list[Result], notes: list[str], days: int) -> str:
    """The results are those of the first model for every day, then the second's, and so on."""
    template = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    runs = [[result.fit for result in results[i : i + days]] for i in range(0, len(results), days)]
    return environment.from_string(template).render(
        title=title,
        version=__version__,
        units=UNITS,
        notes=list(dict.fromkeys(notes)),
        synthetic=any(result.fit.synthetic for result in results),
        histories=[(fits[0].model.label, _image(plots.history(fits))) for fits in runs if days > 1],
        sections=[_section(result, max(_SMILES // len(results) // 4, 1) * 4) for result in results],
    )


def _image(figure: Figure) -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=90)
    return f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"


def _section(result: Result, smiles: int) -> dict[str, Any]:
    label, fit, surfaces = result
    options: list[str] = [name for name in ("vanilla", "vix") if name in fit.quotes]
    figures, problems = {}, []
    for name in options:
        figures[f"Smiles: {name}"] = plots.smiles(fit, name, smiles)
    try:
        variances = _variance_swaps(fit, surfaces.get("vanilla"))
    except JaxvarError as error:
        variances, problems = {}, [f"the curve of variance swaps is missing: {error}"]
    if variances or "futures" in fit.quotes:
        figures["Curves"] = plots.curves(fit, variances)
    if options:
        figures["Residuals"] = plots.residuals(fit, options)
    by_expiry = fit.errors_by_expiry
    return {
        "label": label or fit.model.label,
        "fit": fit,
        "warnings": fit.warnings + problems,
        "parameters": _parameters(fit),
        "surfaces": [_surface(name, fit, surfaces.get(name)) for name in fit.quotes],
        "figures": {name: _image(figure) for name, figure in figures.items()},
        "expiries": {
            t: [errors.get(t) for errors in by_expiry.values()]
            for t in sorted({t for errors in by_expiry.values() for t in errors})
        },
    }


def _variance_swaps(fit: Fit, quotes: Quotes | None) -> dict[str, dict[float, float]]:
    if not fit.model.has_index:
        return {}
    maturities = np.concatenate([columns["maturity"] for columns in fit.quotes.values()])
    times = np.linspace(maturities.min(), maturities.max(), 40)
    rates = fair_strike(fit.model, VarianceSwap(maturity=times), Market(1.0))
    curves = {"model": dict(zip(times, np.asarray(rates), strict=True))}
    if quotes is not None and "vanilla" in fit.quotes:
        for t in np.unique(fit.quotes["vanilla"]["maturity"]):
            with contextlib.suppress(JaxvarError):  # an expiry with too few strikes has no point
                value = replicate(quotes, VarianceSwap(maturity=t)).fair_strike
                curves.setdefault("replicated from the options", {})[t] = value
    return curves


def _parameters(fit: Fit) -> list[tuple[str, float, float | None, str]]:
    rows = []
    for name, value in fit.params.items():
        levels = enumerate(value.levels) if isinstance(value, TermStructure) else [(None, value)]
        for index, level in levels:
            key = name if index is None else f"{name}[{index}]"
            note = f"at its {fit.at_bounds[key]} bound" if key in fit.at_bounds else ""
            rows.append(
                (
                    key,
                    level,
                    (fit.standard_errors or {}).get(key),
                    "fixed" * (name in fit.fixed) + note,
                )
            )
    return rows


def _surface(name: str, fit: Fit, source: Any) -> dict[str, Any]:
    q, read = fit.quotes[name], source if isinstance(source, Quotes) else None
    return {
        "name": name,
        "used": len(q["market"]),
        "inside": np.mean((q["model"] >= q["bid"]) & (q["model"] <= q["ask"]))
        if "bid" in q
        else None,
        "asof": read.asof if read else None,
        "dropped": {**read.dropped, "outside the selection": len(read) - len(q["market"])}
        if read
        else {},
    }
