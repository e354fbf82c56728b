"""The main programs, compiled for a T4, stay within their launches, waits and memory."""

import jax
import numpy as np
import pytest
from jax import lax

from experiments import gpu_cost
from experiments.gpu_budgets import BUDGETS

pytestmark = [
    pytest.mark.ci,
    pytest.mark.skipif(not gpu_cost.has_compiler(), reason="JAX's CUDA plugin is not installed"),
    pytest.mark.usefixtures("optimised"),
]


def test_a_loop_waits_only_if_its_length_is_unknown():
    def loop(x, count):
        return lax.fori_loop(0, count, lambda _, x: jax.numpy.sin(x), x)

    fixed, free = (
        gpu_cost.cost(lambda x: loop(x, 50), np.ones(9)),
        gpu_cost.cost(loop, np.ones(9), 50),
    )
    assert (fixed.waits.total(), free.waits.total()) == (0, 51)
    assert 50 <= fixed.launches.total() < free.launches.total()


@pytest.mark.parametrize("name", BUDGETS)
def test_the_budget_holds(name):
    budget = BUDGETS[name]
    found = budget.measure()
    assert 0 < found.gigabytes <= budget.gigabytes
    if budget.is_run:
        assert 0 < found.launches.total() <= budget.launches, found.launches
        assert found.waits.total() <= budget.waits, found.waits
