"""The progress of long work, on standard error."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

from tqdm.auto import tqdm

_PATIENCE = 2.0


@contextlib.contextmanager
def progress_bar(show: bool | None, **style: Any) -> Iterator[Any]:
    """A tqdm bar that begins by saying "compiling". With None it shows only if the work is long."""
    terminal = sys.stderr.isatty()
    bar = tqdm(
        postfix="compiling",
        disable=show is False,
        delay=0 if show else _PATIENCE,
        mininterval=0.1 if terminal else 1,
        leave=not terminal,
        **style,
    )
    # Compiling may take a long while, and report nothing meanwhile.
    wake = threading.Timer(_PATIENCE + 0.1, bar.update, (0,))
    wake.start()
    try:
        yield bar
    finally:
        wake.cancel()
        wake.join()
        bar.close()
