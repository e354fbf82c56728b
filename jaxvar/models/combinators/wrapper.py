"""What the models that change one other model share."""

from typing import ClassVar, Self

from jax import Array

from jaxvar.core.errors import JaxvarError
from jaxvar.core.records import Numeric, require_type
from jaxvar.models.adapters.supplied import as_process
from jaxvar.models.base import Model
from jaxvar.models.factor import Jump
from jaxvar.models.process import Process, offers
from jaxvar.models.protocols import Discretisable, FactorJumps, TwoAssets
from jaxvar.models.steps import State
from jaxvar.numerics.equations.grid import Resolution


class Wrapper(Discretisable, FactorJumps):
    """It has the factors of its `model`, and offers a capability if that model does."""

    model: Model
    builder: ClassVar[str]

    def __post_init__(self) -> None:
        require_type(f"the model of {self.builder}", self.model, Model, "one such as jv.svsj(...)")
        if offers(self.model, TwoAssets):
            raise JaxvarError(f"{self.builder} takes a model of one asset, not {self.model.label}")
        object.__setattr__(self, "model", as_process(self.model))
        super().__post_init__()

    @property
    def label(self) -> str:
        return f"{self.builder}({self.model.label})"

    def _offers(self, capability: type[Process]) -> bool:
        return isinstance(self, capability) and offers(self.model, capability)

    @property
    def initial_state(self) -> State:
        return self.model.initial_state

    def variance_at(self, state: State) -> Numeric:
        return self.model.variance_at(state)

    def variance_line(self) -> tuple[Numeric, Numeric]:
        return self.model.variance_line()

    def log_contract_multiplier(self) -> Array:
        return self.model.log_contract_multiplier()

    def on_grid(self, resolution: Resolution) -> Model:
        return self._with(model=self.model.on_grid(resolution))

    def factor_jumps(self) -> tuple[Jump, ...]:
        return self.model.factor_jumps()

    def moved(self, size: Numeric) -> Self:
        return self._with(model=self.model.moved(size))
