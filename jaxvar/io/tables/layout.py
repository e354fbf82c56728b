"""The columns that a kind of table may have, and how a header is matched with them."""

import copy
import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxvar.core.errors import JaxvarError, canonical
from jaxvar.io.tables.cells import BLANKS
from jaxvar.io.tables.nested import LEVELS
from jaxvar.io.tables.paraphrases import paraphrases
from jaxvar.io.tables.sources import Page

Sample = Sequence[Sequence[str]]
"""The first few cells of each column that are not blank."""


class Header(NamedTuple):
    """The rows of `page` after its `last` are data, and `title` has those above the header.

    `left_out` has the labels of a matrix's columns of numbers that are on neither axis.
    """

    page: Page
    last: int
    cells: list[str]
    sample: Sample
    title: list[list[str]]
    left_out: Sequence[str] = ()


class Layout:
    """`names` maps each meaning to its `canonical` spellings.

    Of two columns with one meaning, the one whose spelling comes first is taken; but those before
    a "|" are equals, and clash. A table needs one meaning from each of `keys`.
    """

    on_a_clash, on_no_header = "choose one with columns=", "columns= names others"
    has_sums = False
    """Whether rows that are labelled as sums, or hold no value, are kept for the caller."""
    takes_paraphrases = False

    def __init__(self, names: Mapping[str, str], *keys: Sequence[str]) -> None:
        self.names, self.keys = names, keys
        self.spellings: dict[str, tuple[str, int]] = {}
        for meaning, spellings in names.items():
            equals, _, others = spellings.partition("|")
            self.spellings |= dict.fromkeys(equals.split(), (meaning, 0))
            self.spellings |= {name: (meaning, k) for k, name in enumerate(others.split(), 1)}

    def spelling(self, cell: str) -> str:
        """A header's cell as `names` would list it."""
        return canonical(re.sub(r"\(%\)|\[%\]", "", cell))

    def meaning(self, spelling: str) -> str | None:
        return self.spellings[spelling][0] if spelling in self.spellings else None

    def paraphrased(self, cell: str) -> str | None:
        """The spelling that a header has in other words."""
        spellings = map(self.spelling, paraphrases(cell))
        return next((x for x in spellings if x in self.spellings), None)

    def loosened(self) -> "Layout":
        """The same, but a header in other words may give a meaning that no other has."""
        loose = copy.copy(self)
        loose.takes_paraphrases = True
        return loose

    def spelled(self, header: list[str], sample: Sample) -> list[str]:
        """The spelling of each column. Of a header with levels, one will do if the whole won't."""
        names = [self.spelling(cell) for cell in header]
        taken = {None, *map(self.meaning, names)}
        for i, cell in enumerate(header):
            if names[i] in self.spellings:
                continue
            # Deep in nested JSON, a field of one letter could be anything.
            levels = [x for x in cell.split(LEVELS) if len(x) > 1] if LEVELS in cell else []
            others = [self.spelling(level) for level in reversed(levels)]
            if self.takes_paraphrases:
                others.append(self.paraphrased(cell) or "")
            names[i] = next((x for x in others if self.meaning(x) not in taken), names[i])
        return names

    def meanings(self, header: list[str], sample: Sample) -> set[str]:
        return {self.spellings[x][0] for x in self.spelled(header, sample) if x in self.spellings}

    def lacking(self, meanings: set[str]) -> list[Sequence[str]]:
        """The keys that a header with these meanings does not have."""
        return [choices for choices in self.keys if not meanings.intersection(choices)]

    def suffices(self, meanings: set[str]) -> bool:
        return not self.lacking(meanings)

    def implied(self, row: list[str]) -> list[str] | None:
        """The header of a table that has none, and begins with this row."""
        return None

    def unpivoted(self, header: Header) -> Header | None:
        """If this is the top of a matrix, a table with a row for each of its cells."""
        return None

    def check(self, header: list[str], sample: Sample) -> None:
        """Raise for a column that must not be ignored."""

    def positions(
        self, header: list[str], sample: Sample, mapping: Mapping[str, str]
    ) -> dict[str, int]:
        """The column of each meaning that the header has. `mapping` comes first."""
        self.check(header, sample)
        position = {meaning: columns_named(header, name)[0] for meaning, name in mapping.items()}
        found = sorted(
            (*self.spellings[spelling], i)
            for i, spelling in enumerate(self.spelled(header, sample))
            if spelling in self.spellings and i not in position.values()
        )
        for meaning, group in itertools.groupby(found, lambda entry: entry[0]):
            (_, rank, i), *others = group
            rivals = [j for _, other_rank, j in others if other_rank == rank]
            if meaning not in mapping and rivals:
                raise JaxvarError(
                    f"both {header[i]!r} and {header[rivals[0]]!r} give the {meaning}; "
                    f"{self.on_a_clash}"
                )
            position.setdefault(meaning, i)
        return position


def columns_named(header: list[str], name: str) -> list[int]:
    """Those with this name, in any script, case and spacing; or else those with it as a level."""

    def plain(text: str) -> str:
        return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())

    wanted = plain(name)
    whole = [i for i, cell in enumerate(header) if plain(cell) == wanted]
    return whole or [i for i, x in enumerate(header) if wanted in map(plain, x.split(LEVELS))]


def sample_of(rows: Sequence[Sequence[str]], width: int) -> Sample:
    columns = list(itertools.zip_longest(*rows, fillvalue=""))[:width]
    columns += [()] * (width - len(columns))
    return [[x for x in map(str.strip, column) if x.lower() not in BLANKS] for column in columns]
