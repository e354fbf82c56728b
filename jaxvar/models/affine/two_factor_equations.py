"""The Riccati equations of `two_factor`, in arithmetic that serves both JAX and NumPy."""

from types import ModuleType
from typing import Any, NamedTuple


class Jacobian(NamedTuple):
    """∂B'/∂B, ∂C'/∂B and ∂C'/∂C. B' does not depend on C, and A' is linear in C."""

    fast: Any
    cross: Any
    slow: Any


class TwoFactorEquations:
    """The equations of A, B and C that `TwoFactor` states, at one u and w.

    `p` has the model's parameters as attributes, and `maths` is a module with `exp` and
    `reciprocal`. All that does not depend on B or C is worked out once, here.
    """

    def __init__(self, p: Any, u: Any, w: Any, maths: ModuleType) -> None:
        def size(nu: Any) -> Any:
            return maths.exp(nu * (u + w * nu))

        def compensator(nu: Any) -> Any:
            return 1 + u * (maths.exp(nu) - 1)

        self.p, self._reciprocal = p, maths.reciprocal
        self.q = 0.5 * u * (u - 1) + w
        self.beta, self.beta_m = p.kappa - p.rho * p.eps * u, p.kappa_m - p.rho * p.eps_m * u
        self.alpha, self.alpha_m = 0.5 * p.eps**2, 0.5 * p.eps_m**2
        self.pull, self.pull_m = p.kappa * p.gain, p.kappa_m * p.theta
        self.size, self.size_c = size(p.nu), size(p.nu_c)
        self._jump, self._crash = p.lam * self.size, p.lam_c * self.size_c
        self._source = (
            self.q
            + p.lam * (self.size - compensator(p.nu))
            + p.lam_c * (self.size_c - compensator(p.nu_c))
        )

    def lifts(self, b: Any, c: Any) -> tuple[Any, Any]:
        """E[exp(B ΔV + C ΔM)] - 1 for a jump and for a crash, without cancellation at small B."""
        x, x_c = self.p.eta * b + self.p.eta_m * c, self.p.eta_c * b
        return x * self._reciprocal(1 - x), x_c * self._reciprocal(1 - x_c)

    def field(self, b: Any, c: Any) -> tuple[Any, Any, Any]:
        """A', B' and C'."""
        lift, lift_c = self.lifts(b, c)
        feed = self._source + self.pull * b + self._jump * lift + self._crash * lift_c
        return (
            self.pull_m * c,
            self.q + b * (self.alpha * b - self.beta),
            feed + c * (self.alpha_m * c - self.beta_m),
        )

    def jacobian(self, b: Any, c: Any) -> Jacobian:
        lift, lift_c = self.lifts(b, c)
        jump, crash = self._jump * (1 + lift) ** 2, self._crash * (1 + lift_c) ** 2
        return Jacobian(
            fast=2 * self.alpha * b - self.beta,
            cross=self.pull + self.p.eta * jump + self.p.eta_c * crash,
            slow=2 * self.alpha_m * c - self.beta_m + self.p.eta_m * jump,
        )
