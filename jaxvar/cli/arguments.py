"""The command line."""

import argparse
from pathlib import Path
from typing import Any

from jaxvar import __version__
from jaxvar.cli import commands


def build_parser() -> argparse.ArgumentParser:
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

    _demo_arguments(
        add("demo", commands.demo, "fit SVSJ to a synthetic snapshot, then price and hedge a book")
    )
    _calibrate_arguments(
        add("calibrate", commands.calibrate, "fit a model to quotes, and save the fit")
    )
    _vix_arguments(
        add("vix", commands.vix, "Cboe's VIX of an option chain, or the VVIX of one on the VIX")
    )
    _price_arguments(add("price", commands.price, "price and hedge a book"))
    _sweep_arguments(
        add("sweep", commands.sweep, "price a book in many scenarios, or resume doing so")
    )
    return parser


def _demo_arguments(demo: argparse.ArgumentParser) -> None:
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("jaxvar-demo"),
        metavar="FOLDER",
        help="where to write (default: %(default)s)",
    )


def _calibrate_arguments(calibrate: argparse.ArgumentParser) -> None:
    calibrate.add_argument("job", type=Path, metavar="JOB.toml")
    calibrate.add_argument(
        "-o", "--output", type=Path, metavar="FIT.json", help="in place of the job's output"
    )


def _vix_arguments(vix: argparse.ArgumentParser) -> None:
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


def _price_arguments(price: argparse.ArgumentParser) -> None:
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


def _sweep_arguments(sweep: argparse.ArgumentParser) -> None:
    sweep.add_argument("job", type=Path, metavar="SWEEP.toml")
    _add_model_source(sweep)
    sweep.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="in place of the job's")
    hosts = sweep.add_argument_group("several hosts", "Run the same command on each.")
    hosts.add_argument(
        "--coordinator", metavar="HOST:PORT", help="of process 0; or auto, on a cluster JAX knows"
    )
    hosts.add_argument("--processes", type=int, metavar="N", help="how many there are")
    hosts.add_argument("--process", type=int, metavar="I", help="which this is, from 0")


def _add_model_source(command: argparse.ArgumentParser) -> None:
    source = command.add_mutually_exclusive_group()
    for name, file, kind in (
        ("model", "MODEL.toml", "model file"),
        ("fit", "FIT.json", "saved fit"),
    ):
        source.add_argument(
            f"--{name}", type=Path, metavar=file, help=f"a {kind}, in place of the book's model"
        )
