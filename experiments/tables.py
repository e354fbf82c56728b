"""The sources' tables: each printed row beside jaxvar's value of it, and the exact price.

python -m experiments.tables [peb-t2] [spa-t2] [spa-t4] [spa-t5] [book-t4.2]
"""

import functools
import sys
from collections.abc import Iterable

import jax

from tests.tables import BOOK, SAMPLINGS, TABLES, book_strike


def cells(values: Iterable[float]) -> str:
    return "".join(f"{value:9.4f}" for value in values)


def options(name: str) -> None:
    table = TABLES[name]
    exact = functools.cache(lambda n_obs: table.computed(n_obs, "mc")[0])
    print(f"\n{name:12}{'printed':>27}{'computed':>29}{'exact':>29}")
    for (n_obs, row), printed in table.rows.items():
        columns = printed, table.computed(n_obs, row)[0], exact(n_obs)
        print(f"{n_obs:4} {row:7}" + " |".join(map(cells, columns)), flush=True)


def swaps() -> None:
    """The computed strikes are exact."""
    print(f"\n{'book-t4.2':25}" + "".join(f"{n or 'cont':>9}" for n in SAMPLINGS))
    for (swap, rho), printed in BOOK.items():
        print(f"{swap:9}{rho:6}  printed {cells(printed)}")
        print(f"{'':17}computed{cells(book_strike(swap, rho, n) for n in SAMPLINGS)}", flush=True)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    scripts = {name: functools.partial(options, name) for name in TABLES} | {"book-t4.2": swaps}
    for name in sys.argv[1:] or scripts:
        scripts[name]()


if __name__ == "__main__":
    main()
