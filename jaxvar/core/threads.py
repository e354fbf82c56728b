"""Work on threads, so that programs compile and run side by side."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from jaxvar.core import compat
from jaxvar.core.precision import limits

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_THREADS = 4
"""Each may be compiling, which takes some hundreds of megabytes."""


def threaded_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """`map`, in the caller's precision, which a new thread would not inherit."""
    has_64_bits = limits().bits == 64

    def work(item: _Item) -> _Result:
        with compat.enable_x64(has_64_bits):
            return function(item)

    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
