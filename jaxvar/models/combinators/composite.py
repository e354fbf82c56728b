"""What the models of two parts share."""

from abc import abstractmethod
from typing import Self

from jax import Array

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Numeric, require_type, static
from jaxvar.models.adapters.supplied import as_process
from jaxvar.models.base import Model
from jaxvar.models.factor import Dynamics, Jump
from jaxvar.models.process import Process, offers
from jaxvar.models.protocols import (
    ChainedTransform,
    Discretisable,
    FactorGenerator,
    FactorJumps,
    ForwardTransform,
    OneFactor,
    Simulation,
    TwoAssets,
    VixLaw,
    VixOfFactors,
)
from jaxvar.numerics.equations.grid import Grid, Resolution


class Composite(Process):
    """A model of two others, shown as the call that built it unless it has a `name`."""

    first: Model
    second: Model
    name: str | None = static(default=None)

    @property
    def builder(self) -> str:
        return type(self).__name__

    @property
    def label(self) -> str:
        return self.name or f"{self.builder}({self.first.label}, {self.second.label})"

    def __post_init__(self) -> None:
        for name in ("first", "second"):
            part = getattr(self, name)
            require_type(
                f"each part of {self.builder}", part, Model, "a model, such as jv.kou(...)"
            )
            part = as_process(part)
            if part.for_assets(1).clock is not None and not isinstance(self, TwoAssets):
                raise JaxvarError(
                    f"{self.builder} cannot take {part.label}: put the clock on the whole model"
                )
            object.__setattr__(self, name, part)
        super().__post_init__()

    def __repr__(self) -> str:
        return super().__repr__() if self.name else f"{self.builder}({self.first}, {self.second})"


class Driven(
    Composite,
    ChainedTransform,
    ForwardTransform,
    VixLaw,
    VixOfFactors,
    OneFactor,
    FactorGenerator,
    Discretisable,
    Simulation,
):
    """A model of one asset, whose first factor is that of its `driver`.

    It offers what that part does about the factor, and otherwise what both parts do.
    """

    @property
    @abstractmethod
    def driver(self) -> Model: ...

    def _offers(self, capability: type[Process]) -> bool:
        if not isinstance(self, capability):
            return False
        if capability in (FactorJumps, OneFactor, FactorGenerator):
            return offers(self.driver, capability)
        parts = self._gridded_parts() if capability is Discretisable else self._parts()
        return all(offers(part, capability) for part in parts.values())

    def on_grid(self, resolution: Resolution) -> Model:
        parts = self._gridded_parts().items()
        return self._with(**{name: part.on_grid(resolution) for name, part in parts})

    def _gridded_parts(self) -> dict[str, Model]:
        """Where one part can need a grid, a part that never does keeps its closed form."""
        parts = self._parts()
        needy = {name: part for name, part in parts.items() if not offers(part, ChainedTransform)}
        return needy or parts

    def factor_dynamics(self) -> Dynamics:
        return self.driver.factor_dynamics()

    def factor_jumps(self) -> tuple[Jump, ...]:
        return self.driver.factor_jumps()

    def moved(self, size: Numeric) -> Self:
        name = "first" if self.driver is self.first else "second"
        return self._with(**{name: self.driver.moved(size)})

    def factor_grid(self, t: Numeric, resolution: Resolution, leap: Numeric = 0) -> Grid:
        return self.driver.factor_grid(t, resolution, leap)

    def price_jump_transform(self, u: Array) -> Array | None:
        return self.driver.price_jump_transform(u)
