"""Seeds."""

import zlib
from numbers import Integral

import numpy as np

from recsys_dpmcpm.errors import InputError

Seed = int | np.random.Generator | np.random.RandomState | None


def generator(random_state: Seed) -> np.random.Generator:
    """A generator from anything that scikit-learn or NumPy takes as a seed."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    if not isinstance(random_state, Integral) or random_state < 0:
        raise InputError(f"The seed must be a whole number of at least 0; got {random_state!r}.")
    return np.random.default_rng(random_state)


def whole_seed(random_state: Seed, fallback: int) -> int:
    """For another library: the caller's own seed, so that its results are that library's."""
    return int(random_state) if isinstance(random_state, Integral) else fallback


def derive_seed(seed: int, *purpose: object) -> int:
    """An independent seed for one purpose, the same in every process and in any order of work."""
    words = [zlib.crc32(str(part).encode()) for part in purpose]
    return int(np.random.SeedSequence([seed, *words]).generate_state(1)[0] >> 1)
