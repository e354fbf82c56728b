"""Reading TOML files against a schema, and the sections that jobs and books share."""

import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pydantic

from jaxvar.contracts.desk.units import warn_of_units
from jaxvar.core.errors import JaxvarError, located, require_known
from jaxvar.core.files import read_text
from jaxvar.core.records import as_numbers
from jaxvar.market.curves import Curve, Market
from jaxvar.market.trading_days import TradingDays
from jaxvar.models.piecewise import Piecewise

_T = TypeVar("_T")


class Section(pydantic.BaseModel):
    """A TOML table whose keys must all be known, and whose values are not coerced."""

    model_config = pydantic.ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config["extra"] == "forbid":
            require_known("key", data, cls.model_fields)
        return data


_S = TypeVar("_S", bound=Section)


def _number_or(table: Any, keys: tuple[str, str]) -> Any:
    """The type of a value that is a number, or an inline table with two lists."""

    def convert(value: Any) -> Any:
        if isinstance(value, dict):
            require_known("key", value, keys)
            if len(value) == 2:
                return table(**value)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            return float(as_numbers("the value", value))
        raise JaxvarError(
            f"{value!r} is neither a number nor {{ {keys[0]} = [...], {keys[1]} = [...] }}"
        )

    return pydantic.PlainValidator(convert)


def _trading_days(value: Any) -> TradingDays:
    """From a date or a time, or an inline table of the arguments of `TradingDays.of`."""
    keys = value if isinstance(value, dict) else {"asof": value}
    require_known("key", keys, ("asof", "calendar", "days_a_year"))
    if "asof" not in keys:
        raise JaxvarError("trading days need an asof")
    return TradingDays.of(**keys)


Days = Annotated[Any, pydantic.PlainValidator(_trading_days)]
Rate = Annotated[Any, _number_or(Curve, ("times", "rates"))]
ParameterValue = Annotated[Any, _number_or(Piecewise, ("times", "values"))]
TwoNumbers = Annotated[
    list[Annotated[float, pydantic.Field(allow_inf_nan=True)]],
    pydantic.Field(min_length=2, max_length=2),
]


def listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class MarketSection(Section):
    spot: float
    rate: Rate = 0.0
    dividend: Rate = 0.0
    second_spot: float | None = None
    second_dividend: Rate = None

    def build(self) -> Market:
        market = Market(**dict(self))
        warn_of_units(dict(self), place="market")
        return market


def is_toml(file: Path) -> bool:
    """A job or a book may have any name, and may come down a pipe, which can be read only once."""
    if file.suffix.lower() == ".toml" or (file.exists() and not file.is_file()):
        return True
    try:
        text = read_text(file)
    except JaxvarError:
        return False
    try:
        return bool(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError):
        return re.search(r"^\[\[contract]]", text, re.MULTILINE) is not None


def read_toml(path: Path, schema: type[_S]) -> _S:
    text = read_text(path)
    with located(path):
        try:
            return validated(schema, tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            hint = "; write a path with / or in 'single quotes'" if "\\" in text else ""
            raise JaxvarError(f"not valid TOML: {error}{hint}") from None
        except RecursionError:
            raise JaxvarError("its lists or tables are nested too deep") from None


def validated(schema: type[_S], data: Any) -> _S:
    """`data` as a section, or an error that names its first fault."""
    try:
        return schema.model_validate(data)
    except pydantic.ValidationError as errors:
        error = errors.errors()[0]
    key = "".join(
        f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in error["loc"]
    )[1:]
    if error["type"] == "missing":
        raise JaxvarError(f"the key {key} is missing")
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
        raise JaxvarError(f"{key}: {cause}" if key else cause)
    wanted = "should be a table" if error["type"] in ("model_type", "dict_type") else error["msg"]
    raise JaxvarError(f"{key} = {error['input']!r:.60}: {wanted.removeprefix('Input ')}")


def beside(file: Path, path: str) -> Path:
    """A path written in a file is relative to that file's folder."""
    if "\0" in path:
        raise JaxvarError(f"{path!r} is not a path")
    found = file.parent / os.path.expanduser(path)
    # A job that was written on Windows separates folders with backslashes.
    return (
        found
        if os.path.exists(found)
        else file.parent / os.path.expanduser(path.replace("\\", "/"))
    )
