"""The result of a calibration."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxvar.core import display
from jaxvar.core.files import PathLike
from jaxvar.fitting import storage
from jaxvar.fitting.space import count_of
from jaxvar.fitting.targets import POINTS, UNITS
from jaxvar.models.base import Model, ModelFactory

if TYPE_CHECKING:
    import pandas

_POOR_SCORE = 2.5


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A fitted model, and how well it fits. Printing it gives a summary.

    Attributes:
        model: The fitted model.
        params: The arguments that the calibrated function takes to build it.
        fixed: Those of them that were not fitted.
        converged: Whether the best start ended at a minimum.
        steps: How many steps were taken.
        at_bounds: "lower" or "upper", for each parameter that ended on or next to a bound.
        weights: The weight of each surface that was fitted: "vanilla", "vix", "futures", "swaps".
        quotes: For each surface, columns of the quotes used, with `market` and `model` values.
        synthetic: Whether any of the quotes were made up.
        standard_errors: Of each fitted parameter that no bound holds; inf if the quotes do not
            determine it. They take the errors as independent. None in a fit of format 1.
        loss: The name and the scale of the loss.
        factory: The function that was calibrated, if it is known.
    """

    model: Model
    params: dict[str, Any]
    fixed: list[str]
    converged: bool
    steps: int
    at_bounds: dict[str, str]
    weights: dict[str, float]
    quotes: dict[str, dict[str, np.ndarray]]
    synthetic: bool
    standard_errors: dict[str, float] | None = None
    loss: tuple[str, float] = ("squared", 1.0)
    factory: ModelFactory | None = None

    @property
    def errors(self) -> dict[str, float]:
        """Each surface's root-mean-square error, in vol points or, for futures, index points."""
        return {surface: self._error(surface, slice(None)) for surface in self.quotes}

    @property
    def errors_by_expiry(self) -> dict[str, dict[float, float]]:
        """The same for each maturity."""
        return {
            surface: {
                float(t): self._error(surface, c["maturity"] == t) for t in np.unique(c["maturity"])
            }
            for surface, c in self.quotes.items()
        }

    @property
    def score(self) -> float:
        """The root of the sum of the squared, weighted `errors`, which by default is minimised."""
        return math.hypot(
            *(self.weights[surface] * error for surface, error in self.errors.items())
        )

    @property
    def feller_ratio(self) -> float | None:
        """2 kappa theta / eps², if the model has one. Feller's condition holds from 1 up."""
        ratio = self.model.feller_ratio()
        return None if ratio is None else float(ratio)

    @property
    def warnings(self) -> list[str]:
        """Reasons not to trust the fit."""
        found = []
        if not self.converged:
            found.append(
                f"the fit did not converge in {self.steps} steps (score {self.score:.4g}); "
                "try more steps or more starts"
            )
        if (score := self.score / max(self.weights.values())) > _POOR_SCORE:
            found.append(
                f"the fit is poor (errors of {score:.3g} points); try more starts or a richer model"
            )
        unknowns = sum(
            count_of(value) for name, value in self.params.items() if name not in self.fixed
        )
        if (count := sum(len(c["market"]) for c in self.quotes.values())) < unknowns:
            found.append(f"{count} quotes cannot determine {unknowns} parameters")
        return found

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each quote used, with the market's value and the model's."""
        import pandas

        frames = [pandas.DataFrame({"surface": name, **c}) for name, c in self.quotes.items()]
        return pandas.concat(frames, ignore_index=True)

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, whole or not at all."""
        summary = {"score": self.score, "errors": self.errors, "warnings": self.warnings}
        storage.save(path, vars(self), summary)

    @classmethod
    def load(cls, path: PathLike, model: ModelFactory | None = None) -> "Fit":
        """Read a saved fit. A model of your own class needs its function again, as `model`."""
        return cls(**storage.load(path, model))

    def _error(self, surface: str, rows: Any) -> float:
        columns = self.quotes[surface]
        return POINTS[surface] * float(
            np.sqrt(np.mean((columns["model"] - columns["market"])[rows] ** 2))
        )

    def _heading(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        data = " to SYNTHETIC quotes" * self.synthetic
        outcome = f"score {self.score:.4g}, {state} in {self.steps} steps"
        return f"Fit of {self.model.label}{data}: {outcome}"

    def _remarks(self, name: str) -> list[str]:
        sides = [(k, side) for k, side in self.at_bounds.items() if k.split("[")[0] == name]
        return [f"{k} at its {side} bound" for k, side in sides] + ["fixed"] * (name in self.fixed)

    def _repr_html_(self) -> str:
        errors = self.standard_errors or {}
        params = [
            (k, value, f"{errors[k]:.2g}" if k in errors else "", ", ".join(self._remarks(k)))
            for k, value in self.params.items()
        ]
        surfaces = [
            (k, f"{error:.3g} {UNITS[k]}", len(self.quotes[k]["market"]))
            for k, error in self.errors.items()
        ]
        tables: list[list[Any]] = [
            [("parameter", "value", "standard error", ""), *params],
            [("surface", "error", "quotes"), *surfaces],
        ]
        return display.html(self._heading(), tables, [f"Warning: {x}" for x in self.warnings])

    def __repr__(self) -> str:
        lines = [self._heading()]
        for name, value in self.params.items():
            shown = f"{value: .6g}" if isinstance(value, float) else f" {value}"
            if name in (self.standard_errors or {}):
                shown = f"{shown:<13} +- {self.standard_errors[name]:.2g}"  # type: ignore[index]
            lines.append(f"  {name:<8}{shown}" + "".join(f"  ({x})" for x in self._remarks(name)))
        for surface, error in self.errors.items():
            times = self.quotes[surface]["maturity"]
            size = f"{len(times)} quotes, {len(np.unique(times))} expiries"
            lines.append(f"  {surface:<8} error {error:.3g} {UNITS[surface]} ({size})")
        if (ratio := self.feller_ratio) is not None:
            verdict = "holds" if ratio >= 1 else "is violated"
            lines.append(f"  Feller's condition {verdict}: 2 kappa theta / eps^2 = {ratio:.3g}")
        return "\n".join([*lines, *(f"  warning: {message}" for message in self.warnings)])
