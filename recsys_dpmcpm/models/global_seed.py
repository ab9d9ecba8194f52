"""Seeding NumPy's global generator for the models of users and of other libraries."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


class GlobalSeedMixin:
    """For a model that wraps code which may draw from NumPy's global generator."""

    _seed: int
    _drew_from_numpy = False

    @contextmanager
    def _seeding_numpy(self) -> Iterator[None]:
        """Seed the global generator with the model's seed, and restore its state afterwards."""
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(self._seed)  # noqa: NPY002
        try:
            yield
        finally:
            first_draw = np.random.RandomState(self._seed).random()
            self._drew_from_numpy |= np.random.random() != first_draw  # noqa: NPY002
            np.random.set_state(state)  # noqa: NPY002


def drew_from_numpy(model: GlobalSeedMixin) -> bool:
    """Whether the wrapped code has drawn from the global generator, and so depends on the seed."""
    return model._drew_from_numpy
