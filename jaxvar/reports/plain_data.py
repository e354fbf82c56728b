"""Parameters as the plain data that JSON holds."""

from typing import Any

import numpy as np

from jaxvar.core.records import TermStructure


def encode(values: dict[str, Any]) -> dict[str, Any]:
    """Numbers and arrays as numbers and lists, and a term structure as a table of two lists."""
    return {
        name: encode(vars(x)) if isinstance(x, TermStructure) else np.asarray(x).tolist()
        for name, x in values.items()
    }
