import functools
import json

import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxvar as jv
from tests import reference
from tests.common import DRIMUS, ROOT, build, outside_file, outside_json

EVERYTHING = jv.Selection(min_maturity=0, max_maturity=100, min_delta=0, max_delta=1)
POOR = {"v0": 0.25, "kappa": 0.5, "theta": 0.3, "eps": 2.0, "rho": 0.3}
TIMES, STRIKES = np.array([0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2]), np.linspace(0.7, 1.3, 13)
SAMPLE = ROOT / "tests" / "data" / "fit-v1.json"
FUTURES = {t: reference.vix_call_by_chi_square(DRIMUS, t, [0.0])[0] for t in (0.05, 0.2, 0.5, 0.9)}
KNOWN = {name: DRIMUS[name] for name in ("kappa", "eps", "rho")}


def surface(vols):
    return jv.Quotes(maturity=TIMES[:, None], strike=STRIKES, forward=1.0, bid_vol=vols)


def brute_force_vols(params, t, strikes):
    return np.asarray(
        jv.black_vol(reference.european_put(params, t, strikes), 1.0, strikes, t, "put")
    )


@pytest.fixture(scope="module")
def quotes():
    return surface([brute_force_vols(DRIMUS, t, STRIKES) for t in TIMES])


def fit_from(start, quotes, model=jv.heston, **options):
    return jv.calibrate(model, quotes, start=start, selection=EVERYTHING, progress=False, **options)


def test_a_poor_start_finds_the_true_parameters(quotes):
    fit = fit_from(POOR, quotes)
    assert fit.converged
    assert fit.params == pytest.approx(DRIMUS, rel=1e-6)
    assert fit.model.params == fit.params
    assert fit.score == fit.errors["vanilla"] < 1e-5
    assert not fit.at_bounds
    assert fit.feller_ratio == pytest.approx(2 * 3.8 * 0.0958 / 0.9288**2, rel=1e-5)
    assert "Feller's condition is violated" in str(fit)


def test_no_start_is_left_trapped_on_a_bound(quotes):
    """A start with the wrong sign of rho can end at eps = 0, where rho has no gradient."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        v0, kappa, theta, eps = 10 ** rng.uniform([-3, -2, -3, -2], [0, 1.5, 0, 0.7])
        start = dict(zip(DRIMUS, (v0, kappa, theta, eps, rng.uniform(-1, 1)), strict=True))
        assert fit_from(start, quotes).params == pytest.approx(DRIMUS, rel=1e-5), start


def test_a_flat_surface_leaves_eps_at_its_bound():
    with pytest.warns(jv.JaxvarWarning, match="eps at its lower bound|do not determine"):
        fit = fit_from({"v0": 0.09}, surface(0.2))
    assert fit.converged
    assert fit.at_bounds["eps"] == "lower"
    assert_allclose(fit.quotes["vanilla"]["model"], 0.2, atol=1e-7)


def test_fixed_and_bounded_parameters_and_the_errors_by_expiry(quotes):
    with pytest.warns(jv.JaxvarWarning, match="eps at its upper bound"):
        fit = fit_from({"v0": 0.25}, quotes, fixed={"kappa": 3.0}, bounds={"eps": (0.1, 0.7)})
    assert fit.converged
    assert fit.params["kappa"] == 3
    assert fit.params["eps"] == pytest.approx(0.7, abs=1e-12)
    assert fit.at_bounds == {"eps": "upper"}
    errors = [
        100
        * np.sqrt(
            np.mean(
                (brute_force_vols(fit.params, t, STRIKES) - quotes[quotes.maturity == t].mid_vol)
                ** 2
            )
        )
        for t in TIMES
    ]
    assert fit.errors_by_expiry == {
        "vanilla": pytest.approx(dict(zip(TIMES, errors, strict=True)), rel=1e-6)
    }
    assert fit.score == pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=1e-6)


def test_any_function_of_named_parameters(quotes, tmp_path):
    def by_vols(vol, long_vol, speed, eps, rho=DRIMUS["rho"]):
        return jv.heston(vol**2, speed, long_vol**2, eps, rho)

    fit = fit_from(None, quotes, by_vols, starts=1)
    expected = {"vol": 0.0653**0.5, "long_vol": 0.0958**0.5, "speed": 3.8, "eps": 0.9288}
    assert fit.params == pytest.approx(expected, rel=1e-6)
    fit.save(tmp_path / "fit.json")
    assert jv.Fit.load(tmp_path / "fit.json").model.params == fit.model.params


def test_an_unfinished_or_poor_fit_warns(quotes):
    with pytest.warns(jv.JaxvarWarning, match="did not converge|is poor|variance swap"):
        fit = fit_from(POOR, quotes, max_steps=2)
    assert not fit.converged
    assert "NOT converged" in str(fit)
    with pytest.warns(jv.JaxvarWarning, match="is poor|variance swap|bound|determine"):
        fit = fit_from({"v0": 0.1}, quotes, fixed={"rho": 0.9})
    assert fit.converged
    assert "the fit is poor" in fit.warnings[0]


def test_new_quotes_and_starts_do_not_recompile(quotes, caplog):
    fit_from(POOR, quotes)
    with jax.log_compiles(), caplog.at_level("WARNING"):
        fit = fit_from(
            DRIMUS, surface(1.01 * quotes.mid_vol.reshape(8, 13)), bounds={"eps": (0, 3)}
        )
    assert fit.converged
    assert "Compiling" not in caplog.text


def test_the_dax_surface():
    dax = outside_json("reference/dax.json")
    t = np.array(dax["derived"]["days"]) / 365
    forward = dax["spot"] * np.exp(t * dax["derived"]["zero_rates"])
    quotes = jv.Quotes(
        maturity=t, strike=np.c_[dax["strikes"]], forward=forward, bid_vol=dax["implied_vols"]
    )
    with pytest.warns(jv.JaxvarWarning, match="variance swap .* at 14 days"):
        fit = fit_from(None, quotes, starts=1)
    assert len(quotes) * fit.score**2 == pytest.approx(177.2, abs=0.05)


@pytest.mark.long
@pytest.mark.usefixtures("optimised")
def test_a_joint_fit_to_a_real_day_and_its_score_by_brute_force():
    spx, vix = (
        jv.read_quotes(outside_file(f"market/joint-20230215/{name}_implied_vol_20230215.csv"))
        for name in ("spx", "vix")
    )
    with pytest.warns(jv.JaxvarWarning, match="vol points above"):
        fit = jv.calibrate(jv.svsj, vanilla=spx, vix=vix, progress=False)
    assert fit.converged
    assert fit.score <= 0.92
    index, options, futures = (
        fit.to_frame().query(f"surface == '{name}'") for name in ("vanilla", "vix", "futures")
    )
    rows = index[index.maturity == index.maturity.iloc[1500]]
    assert_allclose(
        rows.model,
        brute_force_vols(
            fit.params, rows.maturity.iloc[0], (rows.strike / rows.forward).to_numpy()
        ),
        rtol=1e-7,
    )
    for t, rows in options.groupby("maturity"):
        future, *calls = reference.vix_call_by_bent_contour(fit.params, t, [0, *rows.strike])
        assert futures.model[futures.maturity == t].item() == pytest.approx(future, rel=1e-8)
        assert_allclose(
            rows.model, jv.black_vol(calls, future, rows.strike.to_numpy(), t), rtol=1e-6
        )
    s, v, f = (
        np.sqrt(np.mean((part.model - part.market) ** 2)) for part in (index, options, futures)
    )
    assert fit.score == pytest.approx(np.sqrt((100 * s) ** 2 + (10 * v) ** 2 + f**2))


@pytest.mark.parametrize(
    "optimizer",
    [None, optax.adam(optax.exponential_decay(0.1, 300, 0.3)), optax.lbfgs()],
    ids=["default", "adam", "lbfgs"],
)
def test_futures_alone_with_any_optimiser_and_several_starts(optimizer, capsys):
    model = functools.partial(jv.heston, **KNOWN)
    fit = jv.calibrate(model, futures=FUTURES, optimizer=optimizer, starts=2, progress=True)
    assert fit.converged
    assert fit.params == pytest.approx({"v0": 0.0653, "theta": 0.0958}, rel=1e-5)
    assert "calibrating" in capsys.readouterr().err


@pytest.mark.ci
def test_vix_options_with_futures_of_other_dates_and_a_piecewise_level(tmp_path):
    t, strikes = 0.3, np.array([20.0, 25, 30, 40])
    future, *calls = reference.vix_call_by_chi_square(DRIMUS, t, [0, *strikes])
    vix = jv.Quotes(
        maturity=t, strike=strikes, forward=future, bid_vol=jv.black_vol(calls, future, strikes, t)
    )
    start = {"theta": jv.Piecewise([0.4], [0.05, 0.15])}
    fit = jv.calibrate(
        jv.heston, vix=vix, futures=FUTURES, start=start, fixed={"rho": 0.0}, progress=False
    )
    assert_allclose(fit.params["theta"].values, 0.0958, rtol=1e-5)
    assert fit.params["eps"] == pytest.approx(0.9288, rel=1e-5)
    fit.save(tmp_path / "fit.json")
    loaded = jv.Fit.load(tmp_path / "fit.json")
    assert str(loaded) == str(fit)
    assert loaded.to_frame().equals(fit.to_frame())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vanilla": None}, "nothing to fit"),
        ({"vanilla": "spx.csv"}, "must be Quotes"),
        (
            {"vix": jv.Quotes(maturity=1, strike=4000, forward=4000, bid_vol=0.2)},
            "not a VIX future",
        ),
        ({"selection": jv.Selection(min_maturity=5, max_maturity=6)}, "none of the 104 quotes"),
        ({"model": build(DRIMUS)}, "start=model.params"),
        ({"model": lambda a: a}, "must return a model"),
        ({"start": {"rho": 1.3}}, r"rho = 1.3 .* \[-1, 1\]"),
        ({"fixed": {"rho": 1.3}}, r"rho = 1.3 .* \[-1, 1\]"),
        ({"start": {"kapa": 1}}, "did you mean 'kappa'"),
        ({"start": {"eps": 2}, "bounds": {"eps": (0, 1)}}, "against the bounds"),
        ({"bounds": {"eps": (1, 0)}}, "low < high"),
        ({"bounds": {"rho": (-2, 0)}}, "rho = -2"),
        ({"fixed": {"eps": 1}, "start": {"eps": 1}}, "eps is fixed"),
        ({"fixed": DRIMUS}, "every parameter is fixed"),
        ({"weights": {"spx": 1}}, "unknown surface"),
        ({"starts": 0}, "starts = 0"),
        ({"starts": 10**7}, "starts = 10000000 is above the limit of 10000"),
        ({"swaps": "replicate"}, "did you mean 'replicated'"),
        ({"vanilla": None, "swaps": "replicated"}, "needs index options"),
        ({"optimizer": "adam"}, "an optax optimiser"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(jv.JaxvarError, match=message):
        jv.calibrate(**{"model": jv.heston, "vanilla": surface(0.2)} | options)


def test_a_fit_saved_in_version_1_opens_whole(tmp_path):
    fit = jv.Fit.load(SAMPLE)
    assert (fit.model.label, fit.converged, fit.synthetic) == ("svsj", True, True)
    assert list(fit.errors) == ["vanilla", "vix", "futures"]
    saved = json.loads(SAMPLE.read_text())
    assert fit.score == pytest.approx(saved["summary"]["score"], rel=1e-14)
    assert fit.model.theta.values.tolist() == saved["params"]["theta"]["values"]
    fit.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    assert all(again[key] == saved[key] for key in saved.keys() - {"summary", "version"})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "not valid JSON"),
        (lambda text: "[]", "not a saved jaxvar fit"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer jaxvar"),
        (lambda text: text.replace('"steps"', '"stops"'), "has no 'steps'"),
        (lambda text: text.replace('"svsj"', '"mine"'), r"Fit.load\(path, model=...\)"),
        (lambda text: text.replace('"rho": -0.', '"rho": -1.'), "rho = -1."),
        (lambda text: text.replace('"market": [', '"market": [1, '), "not whole"),
    ],
)
def test_a_damaged_fit_is_refused(tmp_path, damage, message):
    (tmp_path / "fit.json").write_text(damage(SAMPLE.read_text()))
    with pytest.raises(jv.JaxvarError, match=message):
        jv.Fit.load(tmp_path / "fit.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.json"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(jv.JaxvarError, match="No space left"):
        jv.Fit.load(SAMPLE).save(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fit.json", "old")]
