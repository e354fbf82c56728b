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
        jv.two_factor(
            v0=0.0155, kappa=6.23, gain=0.82, eps=0.911, rho=-0.7,
            m0=0.0174, kappa_m=2.25, theta=0.0077, eps_m=0.2,
            lam=35.7, nu=-0.114, eta=0.105, eta_m=0.02, lam_c=8.0, nu_c=-0.25, eta_c=0.3,
        ),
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
}  # fmt: skip

# R's fOptions, from the long-run variance
HESTON_NANDI = {"omega": 2.3e-6, "alpha": 2.9e-6, "beta": 0.85, "gamma": 184.25}
GARCH = {
    model.label: model
    for model in [
        jv.heston_nandi(5.2e-6 / (0.15 - 2.9e-6 * 184.25**2), **HESTON_NANDI),
        jv.inverse_gaussian_garch(1.2e-4, omega=2.3e-6, a=2.24e7, b=-16.94, c=3.54e-6, eta=-6e-4),
    ]
}

LOG = {"vix0": 18.0, "kappa": 5.0, "theta": 2.9}
SPIKES = {"lam": 3.0, "p": 0.8, "eta_up": 5.0, "eta_down": 12.0}
VOL_OF_VOL = {"v0": 0.6, "kappa_v": 3.0, "theta_v": 0.9, "eps_v": 3.0, "rho": 0.7}
MEAN = {"m0": 3.1, "kappa_m": 0.8, "eps_m": 0.4}
DIRECT = {
    model.label: model
    for model in [
        jv.vix_square_root(18.0, 4.0, 17.0, 3.0, lam=1.5, eta=8.0),
        jv.vix_square_root_linear_intensity(18.0, 4.0, 17.0, 3.0, lam=0.5, eta=8.0, lam_x=0.06),
        jv.vix_three_halves(18.0, 0.25, 22.0, 0.25),
        jv.vix_three_halves_jumps(18.0, 0.25, 19.0, 0.2, **SPIKES),
        jv.vix_power(18.0, 5.0, 19.0, 1.6, nu=0.7),
        jv.vix_log(**LOG, eps=0.7, **SPIKES),
        jv.vix_log_linear_intensity(**LOG, eps=0.7, **SPIKES, lam_x=0.5),
        jv.vix_log_stochastic_mean(**LOG, eps=0.9, **MEAN),
        jv.vix_log_stochastic_vol(**LOG, **VOL_OF_VOL, **SPIKES),
        jv.vix_log_three_factor(**LOG, **MEAN, **VOL_OF_VOL),
        jv.combine(
            jv.vix_log_three_factor(**LOG, **MEAN, **VOL_OF_VOL), jv.variance_gamma(0.2, 0.5, 0.3)
        ),
    ]
}
