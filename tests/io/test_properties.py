"""What is written in any supported spelling reads back equal; anything else is read or refused."""

import csv
import datetime
import io
import json
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxvar as jv
from jaxvar.io.chains.symbols import parse_symbol, strikes_of
from jaxvar.io.inspection import inspect_file
from jaxvar.io.tables.cells import is_number, is_value, number, tenor
from jaxvar.market.dates import day_of, moment_in, parse_moment
from tests.common import ci


def seeded(examples):
    checks = list(HealthCheck)  # they time things, and a test may share its one file
    options = {"deadline": None, "database": None, "suppress_health_check": checks}
    return settings(max_examples=examples, derandomize=True, **options)


DAYS = st.dates(datetime.date(2000, 1, 1), datetime.date(2068, 12, 31))
DATE_FORMS = [
    "%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y.%m.%d", "%d%b%Y", "%d-%b-%y", "%d %B %Y", "%B %d, %Y",
    "%a %b %d %Y", "%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y", "%d/%m/%Y", "%d.%m.%Y", "%d.%m.%y",
]  # fmt: skip
TIME_FORMS = ["", " %H:%M:%S", " %I:%M:%S %p", " at %H:%M:%S"]


@seeded(200)
@given(DAYS, st.times(), st.sampled_from(DATE_FORMS), st.sampled_from(TIME_FORMS), st.booleans())
def test_a_date_reads_back(day, time, form, time_form, upper):
    moment = datetime.datetime.combine(day, time.replace(microsecond=0, fold=0))
    text, dayfirst = moment.strftime(form + time_form), form.startswith("%d")
    text = text.upper() if upper else text
    expected = moment if time_form and moment.time() != datetime.time() else day
    assert parse_moment(text, dayfirst) == expected
    assert moment_in(f"Prices of 500 options, {text}; made up", dayfirst) == expected


@seeded(100)
@given(DAYS.filter(lambda day: day.year > 2001), st.sampled_from([1, 10**3, 10**6, 10**9]))
def test_a_count_of_days_or_seconds_reads_back(day, unit):
    assert parse_moment(str((day - datetime.date(1899, 12, 30)).days)) == day
    assert parse_moment(str((day - datetime.date(1970, 1, 1)).days * 86400 * unit)) == day


@seeded(200)
@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from([".,", ".'", ". ", ".", ",.", ", ", ",\xa0", ",\u202f", ","]),
    st.sampled_from(["-{}", "−{}", "({})", "-${}", "(${})", "-{} €"]),
    st.sampled_from(["", "%", " %"]),
)
def test_a_number_reads_back(units, marks, negative, percent):
    digits = f"{abs(units) / 1000:,.3f}".translate({ord("."): marks[0], ord(","): marks[1:]})
    percent = "" if {*negative} & {*"$€"} else percent
    text = (negative if units < 0 else "{}").format(digits + percent)
    assert is_number(text)
    assert number(text, marks[0]) == pytest.approx(
        units / (100_000 if percent else 1000), rel=1e-15
    )


SYMBOL_FORMS = [
    "{root}{day:%y%m%d}{kind}{milli:08d}", "{root:6}{day:%y%m%d}{kind}{milli:08d}",
    "O:{root}{day:%y%m%d}{kind}{milli:08d}", ".{root}{day:%y%m%d}{kind}{k}",
    "-{root}{day:%y%m%d}{kind}{k}", "{root}_{day:%m%d%y}{kind}{k}",
    "{root} US {day:%m/%d/%y} {kind}{k} Equity", "{root} {day:%m/%d/%Y} {k} {kind}",
    "{root} {day:%d%b%y} {k} {kind}", "${root}|{day:%Y%m%d}|{k}{kind}",
    "{root}-{day:%d%b%y}-{k}-{kind}", "{root}-USD-{day:%y%m%d}-{k}-{kind}",
]  # fmt: skip


@seeded(200)
@given(
    st.text("ABCPSWXZ", min_size=2, max_size=5),
    DAYS,
    st.sampled_from("CP"),
    st.integers(1, 399_999),
    st.sampled_from(SYMBOL_FORMS),
)
def test_a_symbol_reads_back(root, day, kind, quarters, form):
    k = quarters / 4
    symbol = parse_symbol(
        form.format(root=root, day=day, kind=kind, k=f"{k:.10g}", milli=250 * quarters)
    )
    assert (symbol.root, day_of(symbol.expiry), symbol.call) == (root, day, kind == "C")
    assert strikes_of([symbol]) == [k]


@pytest.mark.parametrize(
    ("cells", "strikes"),
    [
        ([".SPXW240315C5000"], [5000]),
        (["SPXW 240315C5000"], [5000]),
        (["NDX240315C18000", "NDX240315C18025"], [18000, 18025]),
        (["SPX 110917C50000", "SPX 110917C1000000"], [50, 1000]),
        (["F 240315C12000", "F 240315C12500"], [12, 12.5]),
        (["F 240315C12", "F 240315C12.5"], [12, 12.5]),
    ],
)
def test_strikes_that_are_not_padded(cells, strikes):
    assert strikes_of([*map(parse_symbol, cells)]).tolist() == strikes


@seeded(100)
@given(
    st.lists(st.tuples(st.integers(1, 2000), st.integers(1, 10**6)), min_size=1, unique=True),
    st.permutations(range(5)),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "cp1251"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sets(st.sampled_from(["title", "blank", "header", "footer"])),
)
def test_a_table_reads_back(save, points, order, marks, encoding, end, quoting, extras):
    header = ["Days", "strike", "FWD", "Implied Vol", "a remark"]
    table = [[d, f"{k / 100:.2f}", "100.50", "0.25", 'a "b", c; d'] for d, k in points]
    rows = [[str(row[i]).replace(".", marks[1]) for i in order] for row in (header, *table)]
    middle = len(rows) // 2 + 1
    rows[middle:middle] = [x for k, x in (("blank", []), ("header", rows[0])) if k in extras]
    rows = [["Vols © made up"], *rows] if "title" in extras else rows
    rows = [*rows, ["Source: a test"]] if "footer" in extras else rows
    text = io.StringIO()
    csv.writer(text, delimiter=marks[0], lineterminator=end, quoting=quoting).writerows(rows)
    quotes = jv.read_quotes(save(text.getvalue(), encoding))
    np.testing.assert_allclose(np.c_[365 * quotes.maturity, 100 * quotes.strike], points)
    assert {*quotes.forward, *quotes.mid_vol} == {100.5, 0.25}


@seeded(200)
@given(st.text() | st.text("0123456789-+/.,:()%$ eEcCpPmMtT_|²٣", max_size=30))
def test_any_text_is_parsed_or_refused(text):
    for parse in (parse_moment, moment_in, parse_symbol, lambda x: number(x, ","), tenor, is_value):
        try:
            parse(text)
        except ValueError as error:
            assert type(error).__module__ in ("builtins", "jaxvar.market.dates")  # noqa: PT017


SPACED = (
    "strike bid ask kind type expiry date t days vol fwd spot rate price close delta moneyness "
    "symbol calls puts tenor yield discount time root exercise_style C P A 3M 1Y 25P ATM 90% total "
    "0 1 -1 0.2 0,5 5 90 100 110 1e99 1e-300 nan 2024-03-08 2024-04-19 01/02/2024 1900-01-01 10:30 "
    "SPXW240419C05000000 SPXW240419P05000000 BTC-5APR24-100-C VX/J4 Spot: "
)
WORDS = st.sampled_from(SPACED.split(" "))
HEADERS = st.sampled_from(
    ["t,strike,kind,bid,ask", "expiry,strike,bid,ask,bid,ask", "symbol,bid,ask", "t,k,fwd,vol",
     "strike,3M,1Y", "t,25P,ATM", "date,3M,1Y", "tenor,yield", "symbol,price", "date,close",
     "date,expiry,t,price", "days,discount", "t,moneyness,vol,spot", ""]
)  # fmt: skip
CELLS = st.integers(2, 6).flatmap(
    lambda n: st.lists(st.lists(WORDS, min_size=n, max_size=n), max_size=6)
)
DOCUMENTS = st.recursive(
    WORDS | st.floats() | st.integers() | st.none() | st.booleans(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=6),
)
MARKS = st.sampled_from([b"PK\x03\x04", b"PAR1", b"\x1f\x8b", b"\xff\xfe", b'{"'])
FILES = st.one_of(
    st.binary(),
    st.tuples(MARKS, st.binary()).map(b"".join),
    st.builds(lambda top, rows: "\n".join([top, *map(",".join, rows)]).encode(), HEADERS, CELLS),
    DOCUMENTS.map(lambda document: json.dumps(document).encode()),
)  # fmt: skip


@pytest.mark.parametrize("examples", [60, ci(3000)])
def test_any_bytes_are_read_or_refused(save, examples):
    outcomes = set()

    @seeded(examples)
    @given(FILES, st.sampled_from([None, "2024-03-08"]))
    def attempt(data, asof):
        for read in (jv.read_quotes, jv.vix_index, jv.read_futures, jv.read_curve, inspect_file):
            with warnings.catch_warnings(action="ignore", category=jv.JaxvarWarning):
                try:
                    outcomes.add(bool(repr(read(save(data), asof=asof))))
                except jv.JaxvarError:
                    outcomes.add(False)

    attempt()
    assert False in outcomes
