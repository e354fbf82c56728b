"""A sweep's file."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator

from jaxvar.cli.book_file import Holdings, read_book
from jaxvar.cli.schema import Section, beside, listed, validated
from jaxvar.cli.valuation import BookDay
from jaxvar.core.errors import JaxvarError, require_known
from jaxvar.sweeps.scenarios import Scenarios


class _Range(Section):
    low: float
    high: float
    count: int = Field(ge=1, le=10**7)


def _levels(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    found = validated(_Range, value)
    return np.linspace(found.low, found.high, found.count)


def _law(value: Any) -> Any:
    """`[low, high]`, `{ normal = [mean, deviation] }` or `{ lognormal = [median, log's one] }`."""
    if not isinstance(value, dict):
        return value
    from scipy import stats

    require_known("law", value, ("normal", "lognormal"))
    match list(value.items()):
        case [("normal", [int() | float() as mean, int() | float() as deviation])] if deviation > 0:
            return stats.norm(mean, deviation)
        case [(_, [int() | float() as median, int() | float() as s])] if min(median, s) > 0:
            return stats.lognorm(s, scale=median)
    raise JaxvarError(f"{value} must name one law, with its centre and a positive deviation")


class _Random(Section):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[Any, PlainValidator(_law)]]

    count: int
    seed: int = 0


class _Scenarios(Section):
    grid: dict[str, Annotated[Any, PlainValidator(_levels)]] | None = None
    random: _Random | None = None
    file: str | None = None
    encoding: str | None = None

    def build(self, job: Path) -> Scenarios | Path:
        if [self.grid, self.random, self.file].count(None) != 2:
            raise JaxvarError("scenarios are given by one of: grid, random or file")
        if self.file is not None:
            return beside(job, self.file)
        if self.random is not None:
            return Scenarios.random(**dict(self.random))
        return Scenarios.grid(**self.grid or {})


class SweepJob(Holdings):
    """A book of its own, or a `book` in another file, whose model and market it may replace."""

    scenarios: _Scenarios
    book: str | None = None
    greeks: list[Annotated[list[str], BeforeValidator(listed)]] = Field(default_factory=list)
    output: str | None = None
    memory: float = Field(default=0.5, gt=0)
    heat_map: list[str] = Field(default_factory=list, max_length=2)

    def parts(self, job: Path) -> dict[str, tuple[Any, Path]]:
        """The model, the market, the contracts and their day, each with the file that has it."""
        holders: list[tuple[Holdings, Path]] = [(self, job)]
        if self.book is not None:
            if self.contract:
                raise JaxvarError("there is both a book and a contract; keep one")
            holders.append((read_book(path := beside(job, self.book)), path))
        return {
            name: next(((x, file) for h, file in holders if (x := getattr(h, name))), (None, job))
            for name in ("model", "market", "contract", "today", "closes", "calendar")
        }


def named_positions(entries: list[Any], day: BookDay) -> dict[str, tuple[Any, ...]]:
    """By name, or by number where a name is missing or not the only one."""
    names, book = [entry.name for entry in entries], {}
    for number, entry in enumerate(entries, 1):
        name = entry.name if names.count(entry.name) == 1 else None
        found = day.entry(f"contract[{number}]", entry)
        key = name if name and not name.isdecimal() else str(number)
        book[key] = (entry.quantity * found.multiplier, *found.position[1:])
    return book
