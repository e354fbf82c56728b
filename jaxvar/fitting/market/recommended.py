"""`fit_market`: from quotes to a `Fit`, with nothing to choose."""

from typing import TYPE_CHECKING

import numpy as np

from jaxvar.core.errors import JaxvarError
from jaxvar.core.precision import warn_if_single
from jaxvar.core.records import require_count, require_type
from jaxvar.fitting.assembly import assemble, issue_warnings
from jaxvar.fitting.fit import Fit
from jaxvar.fitting.market.prior import Prior
from jaxvar.fitting.market.scoring import default_values
from jaxvar.fitting.market.stretches import Stretches, trading_days_of
from jaxvar.fitting.selection import Selection
from jaxvar.fitting.targets import Targets, gather_targets
from jaxvar.market.quotes import Quotes
from jaxvar.models.catalogue import factory_named

if TYPE_CHECKING:
    from jaxvar.fitting.market.minimise import Minimum

FITTED = Selection(min_maturity=0.9 / 365, max_maturity=10.0)
"""An option in its last day has a smile that only a model of the trading session could fit."""
_THIN_CHAIN = 4
"""With no more expiries than this, how the variance reverts is mostly assumed."""
_ABSURD_VOL = 3.0
"""No index has traded near it, so such vols are in percent."""
_BAR = "fitting: step {n_fmt}{postfix} [{elapsed}]"


def fit_market(
    spx: Quotes,
    vix: Quotes | None = None,
    *,
    seed: int = 0,
    basis: bool = True,
    progress: bool | None = None,
) -> Fit:
    """The fit that we recommend: it prices variance as the index's options replicate it.

    The model is `two_factor`, on a clock with a pace for each stretch between the index's expiries.
    Besides `calibrate`'s score it minimises the gap between its variance swaps and the strip, and
    it holds what the quotes cannot tell near typical values. Every expiry from a day to ten years
    is fitted; the `score` is that of a week to a year, by the default method.

    Args:
        spx: Options on an equity index. With an `asof`, time passes on New York's trading days.
        vix: Options on its VIX, from the same day. Their forwards are fitted as futures.
        seed: Draws rival starts, which replace the first only if they end clearly better.
        basis: Whether the VIX that trades may differ from the model's, as in `vix_basis`. Without
            it the two markets are free of arbitrage, and on most days fit less well.
        progress: Whether to show a progress bar; by default it appears after two seconds.
    """
    # SciPy's optimisers and tqdm take a while to import, and pricing needs neither.
    from jaxvar.core.progress import progress_bar
    from jaxvar.fitting.market.criterion import Criterion
    from jaxvar.fitting.market.minimise import minimise

    _check(spx, vix, seed, basis)
    warn_if_single()
    targets = gather_targets({"vanilla": spx, "vix": vix}, FITTED, {}, "equal")
    index, days = targets.quotes["vanilla"], trading_days_of(spx)
    prior = Prior(index, basis and vix is not None)
    stretches = Stretches(np.unique(index["maturity"]), days)
    label = "vix_basis(clocked(two_factor))" if "basis" in prior.names else "clocked(two_factor)"
    factory = factory_named(label)

    with progress_bar(progress, bar_format=_BAR) as bar:

        def report(size: float) -> None:
            bar.set_postfix_str(f"objective {size:.4g}", refresh=False)
            bar.update()

        found = minimise(Criterion(targets, prior, stretches), len(prior.names), seed, report)
        own, logs = np.split(found.point, [len(prior.names)])
        params = {k: float(x) for k, x in prior.params(own).items()} | {
            "pace": stretches.pace(logs)
        }
        bar.set_postfix_str("scoring", refresh=False)
        values = default_values(factory(**params, days=days), targets.quotes)

    _require_priced(values)
    notes, doubts = _remarks(targets, prior, found)
    if days is None:
        notes.append("the quotes have no asof, so the clock runs on calendar days")
    fit = assemble(
        factory,
        params,
        targets,
        values,
        settings={"days": days},
        converged=found.converged,
        steps=found.steps,
        notes=notes,
        doubts=doubts,
        scored=Selection(),
        regularised=True,
    )
    issue_warnings(fit)
    return fit


def _check(spx: Quotes, vix: Quotes | None, seed: int, basis: bool) -> None:
    require_type("spx", spx, Quotes, "Quotes, such as jv.read_quotes(path)")
    require_type("basis", basis, bool, "True or False")
    require_count("seed", seed, 0)
    if "VIX" in (spx.underlying or "").upper():
        raise JaxvarError(
            f"spx has options on {spx.underlying}: give the index's first, then those"
        )
    if (spx.mid_vol > _ABSURD_VOL).sum() > len(spx) / 2:
        typical = np.nanmedian(spx.mid_vol)
        raise JaxvarError(f"spx has vols of about {typical:.3g}; they must be decimals, as in 0.2")
    if vix is None:
        return
    require_type("vix", vix, Quotes, "Quotes, such as jv.read_quotes(path)")
    if spx.asof and vix.asof and spx.asof.date() != vix.asof.date():
        raise JaxvarError(
            f"spx is of {spx.asof:%Y-%m-%d} and vix of {vix.asof:%Y-%m-%d}: "
            "a joint fit needs the quotes of one day"
        )


def _require_priced(values: dict[str, np.ndarray]) -> None:
    missing = {name: int((~np.isfinite(x)).sum()) for name, x in values.items()}
    if any(missing.values()):
        counts = ", ".join(f"{count} of {name}" for name, count in missing.items() if count)
        raise JaxvarError(
            f"the best fit leaves quotes with no value ({counts}): they are too far from "
            "what an equity index and its VIX trade at; try jv.calibrate with another model"
        )


def _remarks(targets: Targets, prior: Prior, found: "Minimum") -> tuple[list[str], list[str]]:
    """The notes and the warnings on what the priors decided."""
    notes, doubts = [], []
    held = ", ".join(name for name, x in zip(prior.names, found.held, strict=False) if x)
    remark = f"the quotes say little about {held}: held near typical values"
    count = len(np.unique(targets.quotes["vanilla"]["maturity"]))
    if held and count <= _THIN_CHAIN:
        doubts.append(f"with only {count} {'expiry' if count == 1 else 'expiries'} {remark}")
    elif held:
        notes.append(remark)
    if "vix" not in targets.quotes:
        notes.append(
            "with no VIX quotes, options on variance and on the VIX rest on the index's smiles "
            "and on typical values"
        )
    return notes, doubts
