"""The residuals of a calibration, and their derivatives at a batch of points."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvar.core.devices import mesh_for
from jaxvar.core.precision import by_precision
from jaxvar.core.records import Numeric, poison, require_type
from jaxvar.core.threads import threaded_map
from jaxvar.fitting.quote_rows import (
    STARTS,
    CellLayout,
    QuoteRows,
    model_values,
    ravel_numbers,
    values_and_slopes,
)
from jaxvar.fitting.solver.space import Space
from jaxvar.fitting.targets import Loss, Targets
from jaxvar.methods import Fourier, Spectral
from jaxvar.methods.base import Method
from jaxvar.models.adapters.on_grid import needs_grid
from jaxvar.models.base import Model


def pricer(model: Model, method: Spectral | None) -> Method:
    inversion = Fourier(tolerance=1e-10, floor=1e-30)
    if method is None and not needs_grid(model):
        return inversion
    method = Spectral(nodes=48, tolerance=1e-5) if method is None else method
    require_type("method", method, Spectral, "a jv.methods.Spectral")
    return method.applied_to(inversion)


class Objective(NamedTuple):
    """`market`, `scale` and `share` are those of `Targets`, for each cell of the grids."""

    space: Space
    grids: list[QuoteRows]
    method: Method
    loss: Loss
    market: Numeric
    scale: Numeric
    share: Numeric

    @classmethod
    def of(
        cls, space: Space, targets: Targets, layout: CellLayout, method: Method, loss: Loss
    ) -> "Objective":
        arrays = map(layout.spread, (targets.market, targets.scale, targets.share))
        return cls(space, layout.grids, method, loss, *arrays)

    def unchecked(self) -> "Objective":
        return (
            self._replace(method=self.method.unchecked())
            if isinstance(self.method, Spectral)
            else self
        )

    def residuals(self, values: Array) -> Array:
        return self.share * self.loss.root(self.scale * (values - self.market))

    def loss_at(self, x: Array) -> Array:
        model = self.space.model(x)
        values = jnp.concatenate([model_values(model, grid, self.method) for grid in self.grids])
        return jnp.sum(self.residuals(values) ** 2)


@jax.jit
def models_at(space: Space, points: Array, active: Array) -> Model:
    """The batch of models. A finished start's is NaN, so that the pricers pass over it."""
    return jax.vmap(space.model)(poison(points, active[:, None]))


def evaluate(models: Model, objective: Objective) -> list[tuple[Array, Array]]:
    """In a joint fit compiling takes longer than all the steps, so it is quick and side by side."""
    if len(jax.tree.leaves(models)[0]) > 1 and mesh_for(STARTS).size > 1:
        return [
            values_and_slopes(models, grid, objective.method, hint="quick", axis=STARTS)
            for grid in objective.grids
        ]
    if len(objective.grids) == 1:
        hint = "serial" if len(objective.market) <= 2000 else None
        return [values_and_slopes(models, objective.grids[0], objective.method, hint=hint)]

    def of_grid(grid: QuoteRows) -> tuple[Array, Array]:
        return values_and_slopes(models, grid, objective.method, hint="quick", in_turn=True)

    return list(threaded_map(of_grid, objective.grids))


def linearised(objective: Objective, x: Array, evaluation: Any) -> tuple[Array, Array, Array]:
    """From one model's part of `evaluate`: its values, the residuals, and their Jacobian in x."""
    values, slopes = (jnp.concatenate(parts) for parts in zip(*evaluation, strict=True))
    chain = jax.jacfwd(lambda x: ravel_numbers(objective.space.model(x))[0])(x)
    residual, rate = jax.jvp(objective.residuals, (values,), (jnp.ones_like(values),))
    return values, residual, rate[:, None] * slopes @ chain


def split_inverse(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of a symmetric matrix where it is positive, and columns that span the rest."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    firm = eigenvalues > by_precision(1e-12, 1e-6) * eigenvalues.max(initial=0)
    return vectors[:, firm] / eigenvalues[firm] @ vectors[:, firm].T, vectors[:, ~firm]


def standard_errors(
    curvature: np.ndarray, scatter: np.ndarray, free: np.ndarray, quotes: int
) -> np.ndarray:
    """White's (1980) sandwich, for the coordinates that are `free`."""
    errors, part = np.full(len(free), np.inf), np.ix_(free, free)
    if quotes > free.sum():
        inverse, loose = split_inverse(curvature[part].astype(float))
        variances = np.diag(inverse @ scatter[part] @ inverse) * quotes / (quotes - free.sum())
        errors[free] = np.where((loose**2).sum(1) > 1e-6, np.inf, np.sqrt(np.abs(variances)))
    return errors
