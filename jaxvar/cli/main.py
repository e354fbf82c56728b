"""Arguments, JAX's settings, and one-line errors."""

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax

from jaxvar import __version__
from jaxvar.cli import commands
from jaxvar.core.errors import JaxvarError


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0, with 1 if a fit did not converge, or with 2 on bad input."""
    arguments = vars(_parser().parse_args(argv))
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


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxvar", description="Price, hedge and calibrate volatility derivatives."
    )
    parser.add_argument("--version", action="version", version=f"jaxvar {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, command: Any, summary: str) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument(
            "--no-cache", action="store_true", help="keep no compiled code between runs"
        )
        sub.add_argument(
            "--bits", type=int, choices=(32, 64), default=64, help="of each number (default: 64)"
        )
        sub.set_defaults(command=command)
        return sub

    demo = add(
        "demo", commands.demo, "fit SVSJ to a synthetic snapshot, then price and hedge a book"
    )
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("jaxvar-demo"),
        metavar="FOLDER",
        help="where to write (default: %(default)s)",
    )

    calibrate = add("calibrate", commands.calibrate, "fit a model to quotes, and save the fit")
    calibrate.add_argument("job", type=Path, metavar="JOB.toml")
    calibrate.add_argument(
        "-o", "--output", type=Path, metavar="FIT.json", help="in place of the job's output"
    )

    vix = add("vix", commands.vix, "Cboe's VIX of an option chain, or the VVIX of one on the VIX")
    vix.add_argument("chain", type=Path, metavar="CHAIN")
    vix.add_argument(
        "next_term",
        type=Path,
        nargs="?",
        metavar="NEXT",
        help="the next term, if it has a file of its own",
    )
    vix.add_argument("--asof", metavar="DATE", help="the date or time of the quotes, in New York")
    vix.add_argument(
        "--rate", metavar="RATE", help="decimal, or a zero curve's file; by default from parity"
    )
    for name in ("rates", "minutes"):
        vix.add_argument(
            f"--{name}", type=float, nargs=2, metavar=("NEAR", "NEXT"), help="of the two terms"
        )
    vix.add_argument("--underlying", metavar="NAME", help="if the file has several")
    vix.add_argument("--sheet", metavar="NAME", help="of a workbook")
    vix.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="in a date such as 01/02/2024"
    )
    vix.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="MEANING=HEADER",
        help="a column that is not recognised",
    )
    vix.add_argument("--strikes", action="store_true", help="list each strike's contribution")

    price = add("price", commands.price, "price and hedge a book")
    price.add_argument("book", type=Path, metavar="BOOK.toml")
    _add_model_source(price)
    style = price.add_mutually_exclusive_group()
    for name in ("json", "csv"):
        style.add_argument(
            f"--{name}",
            dest="style",
            action="store_const",
            const=name,
            default="table",
            help=f"{name.upper()}, not a table",
        )
    price.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write to a file, not to the screen"
    )

    sweep = add("sweep", commands.sweep, "price a book in many scenarios, or resume doing so")
    sweep.add_argument("job", type=Path, metavar="SWEEP.toml")
    _add_model_source(sweep)
    sweep.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="in place of the job's")
    hosts = sweep.add_argument_group("several hosts", "Run the same command on each.")
    hosts.add_argument(
        "--coordinator", metavar="HOST:PORT", help="of process 0; or auto, on a cluster JAX knows"
    )
    hosts.add_argument("--processes", type=int, metavar="N", help="how many there are")
    hosts.add_argument("--process", type=int, metavar="I", help="which this is, from 0")
    return parser


def _add_model_source(command: argparse.ArgumentParser) -> None:
    source = command.add_mutually_exclusive_group()
    for name, file, kind in (
        ("model", "MODEL.toml", "model file"),
        ("fit", "FIT.json", "saved fit"),
    ):
        source.add_argument(
            f"--{name}", type=Path, metavar=file, help=f"a {kind}, in place of the book's model"
        )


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
