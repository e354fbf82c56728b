"""One realistic set of parameters for every model."""

import jaxvar as jv
from tests.common import BATES, DRIMUS, SVSJ

THREE_HALVES = {"v0": 0.245**2, "kappa": 22.84, "theta": 0.4669**2, "eps": 8.56, "rho": -0.99}
JUMPS = {"lam": 0.8, "nu": -0.1, "delta": 0.12}
# Keller-Ressel and Muhle-Karbe (2013), section 5
KOU = {"sigma": 0.3, "lam": 3.97, "p": 0.15, "eta_up": 16.6667, "eta_down": 10.0}
CGMY = {"C": 0.3251, "G": 3.7103, "M": 18.446, "Y": 0.6029}
ROOT = {"v0": 0.04, "kappa": 3.0, "theta": 0.05, "eps": 0.3, "rho": -0.7}

MODELS = {
    model.label: model
    for model in [
        jv.black_scholes(0.2),
        jv.merton(0.15, **JUMPS),
        jv.kou(**KOU),
        jv.variance_gamma(sigma=0.18, theta=-0.2, nu=0.25),
        jv.nig(alpha=15, beta=-5, delta=0.5),
        jv.cgmy(**CGMY),
        jv.generalized_hyperbolic(alpha=15, beta=-5, delta=0.3, lam=1.3),
        jv.heston(**DRIMUS),
        jv.bates(**BATES),
        jv.svsj(**SVSJ),
        jv.svsj_linear_intensity(**SVSJ, lam_v=6.0),
        jv.svsj_stochastic_mean(**SVSJ, m0=0.04, kappa_m=1.2, eps_m=0.4),
        jv.double_heston(*DRIMUS.values(), 0.02, 0.5, 0.03, 0.3, -0.3),
        jv.schobel_zhu(sigma0=0.25, kappa=3.0, theta=0.2, eps=0.4, rho=-0.6),
        jv.bns_gamma(v0=0.04, lam=1.7, a=1.4, b=25.0, rho=-2.5),
        jv.bns_inverse_gaussian(v0=0.04, lam=2.5, a=0.35, b=7.0, rho=-3.0),
        jv.three_halves(**THREE_HALVES),
        jv.three_halves_jumps(**THREE_HALVES, **JUMPS),
        jv.time_changed(jv.kou(**KOU), jv.heston(0.8, 2.0, 1.1, 1.5, -0.7)),
        jv.time_changed(jv.cgmy(**CGMY), jv.three_halves(0.8, 2.0, 1.3, 1.5, 0.0)),
        jv.four_halves(**ROOT, a=0.8, b=0.008),
        jv.free_power(**ROOT | {"eps": 0.6}, alpha=0.7),
        jv.hull_white(**ROOT | {"eps": 2.0}),
        jv.inverse_gamma(sigma0=0.2, kappa=3.0, theta=0.22, eps=1.2, rho=-0.7),
        jv.alpha_hypergeometric(sigma0=0.2, a=2.0, b=12.0, alpha=1.2, eps=1.1, rho=-0.6),
    ]
}
