"""How the time and memory of reading a vendor's chain grow with its size.

    python -m experiments.benchmark_readers

The peer is pandas's `read_csv` on the same file, which finds no forward and no vol.
"""

import datetime
import statistics
import tempfile
import timeit
import tracemalloc
from functools import partial
from pathlib import Path

import jax
import pandas

import jaxvar as jv
from tests import vendors


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print("| contracts | `read_quotes` | times `read_csv` | memory allocated |")
    for expiries, strikes in ((50, 200), (125, 800)):
        days = (vendors.TODAY + datetime.timedelta(7 * week + 28) for week in range(expiries))
        lines = vendors.chain(strikes=strikes, series=[("SPXW", day, 0) for day in days])
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "chain.csv")
            path.write_text(vendors.datashop(lines))
            ours, theirs = (
                statistics.median(timeit.repeat(partial(read, path), number=1, repeat=4)[1:])
                for read in (jv.read_quotes, pandas.read_csv)
            )
            tracemalloc.start()
            jv.read_quotes(path)
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
        print(f"| {2 * len(lines):,} | {ours:.2f} s | {ours / theirs:.0f} | {peak:.0f} MB |")


if __name__ == "__main__":
    main()
