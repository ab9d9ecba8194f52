"""Fold in new users: sample their class, bias and cut points given each kept draw."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.models.ordinal_dpm.classes import (
    allocate_classes,
    draw_new_users,
    set_monomials,
)
from recsys_dpmcpm.models.ordinal_dpm.statistics import (
    allocate_statistics,
    compute_user_statistics,
    set_user_vectors,
)
from recsys_dpmcpm.models.ordinal_mf.fold_in import FoldInSampler
from recsys_dpmcpm.models.ordinal_mf.posterior import user_parameters
from recsys_dpmcpm.randomness import make_rng

_UPDATES_PER_DRAW = 6  # each draw goes on from the state that the one before left


class ClassDraw(NamedTuple):
    """The classes of one kept draw."""

    sizes: Array  # (n_classes,)
    factors: Array  # (n_classes, rank)
    alpha: float


def fold_in(
    sampler: FoldInSampler, classes: list[ClassDraw], user_items: sparse.csr_array
) -> Iterator[tuple[Array, Array]]:
    """Yield, for each draw, the users' rows of `Draws.users` and their class probabilities.

    A user may open a class of their own, but the probabilities are of the draw's classes. Each
    user gets the random numbers that they would get alone.
    """
    new = sampler.prepare(user_items.indptr, user_items.indices, user_items.data - 1)
    n_users, rank = user_items.shape[0], classes[0].factors.shape[1]
    statistics = allocate_statistics(n_users, rank)
    factors = np.zeros((n_users, rank), np.float32)
    rng = make_rng(sampler.seed)
    for draw, (sizes, class_factors, alpha) in enumerate(classes):
        prior = sampler.load_draw(new, draw)
        table, work = allocate_classes(len(sizes), rank)
        table.sizes[: len(sizes)], table.factors[: len(sizes)] = sizes, class_factors
        set_monomials(table, len(sizes))
        proba = np.empty((n_users, len(sizes)), np.float32)
        for _ in range(_UPDATES_PER_DRAW):
            score_seed, class_seed = rng.integers(2**62, size=2).tolist()
            args = (new.rated, new.users, new.items, prior, new.n_steps, 0.0, score_seed, True)
            compute_user_statistics(*args, new.scratch, statistics)
            draw_new_users(statistics.packed, table, alpha, class_seed, work, factors, proba)
            set_user_vectors(new.users, statistics, factors, rng.standard_normal(1, np.float32))
        yield user_parameters(new.users, rank), proba
