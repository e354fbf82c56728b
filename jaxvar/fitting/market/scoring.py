"""The default method's value of every quote, from programs whose shapes no chain changes."""

import numpy as np
from jax import Array

from jaxvar.contracts import EuropeanOption, VixOption
from jaxvar.contracts.base import Option
from jaxvar.core import platform
from jaxvar.core.broadcast import rows_by_key, whole_batches
from jaxvar.core.jitting import stored_jit
from jaxvar.core.threads import threaded_map
from jaxvar.fitting.padding import with_padded_dates
from jaxvar.fitting.quote_rows import QuoteRows, model_values
from jaxvar.market.surfaces import Columns
from jaxvar.methods import Fourier
from jaxvar.models.base import Model

_INDEX_STRIKES, _VIX_STRIKES = 256, 64
"""In a row. Most smiles fit in one, whose cost is nearly all in the transform."""


def default_values(model: Model, quotes: dict[str, Columns]) -> dict[str, np.ndarray]:
    """The model's vols and futures, by surface."""
    model, index = with_padded_dates(model), quotes["vanilla"]
    jobs: list[tuple[type[Option], np.ndarray, np.ndarray, int]]
    jobs = [(EuropeanOption, index["maturity"], index["strike"] / index["forward"], _INDEX_STRIKES)]
    if "vix" in quotes:
        # A future is the forward of a row, so each joins its expiry's options as one more.
        options, futures = quotes["vix"], quotes["futures"]
        times = np.append(options["maturity"], futures["maturity"])
        strikes = np.append(options["strike"], futures["market"])
        jobs.append((VixOption, times, strikes, _VIX_STRIKES))
    (index_vols, _), *on_the_vix = threaded_map(lambda job: _smiles(model, *job), jobs)
    if not on_the_vix:
        return {"vanilla": index_vols}
    (vols, forwards), count = on_the_vix[0], len(options["strike"])
    return {"vanilla": index_vols, "vix": vols[:count], "futures": forwards[count:]}


def _smiles(
    model: Model, kind: type[Option], times: np.ndarray, strikes: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """The vol and the forward of each option."""
    items, cells = rows_by_key(times, width)
    batches = whole_batches(items, platform.choices().scored_rows)
    contracts = (kind(maturity=times[rows[:, :1]], strike=strikes[rows]) for rows in batches)
    table = np.vstack([_rows(model, contract, hint="quick") for contract in contracts], dtype=float)
    return table[:, :-1].ravel()[cells], table[cells // width, -1]


@stored_jit
def _rows(model: Model, contract: Option) -> Array:
    """In each row the vols, and then the forward."""
    rows, width = contract.strike.shape
    every_cell = QuoteRows(contract, np.arange(rows * (width + 1)))
    return model_values(model, every_cell, Fourier()).reshape(rows, -1)
