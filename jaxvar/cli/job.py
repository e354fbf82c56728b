"""A calibration job."""

import inspect
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from jaxvar.cli.schema import MarketSection, Parameter, Section, beside
from jaxvar.core.errors import JaxvarError, look_up, require_known
from jaxvar.core.records import fields
from jaxvar.fitting.calibrate import calibrate
from jaxvar.fitting.fit import Fit
from jaxvar.fitting.selection import Selection
from jaxvar.market.readers import read_quotes
from jaxvar.models.catalogue import factory_named

_DEFAULT = "levenberg-marquardt"
_OPTAX = ("adabelief", "adam", "amsgrad", "lbfgs", "nadam", "rmsprop", "sgd")
_Pair = Annotated[
    list[Annotated[float, Field(allow_inf_nan=True)]], Field(min_length=2, max_length=2)
]


class _Data(Section):
    vanilla: str | None = None
    vix: str | None = None
    futures: list[_Pair] | None = None


class _Optimizer(Section):
    name: str = _DEFAULT
    learning_rate: float | None = Field(default=None, gt=0)
    starts: int | None = None
    max_steps: int | None = None
    tolerance: float | None = None
    seed: int = 0

    def build(self) -> Any:
        import optax

        factory = look_up(
            "optimizer", self.name, {_DEFAULT: None, **{k: getattr(optax, k) for k in _OPTAX}}
        )
        if factory is None:
            if self.learning_rate is not None:
                raise JaxvarError(f"{_DEFAULT} takes no learning_rate")
            return None
        if (
            self.learning_rate is None
            and inspect.signature(factory).parameters["learning_rate"].default
        ):
            raise JaxvarError(f"the optimizer {self.name} needs a learning_rate")
        return factory(self.learning_rate)


class Job(Section):
    model: str
    data: _Data
    output: str | None = None
    plot: str | None = None
    market: MarketSection | None = None
    start: dict[str, Parameter] = Field(default_factory=dict)
    fixed: dict[str, Parameter] = Field(default_factory=dict)
    bounds: dict[str, _Pair] = Field(default_factory=dict)
    selection: dict[str, float] = Field(default_factory=dict)
    weights: dict[str, float] = Field(default_factory=dict)
    optimizer: _Optimizer = _Optimizer()

    def inputs(self, file: Path) -> dict[str, Path]:
        """The quote files, by surface."""
        paths = {"vanilla": self.data.vanilla, "vix": self.data.vix}
        return {name: beside(file, path) for name, path in paths.items() if path is not None}

    def run(self, file: Path) -> Fit:
        factory = factory_named(self.model)
        require_known("selection key", self.selection, (field.name for field in fields(Selection)))
        market = None if self.market is None else self.market.build()
        # The index's market says nothing of the VIX's forwards.
        quotes = {
            k: read_quotes(path, market if k == "vanilla" else None)
            for k, path in self.inputs(file).items()
        }
        futures = (
            None if self.data.futures is None else {pair[0]: pair[1] for pair in self.data.futures}
        )
        if futures is not None and len(futures) != len(self.data.futures or ()):
            raise JaxvarError("data.futures has a maturity twice")
        return calibrate(
            factory,
            quotes.get("vanilla"),
            quotes.get("vix"),
            futures,
            start=self.start,
            fixed=self.fixed,
            bounds={name: (low, high) for name, (low, high) in self.bounds.items()},
            selection=Selection(**self.selection),
            weights=self.weights,
            optimizer=self.optimizer.build(),
            **self.optimizer.model_dump(exclude={"name", "learning_rate"}),
        )
