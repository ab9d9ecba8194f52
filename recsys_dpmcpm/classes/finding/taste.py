"""Grouping by taste: k-means in OrdinalMF's space of tastes, checked on held-out ratings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import adjusted_rand_score

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_number, listed
from recsys_dpmcpm.classes.grouping import MOST_CHECKED, N_FOLDS, Grouping, evidence_table, is_clear
from recsys_dpmcpm.classes.residuals import HeldOut
from recsys_dpmcpm.classes.taste_space import TasteSpace
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.splits import KFold
from recsys_dpmcpm.inference.partitions import (
    are_apart,
    best_overlap,
    closeness,
    find_centres,
    largest_first,
)
from recsys_dpmcpm.models.ordinal_mf.model import OrdinalMF, factor_draws, newcomer_factors
from recsys_dpmcpm.randomness import derive_seed

MOST_CLASSES = 10
NEAR_THE_BEST = 0.95

_LEAST_GAIN = 0.003  # a bounded scale alone can leave about this much for classes to explain
_MOST_LEVELS = 11  # a finer scale is fitted in this many bins of equal counts
_SOFTNESS = 0.3
_RANK = 15


def _bin_edges(ratings: Ratings) -> Array:
    """A rating's bin is the number of edges below it."""
    levels = ratings.levels
    if len(levels) <= _MOST_LEVELS:
        return np.asarray(levels[:-1] + levels[1:]) / 2
    shares = np.arange(1, _MOST_LEVELS) / _MOST_LEVELS
    tops = np.unique(np.quantile(ratings.values, shares, method="lower"))
    below = np.unique(np.minimum(np.searchsorted(levels, tops), len(levels) - 2))
    return np.asarray(levels[below] + levels[below + 1]) / 2


def _fit(ratings: Ratings, seed: int, n_jobs: int | None, **schedule: Any) -> OrdinalMF:
    edges = _bin_edges(ratings)
    codes = np.searchsorted(edges, ratings.levels)[ratings.level_codes]
    binned = replace(ratings, levels=np.arange(len(edges) + 1), level_codes=codes)
    return OrdinalMF(rank=_RANK, random_state=seed, n_jobs=n_jobs, **schedule).fit(binned)


def _centres(points: Array, k: int, n_starts: int) -> Array:
    centres = find_centres(points, k, n_starts, _SOFTNESS)
    return centres[largest_first(closeness(points, centres).argmax(axis=1))]


def _labels(points: Array, is_active: Array, k: int, n_starts: int) -> Array:
    return closeness(points, _centres(points[is_active], k, n_starts)).argmax(axis=1)


class TastePlacer(NamedTuple):
    model: OrdinalMF
    space: TasteSpace
    centres: Array
    ratings: Ratings

    def place(self, given: Mapping[int, Any]) -> Array:
        levels, rated = self.ratings.levels, {}
        # On a continuous scale someone new may go a little past everyone else.
        slack = np.ptp(levels) / 10 if len(levels) > _MOST_LEVELS else 0
        for code in sorted(code for code in given if given[code] is not None):
            name = f"The rating of {listed([self.ratings.items[code]])}"
            rated[code] = check_number(name, given[code])
            if not levels[0] - slack <= rated[code] <= levels[-1] + slack:
                raise InputError(
                    f"{name}, {rated[code]:g}, is off the scale of {levels[0]:g} to {levels[-1]:g}."
                )
        bins = np.searchsorted(_bin_edges(self.ratings), list(rated.values()))
        factors = newcomer_factors(self.model, np.array(list(rated)), bins)
        return np.asarray(self.space.memberships(factors, self.centres)[0])


def _cross_validate(
    ratings: Ratings, is_active: Array, most: int, seed: int, n_jobs: int | None
) -> tuple[Array, float, list[list[Array]]]:
    """Each user's held-out gain by number of classes, the total loss, and each fold's labels."""
    removed, total, partitions = np.zeros((most, ratings.n_users)), 0.0, []
    for fold in range(N_FOLDS if len(ratings) <= MOST_CHECKED else 1):
        train, test = KFold(N_FOLDS).apply(ratings, fold, seed)
        model = _fit(train, derive_seed(seed, "fold", fold), n_jobs, burn_in=40, n_draws=32, thin=1)
        points, held_out = TasteSpace(model).points, HeldOut(train, test)
        partitions.append([_labels(points, is_active, k, 4) for k in range(1, most + 1)])
        removed += [held_out.removed(labels) for labels in partitions[-1]]
        total += held_out.total
    return (removed - removed[0])[:, is_active], total, partitions


def _choose(removed: Array, total: float, points: Array) -> int:
    """The fewest classes that come near the best gain, or more if those stand apart."""
    gains = removed.sum(axis=1)
    best = int(gains.argmax()) + 1
    if not is_clear(removed[best - 1]) or gains.max() < _LEAST_GAIN * total:
        return 1
    fewest = int(np.argmax(gains >= NEAR_THE_BEST * gains.max())) + 1
    for k in range(best, fewest, -1):
        if are_apart(points, closeness(points, _centres(points, k, 10)).argmax(axis=1)):
            return k
    return fewest


def group_by_taste(
    ratings: Ratings, n_classes: int | None, seed: int, n_jobs: int | None
) -> Grouping:
    is_active = np.bincount(ratings.user_codes, minlength=ratings.n_users) > 0
    most = max(min(MOST_CLASSES, int(is_active.sum()) // 3), n_classes or 1)
    removed, total, partitions = _cross_validate(ratings, is_active, most, seed, n_jobs)
    # Most of what two seeds disagree on is the sampler's noise, so this fit is a long one.
    thin = int(np.clip(400_000 // len(ratings), 3, 6))
    n_draws = 64 if len(ratings) <= MOST_CHECKED and ratings.n_users <= 20_000 else 16
    model = _fit(ratings, seed, n_jobs, n_chains=4, burn_in=60, n_draws=n_draws, thin=thin)
    space, factors = TasteSpace(model), factor_draws(model)[0]
    supported = _choose(removed, total, space.points[is_active])
    k = n_classes or supported
    centres = _centres(space.points[is_active], k, 40)
    memberships = space.memberships(factors, centres)
    labels = memberships.argmax(axis=1)[is_active]
    memberships[~is_active] = np.bincount(labels, minlength=len(centres)) / len(labels)
    half = factors.shape[2] // 2
    halves = (
        _labels(space.points_of_draws(factors, draws), is_active, k, 20)[is_active]
        for draws in (slice(half), slice(half, None))
    )
    return Grouping(
        memberships,
        evidence_table(removed, total),
        supported,
        np.mean([best_overlap(labels, fold[k - 1][is_active]) for fold in partitions], axis=0),
        float(adjusted_rand_score(*halves)),
        len(centres) > 1 and are_apart(space.points[is_active], labels),
        TastePlacer(model, space, centres, ratings),
    )
