"""Random generators, derived seeds and integer hashing, for reproducible results."""

import zlib
from numbers import Integral

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.errors import InputError

Seed = int | np.random.Generator | np.random.RandomState | None


def make_rng(random_state: Seed) -> np.random.Generator:
    """Return a NumPy generator from anything that scikit-learn or NumPy takes as a seed."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    if not isinstance(random_state, Integral) or random_state < 0:
        raise InputError(f"The seed must be a whole number of at least 0; got {random_state!r}.")
    return np.random.default_rng(random_state)


def as_int_seed(random_state: Seed, fallback: int) -> int:
    """Return an integer seed for another library: `random_state` if it is one, else `fallback`.

    Passing the caller's seed on unchanged reproduces that library's own results.
    """
    return int(random_state) if isinstance(random_state, Integral) else fallback


def derive_seed(seed: int, *purpose: object) -> int:
    """Derive an independent seed for one purpose, the same in any process and order of work."""
    entropy = [zlib.crc32(str(key).encode()) for key in purpose]
    return int(np.random.SeedSequence([seed, *entropy]).generate_state(1)[0] >> 1)


def hash_integers(*keys: Array | int) -> Array:
    """Hash each combination of integers, which are broadcast, to a pseudo-random uint64.

    The steps and constants are those of SplitMix64 (Steele, Lea and Flood, 2014).
    """
    mixed = np.zeros(1, np.uint64)
    for key in keys:
        mixed = mixed + np.asarray(key).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        mixed = (mixed ^ (mixed >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        mixed = (mixed ^ (mixed >> 27)) * np.uint64(0x94D049BB133111EB)
        mixed ^= mixed >> 31
    return mixed
