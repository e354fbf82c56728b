"""The JSON format of a saved fit. Every released version must keep loading."""

import json
import math
from typing import Any

import numpy as np

from jaxvar.core.errors import JaxvarError, require_known
from jaxvar.core.files import PathLike, read_document, write_text
from jaxvar.fitting.targets import POINTS, Loss
from jaxvar.models.base import ModelFactory
from jaxvar.models.catalogue import factory_named
from jaxvar.models.piecewise import Piecewise

FORMAT, VERSION = "jaxvar.fit", 2
_PLAIN = {
    "fixed": list,
    "converged": bool,
    "steps": int,
    "synthetic": bool,
    "at_bounds": dict,
    "weights": dict,
}


def save(path: PathLike, fields: dict[str, Any], summary: dict[str, Any]) -> None:
    """`summary` is for people and other programs; loading derives it again."""
    model, errors = fields["model"], fields["standard_errors"]
    document = {
        "format": FORMAT,
        "version": VERSION,
        "model": {"name": model.label, "params": encode(model.params)},
        "params": encode(fields["params"]),
        "summary": summary,
        **{name: fields[name] for name in _PLAIN},
        "loss": {"name": fields["loss"][0], "scale": fields["loss"][1]},
        "standard_errors": errors
        and {k: x if math.isfinite(x) else None for k, x in errors.items()},
        "quotes": {surface: encode(columns) for surface, columns in fields["quotes"].items()},
    }
    lines = (f" {json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in document.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load(path: PathLike, factory: ModelFactory | None) -> dict[str, Any]:
    """The fields of a `Fit`."""
    document = read_document(path, FORMAT, VERSION)
    if document["version"] == 1:
        document |= {"loss": {"name": "squared", "scale": 1.0}, "standard_errors": None}
    try:
        return _fields(document, factory)
    except JaxvarError as error:
        raise JaxvarError(f"{path}: {error}") from None
    except KeyError as error:
        raise JaxvarError(f"{path} is damaged: it has no {error}") from None
    except (AttributeError, TypeError, ValueError) as error:
        raise JaxvarError(f"{path} is damaged: {error}") from None


def encode(values: dict[str, Any]) -> dict[str, Any]:
    """Numbers, arrays and `Piecewise` parameters as plain data."""
    return {
        name: encode(vars(value)) if isinstance(value, Piecewise) else np.asarray(value).tolist()
        for name, value in values.items()
    }


def _decode(values: dict[str, Any]) -> dict[str, Any]:
    return {k: Piecewise(**v) if isinstance(v, dict) else float(v) for k, v in values.items()}


def _fields(document: dict[str, Any], factory: ModelFactory | None) -> dict[str, Any]:
    for name, kind in _PLAIN.items():
        if not isinstance(document[name], kind):
            raise TypeError(f"{name} = {document[name]!r} is not of type {kind.__name__}")
    params, quotes = _decode(document["params"]), {}
    require_known("fixed parameter", document["fixed"], params)
    for surface, weight in document["weights"].items():
        columns = {k: np.array(v, float) for k, v in document["quotes"][surface].items()}
        shapes = {columns[name].shape for name in ("maturity", "market", "model", *columns)}
        if surface not in POINTS or not weight > 0 or len(shapes) > 1:
            raise ValueError(f"the surface {surface!r} is not whole")
        quotes[surface] = columns
    loss, errors = Loss(**document["loss"]), document["standard_errors"]
    if factory is None:
        named, own = _named_factory(document["model"]["name"]), document["model"]["params"]
        model, factory = named(**_decode(own)), named if own == document["params"] else None
    else:
        model = factory(**params)
    return {name: document[name] for name in _PLAIN} | {
        "model": model,
        "params": params,
        "quotes": quotes,
        "standard_errors": errors
        and {k: math.inf if x is None else float(x) for k, x in errors.items()},
        "loss": (loss.name, float(loss.scale)),
        "factory": factory,
    }


def _named_factory(name: str) -> ModelFactory:
    try:
        return factory_named(name, exact=True)
    except JaxvarError:
        raise JaxvarError(
            f"{name!r} is not one of jaxvar's models; pass the function that was calibrated, as "
            "Fit.load(path, model=...)"
        ) from None
