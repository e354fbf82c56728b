"""Most of the tests' time would go to compiling, so they ask XLA for its quickest.

That code runs several times slower. A test that runs more than it compiles takes `optimised`.
"""

import gc
import os

import jax
import jaxlib
import pytest

if jaxlib.__version__.startswith("0.10."):  # XLA aborts on a flag that it does not know
    os.environ["XLA_FLAGS"] = (
        "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1 "
        + os.environ.get("XLA_FLAGS", "")
    )
# Nothing is written to the user's cache, or read from it: a test may have patched the library.
os.environ["JAXVAR_CACHE"] = "off"
os.environ["JAXVAR_DRAFTS"] = "off"  # or a much used program would be compiled twice
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each of two workers has one core
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_disable_most_optimizations", True)
gc.set_threshold(100_000)  # tracing makes millions of objects, and little garbage


@pytest.fixture
def optimised():
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(autouse=True)
def _long_grid_runs_are_optimised(request):
    if request.node.get_closest_marker("long") and "swap_family" in request.node.nodeid:
        request.getfixturevalue("optimised")


def pytest_addoption(parser):
    parser.addoption("--share", metavar="K/N", help="run only the Kth of N shares of the tests")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if share := config.getoption("--share"):
        index, count = map(int, share.split("/"))
        items[:] = items[index % count :: count]
