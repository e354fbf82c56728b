"""The entry point: JAX's settings, and one-line errors."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from jaxvar.cli.arguments import build_parser
from jaxvar.core.errors import JaxvarError


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0, with 1 if a fit did not converge, or with 2 on bad input."""
    arguments = vars(build_parser().parse_args(argv))
    command = arguments.pop("command")
    jax.config.update("jax_enable_x64", arguments.pop("bits") == 64)
    gc.set_threshold(100_000)  # tracing makes millions of objects, and little garbage
    if not arguments.pop("no_cache"):
        _keep_compiled_code()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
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


def _keep_compiled_code() -> None:
    """Turn JAX's persistent cache on, in the folder that its own setting names or in the user's."""
    try:
        base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or Path(base, "jaxvar"))
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError) as error:
        _show_warning(f"compiled code is not kept: {error}")
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"jaxvar: warning: {message}", file=sys.stderr)
