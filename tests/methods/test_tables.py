"""The sources' tables. Each number of returns compiles anew, so most rows are in the long run."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvar as jv
from jaxvar.methods.discrete.operator import OperatorSquares
from jaxvar.methods.discrete.sampling import Sampling
from tests.common import long, outside_json
from tests.tables import BOOK, SAMPLINGS, TABLES, book_strike

QUICK = {("spa-t2", 52, row) for row in ("spa1", "spa2", "staa", "mcs")} | {
    ("peb-t2", 20, "pebg"),
    ("spa-t4", 5, "spa1"),
    ("spa-t5", 52, "aspa2"),
}
ROWS = [
    (name, *key) if (name, *key) in QUICK else long(name, *key)
    for name, table in TABLES.items()
    for key in table.rows
]


def relative_gap(name, n_obs, row):
    """The least and the greatest that a printed value exceeds the right one by.

    The simulations of Table 4 are too high, and every row of Table 5 is too low. Some printed
    saddlepoint values miss their own formula by up to 0.5%, as the recomputed rows confirm.
    """
    if name == "spa-t5":
        return -0.023, -0.005
    if row.startswith("mc"):
        return (0.001, 0.0161) if name == "spa-t4" else (-0.002, 0.002)
    if (name, row) == ("spa-t4", "spa2") or (name, n_obs) == ("spa-t2", 252):
        return -0.0022, 0.005
    return (-0.0025, 0.0025) if name == "peb-t2" else (-0.0002, 0.0002)


@pytest.mark.parametrize(("name", "n_obs", "row"), ROWS)
def test_against_the_printed_row(name, n_obs, row):
    value, error = TABLES[name].computed(n_obs, row)
    gap, (low, high) = TABLES[name].rows[n_obs, row] / value - 1, relative_gap(name, n_obs, row)
    np.testing.assert_array_less(low - 3 * error / value, gap)
    np.testing.assert_array_less(gap, high + 3 * error / value)


@pytest.mark.parametrize(("name", "n_obs", "row"), ROWS)
def test_against_the_recomputed_row(name, n_obs, row):
    """Table 5's is the exact price, which the conditional schemes come within 0.2% of."""
    (case,) = (
        c for c in outside_json("reference/tables.json") if c["id"] == f"{name}-n{n_obs}-{row}"
    )
    value, error = TABLES[name].computed(n_obs, row)
    if case["id"] == "peb-t2-n252-mc":  # the file's 14.992756 is not converged; see below
        case = {"recomputed": [*case["recomputed"][:2], 14.992940]}
    slack = 3 * error + 2e-3 * value if name == "spa-t5" else 1e-5 * value + 5e-7
    np.testing.assert_array_less(abs(value - case["recomputed"]), slack)


@pytest.mark.long
def test_jumps_of_one_size_against_a_plain_trapezoid_rule():
    """Their transform returns in ripples, which an inversion that stops early misses."""
    table, z = TABLES["peb-t2"], -200 + 50j * (np.arange(320) + 0.5)
    market = jv.Market(1.0, table.rate)
    swap = jv.VarianceSwap(maturity=1.0, n_obs=252)
    fair = jv.fair_strike(table.model, swap, market)
    law = OperatorSquares(
        Sampling.of(table.model, swap, market), 1.0, fair / 252, jnp.array(0), (48,)
    )
    cumulant = jax.jit(lambda z: law.prepared().cumulant(z).value)(z)
    strikes = fair * np.array([0.8, 1, 1.2])
    puts = (np.exp(cumulant - z * strikes[:, None]) / z**2).real.sum(1) * 50 / np.pi
    assert_allclose(table.computed(252, "mc")[0], 1e4 * (puts + fair - strikes), rtol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("n_obs", SAMPLINGS)
def test_downside_swaps_of_table_4_2(n_obs):
    """The printed continuous values are off by up to 4 in the last place."""
    for (swap, rho), printed in BOOK.items():
        if swap == "downside":
            expected = printed[SAMPLINGS.index(n_obs)]
            assert_allclose(book_strike(swap, rho, n_obs), expected, atol=5.1e-5 if n_obs else 5e-4)
