"""A book's value over many scenarios."""

from collections.abc import Sequence
from typing import Any

from jaxvar.core.files import PathLike
from jaxvar.market.curves import Market
from jaxvar.models.base import Model
from jaxvar.sweeps.result import Sweep


def sweep(
    model: Model,
    book: Any,
    market: Market,
    scenarios: Any,
    *,
    greeks: Sequence[str | tuple[str, str]] = (),
    output: PathLike | None = None,
    memory: float = 0.5,
    progress: bool | None = None,
    encoding: str | None = None,
) -> Sweep:
    """Price a book in each scenario, on all devices and hosts, with one compilation.

    A scenario that is invalid, or that a method cannot price, gives a flagged row.

    Args:
        model, market: What the scenarios move away from.
        book: A contract, or a list or a mapping from names of entries: each a contract,
            `(quantity, contract)` or `(quantity, contract, method)`.
        scenarios: `Scenarios`; or a table with a column for each factor, as a file, a DataFrame or
            a mapping.
        greeks: The book's derivatives: a factor of `greeks` each, or a pair for a second one.
        output: A folder for Parquet files. The same sweep resumes there, and another is refused.
            Without it the rows are kept in memory.
        memory: Gigabytes for the work on each device, beyond the compiled code.
        progress: Whether to show a progress bar; by default it appears after two seconds.
        encoding: The code page of a file of scenarios that is not Unicode, such as "cp1251".

    Examples:
        >>> swap, model = jv.VarianceSwap(maturity=1.0), jv.black_scholes(0.2)
        >>> found = jv.sweep(model, swap, jv.Market(100.0), jv.Scenarios.grid(sigma=[0.1, 0.3]))
        >>> found.to_frame().pnl.round(9).tolist()
        [-0.03, 0.05]
    """
    from jaxvar.sweeps.run import run  # pandas and pyarrow take a while to import

    return run(model, book, market, scenarios, greeks, output, memory, progress, encoding=encoding)
