"""The models that job files and saved fits can name."""

import ast
import functools
import inspect
import re
from typing import Any

from jaxvar.core.errors import JaxvarError, look_up, require_known
from jaxvar.models.adapters.supplied import as_process
from jaxvar.models.affine.bns import bns_gamma, bns_inverse_gaussian
from jaxvar.models.affine.double_heston import double_heston
from jaxvar.models.affine.heston import heston
from jaxvar.models.affine.schobel_zhu import schobel_zhu
from jaxvar.models.affine.svsj import svsj
from jaxvar.models.affine.svsj_extended import svsj_linear_intensity, svsj_stochastic_mean
from jaxvar.models.affine.two_factor import two_factor
from jaxvar.models.base import Model, ModelFactory, numbered
from jaxvar.models.combinators.clock import clocked
from jaxvar.models.combinators.combine import combine
from jaxvar.models.combinators.pair import pair
from jaxvar.models.combinators.time_change import time_changed
from jaxvar.models.combinators.vix_basis import vix_basis
from jaxvar.models.diffusions.non_affine import (
    alpha_hypergeometric,
    four_halves,
    free_power,
    hull_white,
    inverse_gamma,
)
from jaxvar.models.diffusions.three_halves import three_halves
from jaxvar.models.garch import heston_nandi, inverse_gaussian_garch
from jaxvar.models.levy.base import black_scholes
from jaxvar.models.levy.jumps import bates, kou, merton, three_halves_jumps
from jaxvar.models.levy.pure_jump import cgmy, generalized_hyperbolic, nig, variance_gamma
from jaxvar.models.vix.level import (
    vix_power,
    vix_square_root,
    vix_square_root_linear_intensity,
    vix_three_halves,
    vix_three_halves_jumps,
)
from jaxvar.models.vix.log import (
    vix_log,
    vix_log_linear_intensity,
    vix_log_stochastic_mean,
    vix_log_stochastic_vol,
    vix_log_three_factor,
)

_FACTORIES: tuple[ModelFactory, ...] = (
    black_scholes, merton, kou, variance_gamma, nig, cgmy, generalized_hyperbolic,
    heston, bates, svsj, svsj_linear_intensity, svsj_stochastic_mean, double_heston,
    two_factor, schobel_zhu, bns_gamma, bns_inverse_gaussian, three_halves, three_halves_jumps,
    four_halves, free_power, hull_white, inverse_gamma, alpha_hypergeometric,
    heston_nandi, inverse_gaussian_garch,
    vix_square_root, vix_square_root_linear_intensity, vix_three_halves, vix_three_halves_jumps,
    vix_power, vix_log, vix_log_linear_intensity, vix_log_stochastic_mean, vix_log_stochastic_vol,
    vix_log_three_factor,
)  # fmt: skip
CATALOGUE = {factory.__name__: factory for factory in _FACTORIES}
_BUILDERS: dict[str, ModelFactory] = {
    "combine": combine,
    "time_changed": time_changed,
    "pair": pair,
}
_WRAPPERS: dict[str, ModelFactory] = {"clocked": clocked, "vix_basis": vix_basis}
SETTINGS = ("days",)
"""The arguments of a factory that are no parameters, and are never fitted."""


@functools.cache
def factory_named(label: str, exact: bool = False) -> ModelFactory:
    """The function that builds a model with this label, such as "time_changed(cgmy, heston)".

    Unless `exact`, a name may have any case and punctuation. A saved label must be exact, or a
    user's class Heston would be taken for the model of that name.
    """
    if "(" not in label:
        if exact:
            require_known("model", [label], CATALOGUE)
        return look_up("model", label, CATALOGUE)
    try:
        call = ast.parse(label.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        call = ast.Constant(None)
    match call:
        case ast.Call(func=ast.Name(id=name), args=[one, two], keywords=[]) if name in _BUILDERS:
            return _composed(
                name, *(factory_named(ast.unparse(part), exact) for part in (one, two))
            )
        case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]) if name in _WRAPPERS:
            return _wrapped(_WRAPPERS[name], factory_named(ast.unparse(inner), exact))
    raise JaxvarError(
        f"the model {label!r} must be a name; combine, time_changed or pair of (model, model); "
        "or clocked or vix_basis of (model)"
    )


def settings_of(model: Model) -> dict[str, Any]:
    """What `factory_named(model.label)` takes beside the model's parameters."""
    clock = as_process(model).clock
    return {} if clock is None or clock.days is None else {"days": clock.days}


def _wrapped(wrapper: ModelFactory, inner: ModelFactory) -> ModelFactory:
    """A function of the inner model's arguments, and then the wrapper's own."""
    own = list(inspect.signature(wrapper).parameters.values())[1:]

    def factory(**params: Any) -> Model:
        outer = {a.name: params.pop(a.name) for a in own if a.name in params}
        return wrapper(inner(**params), **outer)

    arguments = [*inspect.signature(inner).parameters.values(), *own]
    factory.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [a.replace(kind=a.KEYWORD_ONLY) for a in arguments]
    )
    return factory


def _composed(builder: str, first: ModelFactory, second: ModelFactory) -> ModelFactory:
    """A function of the parameters of both parts, under the names that the whole gives them."""
    one, two = (
        [name for name in inspect.signature(part).parameters if name not in SETTINGS]
        for part in (first, second)
    )
    names = numbered(re.sub(r"_\d+$", "", name) for name in one + two)
    own = list(inspect.signature(_BUILDERS[builder]).parameters)[2:]

    def factory(**params: Any) -> Model:
        values = [params[name] for name in names]
        parts = (
            dict(zip(one, values, strict=False)),
            dict(zip(two, values[len(one) :], strict=True)),
        )
        return _BUILDERS[builder](first(**parts[0]), second(**parts[1]), *map(params.get, own))

    arguments = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names + own]
    factory.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    return factory
