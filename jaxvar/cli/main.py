"""The entry point: JAX's settings, and one-line errors."""

import contextlib
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from jaxvar.cli.arguments import build_parser
from jaxvar.core.compilation import folder
from jaxvar.core.errors import JaxvarError


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0, with 1 if a fit did not converge, or with 2 on bad input."""
    arguments = vars(build_parser().parse_args(argv))
    command = arguments.pop("command")
    jax.config.update("jax_enable_x64", arguments.pop("bits") == 64)
    gc.set_threshold(100_000)  # tracing makes millions of objects, and little garbage
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            with _compiled_code(kept=not arguments.pop("no_cache")):
                status = command(**arguments)
            sys.stdout.flush()
            return status
    except JaxvarError as error:
        print(f"jaxvar: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except MemoryError:
        print(
            "jaxvar: error: out of memory; is a count in the file far too large?", file=sys.stderr
        )
        return 2
    except KeyboardInterrupt:
        print("jaxvar: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has what it wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


@contextlib.contextmanager
def _compiled_code(kept: bool) -> Iterator[None]:
    """JAX's own persistent cache takes the programs that jaxvar's does not, in the same folder."""
    home = folder.location() if kept else None
    settings: dict[str, Any] = {"jax_enable_compilation_cache": False}
    if home is not None:
        folder.trim(home)
        settings = {
            "jax_compilation_cache_dir": str(home),
            "jax_persistent_cache_min_compile_time_secs": 0,
        }
    before = {name: jax.config.values[name] for name in settings}
    try:
        for name, value in settings.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"jaxvar: warning: {message}", file=sys.stderr)
