"""The printed tables of the sources, and how jaxvar computes each row.

Option rows are keyed by the number of returns and the method. Their three strikes are 0.8, 1 and
1.2 times the discrete fair strike.
"""

from typing import NamedTuple

import numpy as np

import jaxvar as jv
from jaxvar import methods
from tests.common import BOOK_BATES, BOOK_SVSJ

# Zheng and Kwok (2015), Table 2: undiscounted calls on the sum of squared daily returns, times 1e4
PEB_2 = {
    (20, "cont"): [2.938, 2.685, 2.595],
    (20, "lb"): [2.956, 2.703, 2.595],
    (20, "pebn"): [3.423, 2.879, 2.624],
    (20, "pebg"): [3.309, 2.908, 2.679],
    (20, "mc"): [3.278, 2.887, 2.682],
    (126, "cont"): [18.817, 14.721, 11.696],
    (126, "lb"): [18.773, 14.698, 11.671],
    (126, "pebn"): [19.041, 14.903, 11.788],
    (126, "pebg"): [19.033, 14.898, 11.791],
    (126, "mc"): [19.055, 14.914, 11.801],
    (252, "cont"): [34.21, 23.131, 14.652],
    (252, "lb"): [34.16, 23.088, 14.642],
    (252, "pebn"): [34.382, 23.328, 15.077],
    (252, "pebg"): [34.379, 23.341, 15.059],
    (252, "mc"): [34.423, 23.338, 14.994],
}
# Zheng and Kwok (2014), Table 2: one-year puts under Kou, times 100
SPA_2 = {
    (52, "spa1"): [1.2373, 3.0351, 5.335],
    (52, "spa2"): [1.2461, 3.0255, 5.2777],
    (52, "staa"): [1.1496, 2.9636, 5.2441],
    (52, "mcs"): [1.3332, 3.1425, 5.4032],
    (252, "spa1"): [1.1637, 3.0299, 5.3649],
    (252, "spa2"): [1.1546, 2.974, 5.2461],
    (252, "staa"): [1.1308, 2.9611, 5.2409],
    (252, "mcs"): [1.1729, 2.9998, 5.2748],
}
# Their Table 4: undiscounted daily puts under SVSJ with rho_j = 0, times 100
SPA_4 = {
    (5, "spa1"): [0.2885, 0.4579, 0.6483],
    (5, "spa2"): [0.2851, 0.45, 0.6367],
    (5, "mc"): [0.2794, 0.449, 0.6402],
    (10, "spa1"): [0.2556, 0.4334, 0.6352],
    (10, "spa2"): [0.2545, 0.4255, 0.624],
    (10, "mc"): [0.2463, 0.4286, 0.633],
    (15, "spa1"): [0.253, 0.4367, 0.6455],
    (15, "spa2"): [0.25, 0.4262, 0.6322],
    (15, "mc"): [0.2404, 0.4309, 0.6429],
    (20, "spa1"): [0.2577, 0.4459, 0.6597],
    (20, "spa2"): [0.25, 0.4336, 0.645],
    (20, "mc"): [0.2441, 0.4406, 0.6574],
    (40, "spa1"): [0.284, 0.4865, 0.7129],
    (40, "spa2"): [0.2741, 0.4729, 0.6978],
    (40, "mc"): [0.2732, 0.4828, 0.7094],
    (60, "spa1"): [0.3071, 0.5188, 0.7517],
    (60, "spa2"): [0.2986, 0.5079, 0.7385],
    (60, "mc"): [0.2992, 0.5154, 0.7465],
}
# Their Table 5: one-year puts under SVSJ, times 100
SPA_5 = {
    (52, "aspa1"): [0.4032, 0.6366, 0.8899],
    (52, "aspa2"): [0.4033, 0.6368, 0.8901],
    (52, "cspa"): [0.4033, 0.6368, 0.8901],
    (52, "clta"): [0.4034, 0.637, 0.8904],
    (52, "quad"): [0.4033, 0.6368, 0.8901],
    (252, "aspa1"): [0.3998, 0.6309, 0.8815],
    (252, "aspa2"): [0.3999, 0.6309, 0.8816],
    (252, "cspa"): [0.3999, 0.6309, 0.8816],
    (252, "clta"): [0.3999, 0.6309, 0.8816],
    (252, "quad"): [0.3999, 0.6309, 0.8816],
}
# Kwok and Zheng (2022), Table 4.2: one-year fair strikes times 1e4, by swap and rho
SAMPLINGS = (4, 12, 26, 52, 252, None)
BOOK = {
    ("variance", -1.0): [187.0839, 183.4365, 182.2551, 181.7172, 181.2759, 181.159],
    ("variance", -0.82): [186.7823, 183.3154, 182.1961, 181.687, 181.2695, 181.159],
    ("variance", -0.3): [185.9113, 182.9654, 182.0257, 181.5998, 181.2512, 181.159],
    ("gamma", -1.0): [170.1311, 169.2752, 169.2176, 169.2203, 169.235, 169.2407],
    ("gamma", -0.82): [171.0131, 169.9908, 169.8749, 169.8504, 169.8426, 169.8423],
    ("gamma", -0.3): [173.6134, 172.0962, 171.8081, 171.7036, 171.6293, 171.6113],
    ("downside", -1.0): [111.5139, 102.5147, 101.3211, 101.0009, 100.8345, 100.8043],
    ("downside", -0.82): [110.5369, 101.0294, 99.6504, 99.2447, 99.0083, 98.9599],
    ("downside", -0.3): [107.814, 96.8144, 94.8855, 94.2254, 93.7809, 93.6779],
}

METHODS = {
    "cont": None,
    "mc": None,
    "mcs": None,
    "lb": methods.PEB("none"),
    "pebn": methods.PEB("normal"),
    "pebg": methods.PEB("gamma"),
    "spa1": methods.Saddlepoint(order=1),
    "spa2": methods.Saddlepoint(order=2),
    "staa": methods.KellerRessel(),
    "aspa1": methods.Conditional(0, paths=20_000, scheme="alternative", order=1),
    "aspa2": methods.Conditional(0, paths=20_000, scheme="alternative", order=2),
    "cspa": methods.Conditional(0, paths=20_000, scheme="classical", order=1),
    "clta": methods.Conditional(0, paths=20_000, scheme="normal"),
    "quad": methods.Conditional(0, paths=20_000),
}


class Table(NamedTuple):
    rows: dict
    model: jv.Model
    rate: float
    kind: str
    daily: bool

    def computed(self, n_obs, row):
        """Values and errors, in the table's units. A simulated row gets the exact price."""
        t, market = n_obs / 252 if self.daily else 1.0, jv.Market(1.0, self.rate)
        fair = jv.fair_strike(self.model, jv.VarianceSwap(maturity=t, n_obs=n_obs), market)
        options = jv.VarianceOption(
            strike=fair * np.array([0.8, 1, 1.2]),
            maturity=t,
            kind=self.kind,
            n_obs=None if row == "cont" else n_obs,
        )
        scale = (1e4 * t if self.kind == "call" else 100) * np.exp(self.rate * t * self.daily)
        return scale * np.array(jv.price_with_error(self.model, options, market, METHODS[row]))


TABLES = {
    "peb-t2": Table(PEB_2, jv.bates(**BOOK_BATES), 0.0319, "call", daily=True),
    "spa-t2": Table(SPA_2, jv.kou(0.3, 3.97, 0.15, 16.67, 10), 0.03, "put", daily=False),
    "spa-t4": Table(SPA_4, jv.svsj(**BOOK_SVSJ | {"rho_j": 0}), 0.0319, "put", daily=True),
    "spa-t5": Table(SPA_5, jv.svsj(**BOOK_SVSJ), 0.0319, "put", daily=False),
}


def book_strike(swap, rho, n_obs):
    kind, terms = {
        "variance": (jv.VarianceSwap, {}),
        "gamma": (jv.GammaSwap, {}),
        "downside": (jv.CorridorSwap, {"high": 1.0}),
    }[swap]
    model, contract = jv.svsj(**BOOK_SVSJ | {"rho": rho}), kind(maturity=1.0, n_obs=n_obs, **terms)
    return 1e4 * float(jv.fair_strike(model, contract, jv.Market(1.0, 0.0319)))
