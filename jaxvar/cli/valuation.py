"""Valuing the book that a file describes."""

from pathlib import Path

from jaxvar.books.positions import Position
from jaxvar.books.valuation import Entry, Valuation, value_entries
from jaxvar.cli.book_file import Book, Instrument, Source
from jaxvar.core.errors import located


def value_book(book: Book, source: Source, file: Path = Path()) -> Valuation:
    """Every entry is checked before the first is priced, which takes a compilation."""

    def entry(place: str, section: Instrument, quantity: float = 1.0) -> Entry:
        with located(place):
            return Entry(place, section.name, Position(quantity, *section.build(file)))

    held = [entry(f"contract[{i}]", x, x.quantity) for i, x in enumerate(book.contract, 1)]
    sections = [] if book.hedge is None else book.hedge.instrument
    hedges = [entry(f"hedge.instrument[{i}]", x) for i, x in enumerate(sections, 1)]
    factors = None if book.hedge is None else book.hedge.sizes(source.model)
    market = None if book.market is None else book.market.build()
    return value_entries(
        source.fit or source.model,
        held,
        market,
        book.greeks,
        hedges,
        factors,
        book.quote_sensitivities,
    )
