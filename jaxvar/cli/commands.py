"""What each command does. Each returns its exit status."""

import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax

from jaxvar.cli import output as views
from jaxvar.cli.book import Source, chosen_source, read_book
from jaxvar.cli.job import Job
from jaxvar.cli.run import run_job
from jaxvar.cli.schema import beside, read_toml
from jaxvar.cli.sweep import SweepJob, named_positions
from jaxvar.cli.valuation import value_book
from jaxvar.core.errors import JaxvarError, located
from jaxvar.core.files import require_writable, whole_file, write_text
from jaxvar.market.term_structures import read_curve
from jaxvar.market.vix_index import vix_index
from jaxvar.models.svsj import svsj

_DATA = Path(__file__).parents[1] / "data"


def calibrate(job: Path, output: Path | None) -> int:
    spec = read_toml(job, Job)
    with located(job):
        if output is None:
            output = (
                Path(f"{job.stem}.fit.json") if spec.output is None else beside(job, spec.output)
            )
        plot = None if spec.plot is None else beside(job, spec.plot)
        report = (
            output.with_name(f"{output.stem}.html")
            if spec.report is None
            else beside(job, spec.report)
        )
    results, written = run_job(spec, job, output, plot, report)
    if len(results) == 1:
        print(f"\nErrors by expiry:\n{views.by_expiry(results[0].fit.errors_by_expiry)}\n")
    else:
        print(f"\n{views.aligned([result.summary() for result in results])}\n")
    print(f"Wrote {', '.join(map(str, written))}")
    return 0 if all(result.fit.converged for result in results) else 1


def vix(
    chain: Path, next_term: Path | None, strikes: bool, column: list[str], **options: Any
) -> int:
    if options["rate"] is not None:
        try:
            options["rate"] = float(options["rate"])
        except ValueError:
            options["rate"] = read_curve(options["rate"], asof=options["asof"])
    if not all("=" in entry for entry in column):
        raise JaxvarError("--column takes MEANING=HEADER, such as strike=Basispreis")
    index = vix_index(chain, next_term, columns=dict(x.split("=", 1) for x in column), **options)
    print(index)
    for name, term in zip(("Near", "Next"), index.terms, strict=True) if strikes else ():
        columns = {"strike": term.strikes, "price": term.prices, "contribution": term.contributions}
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        print(f"\n{name} term:\n{views.aligned(rows)}")
    return 0


def price(book: Path, model: Path | None, fit: Path | None, style: str, output: Path | None) -> int:
    spec = read_book(book)
    source = chosen_source(spec.model, book, model, fit)
    named = [entry.closes for entry in spec.contract]
    named += [spec.model.file, spec.model.fit] if spec.model else []
    with located(book):
        inputs = [book, model, fit, *(beside(book, path) for path in named if path)]
    if output is not None:
        require_writable(output, inputs)
    with located(book):
        text = views.STYLES[style](value_book(spec, source, book))
    if output is None:
        sys.stdout.write(text)
    else:
        write_text(output, text)
    return 0


def sweep(
    job: Path, model: Path | None, fit: Path | None, output: Path | None, **hosts: Any
) -> int:
    from jaxvar.sweeps.run import run  # pandas and pyarrow take a while to import

    spec = read_toml(job, SweepJob)
    _join_hosts(**hosts)
    with located(job):
        parts, scenarios = spec.parts(job), spec.scenarios.build(job)
        if missing := [name for name in ("market", "contract") if parts[name][0] is None]:
            raise JaxvarError(f"the key {missing[0]} is missing; add it, or name a book")
        if output is None:
            output = Path(f"{job.stem}.sweep") if spec.output is None else beside(job, spec.output)
    source = chosen_source(*parts["model"], model, fit)
    with located(parts["contract"][1]):
        book = named_positions(*parts["contract"])
    with located(job):
        options = spec.greeks, output, spec.memory, None, source.synthetic, spec.heat_map
        found = run(source.model, book, parts["market"][0].build(), scenarios, *options)
    if jax.process_index() == 0:
        print(found, flush=True)
        write_text(output / "_summary.txt", f"{found}\n")
        if not found.quantiles([0.5]).isna().all():
            with whole_file(output / "_heat_map.png") as scratch:
                found.heat_map(*spec.heat_map).savefig(scratch, dpi=110)
        print(f"Wrote the rows, their summary and a heat map to {output}")
    return 0


def _join_hosts(coordinator: str | None, processes: int | None, process: int | None) -> None:
    if coordinator is None and processes is None and process is None:
        return
    if coordinator == "auto":
        options = {}
    elif not re.fullmatch(r".+:\d+", coordinator or "") or process not in range(processes or 0):
        raise JaxvarError(
            "several hosts need --coordinator HOST:PORT, --processes N and a --process below N; "
            "or --coordinator auto"
        )
    else:
        options = {"coordinator_address": coordinator, "coordinator_bind_address": coordinator}
    try:
        jax.distributed.initialize(num_processes=processes, process_id=process, **options)  # type: ignore[arg-type]
    except (RuntimeError, ValueError) as error:
        raise JaxvarError(f"cannot join the other hosts: {error}") from None


def demo(output: Path) -> int:
    print("Fitting SVSJ to a SYNTHETIC snapshot of index options, VIX options and VIX futures.")
    print("The first run spends its time compiling; later runs reuse that.\n", flush=True)
    job = _DATA / "demo_job.toml"
    files = [
        output / f"synthetic_{name}" for name in ("fit.json", "fit.png", "fit.html", "book.csv")
    ]
    book = read_book(_DATA / "demo_book.toml")
    with ThreadPoolExecutor() as pool:
        # Pricing under any SVSJ compiles the book's code while the fit runs.
        pool.submit(
            value_book, book, Source(svsj(0.02, 3, 0.03, 0.5, -0.7, 0.1, 0, 0.1, 0.5, -0.2))
        )
        fit = run_job(read_toml(job, Job), job, *files[:3])[0][0].fit
    print(
        "\nPricing a sample book, and hedging it against a move in today's variance.\n", flush=True
    )
    valuation = value_book(book, Source(fit.model, fit))
    print(views.as_table(valuation))
    write_text(files[3], views.as_csv(valuation))
    print(f"Wrote {', '.join(map(str, files))}")
    return 0 if fit.converged else 1
