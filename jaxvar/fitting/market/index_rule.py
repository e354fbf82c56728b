"""Index options on fixed nodes: Lewis's (2001) integral, less that of Black's model."""

import numpy as np

from jaxvar.fitting.market.smiles import QuickSmiles
from jaxvar.market.black import host_black
from jaxvar.market.surfaces import Columns

_SPACING = 0.075
"""Of the trapezoid rule in y, on the line u = 1/2 + i scale sinh y."""
_SCALE = 3.0
"""Nodes are even below it, and near enough for the crash's singularity, about 1 from the line."""
_REACH = 16.0
"""The last node, in inverse deviations of the narrowest smile: a steep skew decays slowly."""


class IndexRule:
    """The strikes' kernels are worked out once, so a smile costs one product of matrices."""

    def __init__(self, options: Columns) -> None:
        self.smiles = smiles = QuickSmiles(options)
        y = np.arange(0, np.arcsinh(_REACH / smiles.deviation.min() / _SCALE), _SPACING)
        xi = _SCALE * np.sinh(y)
        self.nodes = 0.5 + 1j * xi
        weights = np.where(y > 0, 1, 0.5) * _SPACING * _SCALE * np.cosh(y) / (xi**2 + 0.25)

        strike = smiles.strike[:, None]
        kernel = np.sqrt(strike) / np.pi * weights * np.exp(1j * xi * np.log(strike))
        self._kernel = kernel.view(float)  # with a transform's view, it gives Re conj(kernel) φ
        control = np.array([np.median(smiles.deviation[rows]) for rows in smiles.rows])
        gaussian = np.exp(-0.5 * np.outer(control[smiles.expiry] ** 2, xi**2 + 0.25))
        time_value = host_black(1.0, smiles.strike, control[smiles.expiry])[0]
        intrinsic = np.maximum(1 - smiles.strike, 0)
        self._offset = intrinsic + time_value + (kernel.real * gaussian).sum(1)

    def vols(self, exponents: np.ndarray) -> np.ndarray:
        """By quote and model, from the transform's exponent by expiry, model and node."""
        transforms = np.ascontiguousarray(np.exp(exponents)).view(float)
        pairs = zip(self.smiles.rows, transforms, strict=True)
        calls = self._offset[:, None] - np.vstack([self._kernel[rows] @ x.T for rows, x in pairs])
        return self.smiles.vols(calls, np.ones_like(calls))
