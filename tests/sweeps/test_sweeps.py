"""Sweeps in one process. `test_devices.py` kills them, and shares them among devices and hosts."""

import dataclasses
import errno
import json
import shutil

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxvar as jv
from jaxvar.cli.main import main
from jaxvar.sweeps import program, storage
from jaxvar.sweeps.scenario_files import read_scenarios
from tests.common import DRIMUS, ROOT, build, slope

MODEL, MARKET = build(DRIMUS), jv.Market(100.0, jv.Curve([0.5, 2.0], [0.02, 0.04]), 0.01)
BOOK = {
    "swaps": ([2.0, -3.0], jv.VarianceSwap(maturity=[0.5, 1.0], strike=0.08)),
    "forward": (0.01, jv.Forward(maturity=0.75, strike=95.0)),
    "more": jv.VarianceSwap(maturity=[0.25, 2.0], strike=0.07),
}
NAMES = ["spot_scale", "v0", "rate_shift", "time"]
LAWS = dict(
    zip(NAMES, [stats.lognorm(0.1), (0.01, 0.2), stats.norm(0, 0.01), (0, 0.2)], strict=True)
)
DRAWS = jv.Scenarios.random(500, seed=3, **LAWS)


def sweep(scenarios=DRAWS, model=MODEL, book=BOOK, market=MARKET, **options):
    options = {"greeks": ["v0", ("v0", "kappa")], "progress": False} | options
    return jv.sweep(model, book, market, scenarios, **options)


def worth(spot_scale=1.0, v0=DRIMUS["v0"], rate_shift=0.0, time=0.0, **params):
    """Each position's value, without the sweep."""
    curve = jv.Curve([0.5, 2.0], np.array([0.02, 0.04]) + rate_shift)
    model, market = MODEL.replace(v0=v0, **params), jv.Market(100 * spot_scale, curve, 0.01)

    def later(contract):
        """A swap keeps its life, and the move of the spot is all that it has accrued."""
        terms = {"maturity": contract.maturity - time}
        if time and isinstance(contract, jv.VarianceSwap):
            terms |= {"elapsed": time, "accrued": np.log(spot_scale) ** 2 / time}
        return dataclasses.replace(contract, **terms)

    entries = (entry if isinstance(entry, tuple) else (1, entry) for entry in BOOK.values())
    return np.array([np.sum(q * np.array(jv.price(model, later(c), market))) for q, c in entries])


@pytest.fixture(scope="module")
def frame():
    return sweep().to_frame()


def test_a_row_is_the_price_of_its_scenario(frame):
    assert_array_equal(frame.scenario, range(500))
    assert set(frame.status) == {"ok"}
    assert_allclose(frame.pnl, frame.value - worth().sum(), atol=1e-14)
    for _, row in frame[::167].iterrows():
        at = dict(row[NAMES])

        def vega(kappa, at=at):
            return slope(lambda v: worth(**at | {"v0": v}, kappa=kappa).sum(), at["v0"], 1e-3)

        assert_allclose([row[f"value_{name}"] for name in BOOK], worth(**at), rtol=1e-12)
        assert row.d_v0 == pytest.approx(vega(3.8), rel=1e-9)
        assert row.d_v0_kappa == pytest.approx(slope(vega, 3.8, 1e-2), rel=1e-6)


def test_options_in_a_sweep():
    puts = jv.EuropeanOption(strike=[90.0, 100.0], maturity=[[0.5], [1.0]], kind="put")
    grid = jv.Scenarios.grid(sigma=[0.1, 0.2, 0.4], spot_shift=[-10, 0])
    found = jv.sweep(jv.black_scholes(0.2), puts, jv.Market(100.0), grid, progress=False).to_frame()
    assert_array_equal(found[["sigma", "spot_shift"]][:3], [[0.1, -10], [0.1, 0], [0.2, -10]])
    spot, vol = (x.to_numpy()[:, None, None] for x in (100 + found.spot_shift, found.sigma))
    expected = jv.black_price(spot, puts.strike, puts.maturity, vol, "put").sum((1, 2))
    assert_allclose(found.value, expected, rtol=1e-11)


def test_random_scenarios_have_their_laws_whatever_the_chunks(frame):
    assert stats.kstest(frame.spot_scale, LAWS["spot_scale"].cdf).pvalue > 0.01
    assert stats.kstest(frame.v0, stats.uniform(0.01, 0.19).cdf).pvalue > 0.01
    assert abs(np.corrcoef(frame[NAMES].T) - np.eye(4)).max() < 0.15
    longer = sweep(jv.Scenarios.random(510, seed=3, **LAWS), memory=3e-4).to_frame()
    assert_frame_equal(longer[:500], frame, check_exact=False, rtol=1e-12)


def test_an_invalid_scenario_is_flagged_and_the_rest_go_on(frame):
    table = frame[NAMES].copy()
    table.loc[7, "v0"], table.loc[8, "spot_scale"], table.loc[9, "time"] = -0.1, np.nan, 0.3
    with pytest.warns(jv.JaxvarWarning, match="3 of 500 scenarios are flagged"):
        found = sweep(table)
    rows = found.to_frame()
    assert list(rows.status[7:10]) == [
        "heston: v0 is outside its valid range [0, inf)",
        "scenario: spot_scale is outside its valid range (-inf, inf)",
        "position more: maturity is outside its valid range (0, inf)",
    ]
    assert rows.loc[7:9, "value":].isna().all(axis=None)
    assert_frame_equal(rows.drop([7, 8, 9]), frame.drop([7, 8, 9]), check_like=True)
    assert_allclose(found.quantiles([0.01, 0.5]), rows.pnl.quantile([0.01, 0.5]))
    assert "1 flagged: heston: v0" in repr(found)


def test_scenarios_from_files(frame, tmp_path):
    table = frame[NAMES].assign(Name=[f"day {i}" for i in range(500)])
    table.to_parquet(tmp_path / "a.parquet", row_group_size=70)
    table.rename(columns=str.upper).to_csv(tmp_path / "b.csv", sep=";", decimal=",", index=False)
    for source in (tmp_path / "a.parquet", tmp_path / "b.csv", table.to_dict("list")):
        found = sweep(source).to_frame()
        assert list(found.pop("name")) == list(table.Name)
        assert_frame_equal(found, frame, check_like=True)
    (tmp_path / "c.csv").write_text("name,v0\nlow,0.01\nhigh,0.09\nTotal,0.1\n")
    with pytest.raises(jv.JaxvarError, match="line 4: 'Total' is a spreadsheet's sum"):
        sweep(tmp_path / "c.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_remarks_and_brackets_in_a_file_of_scenarios(tmp_path, encoding):
    text = "name,rate_shift,Why,v0\nHausse é,(0.01),as in 2008,0.04\nb,(0.5%),,0.09\nSource: ours\n"
    (tmp_path / "a.csv").write_text(text, encoding)
    frame = pandas.DataFrame({"name": ["Hausse é", "b"], "rate_shift": [-0.01, -0.005]})
    for source in (tmp_path / "a.csv", frame.assign(v0=[0.04, 0.09], why=["x", None])):
        (chunk,) = read_scenarios(source, ["rate_shift", "v0"])._chunks(9)
        assert chunk.labels == ["Hausse é", "b"]
        assert_allclose(chunk.values, [[-0.01, 0.04], [-0.005, 0.09]])
    (tmp_path / "a.csv").write_text(text.replace("v0", "vo"), encoding)
    with pytest.raises(jv.JaxvarError, match="unknown factor 'vo'"):
        read_scenarios(tmp_path / "a.csv", ["rate_shift", "v0"])


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Кризис", "cp1251"), ("暴落", "cp932"), ("股灾", "gbk"), ("Załamanie", "cp1250"),
     ("κρίση", "cp1253"), ("Düşüş", "cp1254"), ("폭락", "cp949")],
)  # fmt: skip
def test_labels_in_another_code_page_are_never_garbled(tmp_path, label, encoding):
    (path := tmp_path / "a.csv").write_text(f"name,v0\n{label},0.04\n", encoding)
    with pytest.raises(jv.JaxvarError, match=r"line 2: name = .* give the encoding"):
        read_scenarios(path, ["v0"])
    assert next(read_scenarios(path, ["v0"], encoding)._chunks(1)).labels == [label]


def test_a_sweep_that_cannot_fit_is_refused_before_it_writes(tmp_path):
    huge = jv.Scenarios.random(10**12, v0=(0.01, 0.2))
    for output, place in ((tmp_path / "out", "the disk"), (None, "the memory")):
        with pytest.raises(jv.JaxvarError, match=f"count of 1,000,000,000,000 .* {place}.* limit"):
            sweep(huge, output=output)
    assert not list(tmp_path.iterdir())


def test_a_resumed_sweep_removes_what_a_killed_one_was_writing(tmp_path):
    sweep(output=tmp_path)
    min(tmp_path.glob("part-*")).rename(tmp_path / f".{'a' * 32}.parquet")
    (tmp_path / ".mine").touch()
    assert sweep(output=tmp_path).complete
    assert [file.name for file in tmp_path.glob(".*")] == [".mine"]


def test_a_full_disk_loses_nothing_and_the_sweep_goes_on(frame, tmp_path, monkeypatch):
    write, calls = storage.parquet.write_table, []

    def fill_up(table, file, **options):
        calls.append(len(table))
        if len(calls) > 3:
            file.write(b"PAR1")
            raise OSError(errno.ENOSPC, "No space left on device")
        write(table, file, **options)

    with monkeypatch.context() as patch:
        patch.setattr(storage.parquet, "write_table", fill_up)
        with pytest.raises(jv.JaxvarError, match="No space left"):
            sweep(output=tmp_path)
    part = jv.Sweep.load(tmp_path)
    assert (part.complete, len(part), len(list(tmp_path.iterdir()))) == (False, sum(calls[:3]), 4)
    assert "NOT complete" in repr(part)
    first, second, _ = sorted(tmp_path.glob("part-*"))
    second.write_bytes(second.read_bytes()[:100])
    written = first.stat().st_mtime_ns
    assert_frame_equal(sweep(output=tmp_path).to_frame(), frame, check_exact=True)
    assert first.stat().st_mtime_ns == written
    assert_frame_equal(pandas.read_parquet(tmp_path), frame, check_exact=True)
    monkeypatch.delattr(program.Program, "of")  # a finished sweep compiles nothing
    assert sweep(output=tmp_path).complete


def test_the_output_of_another_job_is_refused(tmp_path):
    sweep(output=tmp_path / "out")
    for part, change in {
        "model": {"model": MODEL.replace(rho=-0.7)},
        "market": {"market": jv.Market(100.0, jv.Curve([0.5, 2.0], [0.02, 0.041]), 0.01)},
        "book": {"book": BOOK | {"forward": (0.02, BOOK["forward"][1])}},
        "greeks": {"greeks": ["v0"]},
        "scenarios": {"scenarios": jv.Scenarios.random(500, seed=4, **LAWS)},
    }.items():
        with pytest.raises(jv.JaxvarError, match=f"different sweep: it differs in its {part};"):
            sweep(output=tmp_path / "out", **change)
    with pytest.raises(jv.JaxvarError, match="files that are not a sweep's"):
        sweep(output=tmp_path)


def test_format_1_loads_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/sweep-v1", tmp_path / "out")
    stored = jv.Sweep.load(folder)
    assert (stored.complete, stored.factors, len(stored)) == (False, ["sigma"], 2)
    assert stored.base_value == pytest.approx(0.04)
    assert list(stored.to_frame()) == [
        "scenario",
        "sigma",
        "status",
        "value",
        "pnl",
        "error",
        "d_sigma",
        "value_1",
    ]
    swap, grid = jv.VarianceSwap(maturity=1.0), jv.Scenarios.grid(sigma=[0.1, 0.3, 0.5])
    found = sweep(
        grid, jv.black_scholes(0.2), swap, jv.Market(100.0), greeks="sigma", output=folder
    )
    assert_allclose(found.to_frame(["pnl", "d_sigma"]), [[-0.03, 0.2], [0.05, 0.6], [0.21, 1]])
    manifest = folder / "_sweep.json"
    manifest.write_text(manifest.read_text().replace('"version": 1', '"version": 9'))
    with pytest.raises(jv.JaxvarError, match="needs a newer jaxvar"):
        jv.Sweep.load(folder)


def test_the_heat_map_holds_the_mean_of_each_cell():
    levels = {"spot_scale": [0.9, 1, 1.2], "v0": np.linspace(0.01, 0.2, 25)}
    found = sweep(jv.Scenarios.grid(**levels, rate_shift=[0, 0.01], time=[0, 0.1, 0.2]))
    means = found.to_frame().pivot_table("pnl", "v0", "spot_scale")
    assert_allclose(found.heat_map().axes[0].collections[0].get_array(), means)
    assert "<td>50%</td>" in found._repr_html_()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: sweep(jv.Scenarios.grid(kapa=[1])), "unknown factor 'kapa'; did you mean 'kappa'"),
        (lambda: sweep({"v0": [0.1], "kapa": [1]}), "unknown factor 'kapa'"),
        (lambda: sweep({"v0": ["low"]}), "column v0 holds .* not numbers"),
        (lambda: sweep({"v0": [0.1], "V0": [0.2]}), "both 'v0' and 'V0'"),
        (lambda: sweep({"v0": []}), "no rows"),
        (lambda: sweep(jv.Scenarios.grid(rate=[0.01])), "move it with rate_shift"),
        (lambda: sweep(greeks=["vega"]), "unknown risk factor 'vega'"),
        (lambda: sweep(book=[([1, 2, 3], BOOK["more"])]), r"1: a quantity of shape \(3,\)"),
        (lambda: sweep(model=MODEL.replace(v0=[0.1, 0.2])), "one model and market"),
        (lambda: sweep(memory=0), "memory = 0"),
        (lambda: jv.Scenarios.grid(), "at least one factor"),
        (lambda: jv.Scenarios.grid(v0=[0.1, np.nan]), r"v0\[1\] = nan"),
        (lambda: jv.Scenarios.random(10, v0=(0.2, 0.1)), r"a range \(low, high\)"),
        (lambda: jv.Sweep.load(ROOT), "not the folder of a sweep"),
    ],
)  # fmt: skip
def test_refusals(action, message):
    with pytest.raises(jv.JaxvarError, match=message):
        action()


JOB = """
[model]
name = "black_scholes"
sigma = 0.2

[market]
spot = 100

[[contract]]
name = "swap"
type = "VarianceSwap"
maturity = 1
quantity = 100

[scenarios.random]
count = 400
sigma = { lognormal = [0.2, 0.3] }
rate = [0, 0.05]
"""


def test_the_command(tmp_path, capsys):
    def run(text):
        (tmp_path / "job.toml").write_text(text)
        arguments = [str(tmp_path / "job.toml"), "-o", str(tmp_path / "out"), "--no-cache"]
        return main(["sweep", *arguments]), capsys.readouterr()

    status, printed = run(JOB)
    assert (status, "400 scenarios under black_scholes" in printed.out) == (0, True)
    rows = pandas.read_parquet(tmp_path / "out")
    assert_allclose(rows.value_swap, 100 * rows.sigma**2 * np.exp(-rows.rate))
    assert (tmp_path / "out/_heat_map.png").read_bytes().startswith(b"\x89PNG")
    for text, message in (
        (JOB.replace("400", "401"), "differs in its scenarios"),
        (JOB.replace("lognormal", "gamma"), "unknown law 'gamma'"),
        (f'heat_map = ["spot"]{JOB}', "unknown factor of the heat map 'spot'"),
        (JOB.replace("[market]\nspot = 100", ""), "the market is missing"),
    ):
        status, printed = run(text)
        assert (status, message in printed.err) == (2, True), printed.err


def test_rows_from_before_a_correction_are_not_resumed(tmp_path):
    swap, scenarios = jv.VarianceSwap(maturity=1.0), {"time": [0.0, 0.1]}
    job = jv.black_scholes(0.2), swap, jv.Market(100.0), scenarios
    jv.sweep(*job, output=tmp_path / "out", progress=False)
    manifest = json.loads((tmp_path / "out/_sweep.json").read_text())
    del manifest["job"]["rule for passing time"]  # as an earlier release wrote it
    (tmp_path / "out/_sweep.json").write_text(json.dumps(manifest))
    with pytest.raises(jv.JaxvarError, match="rule for passing time"):
        jv.sweep(*job, output=tmp_path / "out", progress=False)
