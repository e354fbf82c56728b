"""Timers by simulation of the variance alone: Bernard and Cui (2011)."""

import jax.numpy as jnp
from jax import Array

from jaxvar.contracts.base import Contract
from jaxvar.contracts.timer import TimerOption
from jaxvar.core.records import static
from jaxvar.market.curves import Market
from jaxvar.methods.simulation.monte_carlo import MonteCarlo
from jaxvar.methods.simulation.stopping import first_passage
from jaxvar.methods.simulation.walk import BatchSimulator, Walk
from jaxvar.models.base import Model
from jaxvar.numerics.random.noise import Noise


class BernardCui(MonteCarlo):
    """Black's price of a continuously watched timer option, given each path of the variance.

    It is Kwok and Zheng's (2022) (6.15). For a perpetual timer, the `control` is the same paths'
    value without rates, whose mean is Black's at the budget. The arguments are `MonteCarlo`'s.
    """

    paths: int = static(default=10_000)

    def simulator(
        self, model: Model, terms: Contract, market: Market, strikes: Array, shape: tuple[int, int]
    ) -> BatchSimulator:
        assert isinstance(terms, TimerOption)
        timer, walk = terms._with(strike=strikes[:, None, None]), Walk(model, market, shape)

        def draw(noise: Noise) -> tuple[Array, list[Array], Array]:
            stop = first_passage(walk, timer, self.steps, noise, conditional=True)
            value = stop.value(timer, market)
            if self.control and timer.maturity is None:
                black = timer.settlement(0.0, market.spot, timer.left)
                value += black - stop.value(timer, market._with(rate=0.0, dividend=0.0))
            return value, [stop.control], jnp.zeros(shape)

        return draw
