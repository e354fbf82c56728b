"""Random draws for a batch of paths."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvar.core import platform
from jaxvar.core.records import Numeric
from jaxvar.numerics.elementary import materialise
from jaxvar.numerics.random.philox import philox_key


class Noise:
    """A source of arrays of this shape: a row of paths, or two that are antithetic.

    Draws are made in 32 bits, which is ample beside any sampling error. Each call gives a new
    one as it is traced, so the body of a loop must `fork` on the loop's index. `words` are the two
    32-bit words of a key, and `place` numbers the calls and forks that led to this source.
    """

    def __init__(self, words: Array, shape: tuple[int, int], place: tuple[int, ...] = ()) -> None:
        self.words, self.shape, self._place, self._calls = words, shape, place, itertools.count(1)

    @classmethod
    def seeded(cls, words: Array, shape: tuple[int, int]) -> "Noise":
        """From any two words, which are scrambled so that nearby seeds share nothing."""
        return cls(jax.random.bits(philox_key(words), (2,), jnp.uint32), shape)

    def fork(self) -> Callable[[Numeric], "Noise"]:
        """An independent source for each index."""
        place, stride = self._next_place()
        return lambda i: Noise(self.words + stride * jnp.uint32(i + 1), self.shape, place)

    def normal(self) -> Array:
        z = materialise(jax.random.normal(self._next(), self.shape[1:], jnp.float32).astype(float))
        return z * np.array([[1.0], [-1.0]])[: self.shape[0]]

    def driver(self) -> Array:
        """A normal draw for a Brownian motion, which another asset's may be correlated with."""
        return self.normal()

    def exponential(self) -> Array:
        """Independent in the two rows. Small values, which decide rare jumps, keep their bits."""
        bits = jax.random.bits(self._next(), self.shape, jnp.uint32)
        # The middle of one of 2³² cells, kept below 1, to which 32 bits would round the last few.
        uniform = jnp.minimum((bits.astype(jnp.float32) + 0.5) * 2.0**-32, 1 - 2.0**-24)
        return materialise(-jnp.log1p(-uniform).astype(float))

    def poisson_sums(self, mean: Numeric, marks: Callable[["Noise"], Any]) -> tuple[Array, Any]:
        """A Poisson count with this mean, and the sums of `marks(noise)` over that many draws.

        Neither has a derivative, so the marks must not depend on a parameter.
        """
        fork = Noise.fork(self)

        def arrive(state: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
            index, left, sums = state
            noise = fork(index)
            sums = jax.tree.map(lambda s, x: s + jnp.where(left > 0, x, 0), sums, (1, marks(noise)))
            return index + 1, left - noise.exponential(), sums

        none = jax.tree.map(lambda _: jnp.zeros(self.shape), (1, marks(self)))
        start = (jnp.array(0), lax.stop_gradient(mean) - self.exponential(), none)
        if platform.choices().unrolls:  # among so many paths one is sure to jump, so do not ask
            start = arrive(start)
        return lax.while_loop(lambda state: (state[1] > 0).any(), arrive, start)[2]

    def _next_place(self) -> tuple[tuple[int, ...], np.ndarray]:
        """A name for this place in the program, and two odd words that are as good as random.

        Philox needs its keys only to differ, so adding such words replaces `jax.random.fold_in`,
        and halves the code to compile.
        """
        place = (*self._place, next(self._calls))
        return place, np.random.SeedSequence(place).generate_state(2) | np.uint32(1)

    def _next(self) -> Array:
        return philox_key(self.words + self._next_place()[1])


class Correlated(Noise):
    """The n-th `driver` of each fork has this correlation with the n-th of any twin on `common`.

    A correlation of None is 1. All other draws are its own.
    """

    def __init__(self, own: Noise, common: Noise, correlation: Numeric) -> None:
        super().__init__(own.words, own.shape, own._place)
        self.correlation = correlation
        self._drivers, self._forks = (
            Noise(common.words, common.shape, (*common._place, 0, k)) for k in range(2)
        )

    def fork(self) -> Callable[[Numeric], Noise]:
        own, common = super().fork(), self._forks.fork()
        return lambda i: Correlated(own(i), common(i), self.correlation)

    def driver(self) -> Array:
        shared, c = self._drivers.normal(), self.correlation
        return shared if c is None else c * shared + jnp.sqrt(1 - c * c) * self.normal()
