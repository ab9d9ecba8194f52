"""Grouping by taste: k-means in OrdinalMF's space of tastes, checked on held-out ratings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.clustering_result import (
    MOST_CLASSES,
    ClusteringResult,
    Z,
    evidence_table,
    profile_table,
)
from recsys_dpmcpm.classes.fitting import clustering
from recsys_dpmcpm.classes.fitting.choices import n_classes_by_choices
from recsys_dpmcpm.classes.fitting.clustering import FINAL_STARTS, FOLD_STARTS, Fold, partition
from recsys_dpmcpm.classes.fitting.taste_assigner import TasteAssigner, bin_edges
from recsys_dpmcpm.classes.fitting.taste_effects import taste_effects
from recsys_dpmcpm.classes.fitting.taste_space import Projection, taste_projection
from recsys_dpmcpm.classes.residuals import HeldOut, class_sums, fit_biases
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.subset import of_users
from recsys_dpmcpm.inference.partitions import are_apart, largest_first
from recsys_dpmcpm.models.ordinal_mf.model import OrdinalMF, factor_draws, fold_in_sampler_of
from recsys_dpmcpm.randomness import derive_seed

_LEAST_GAIN = 0.003  # a bounded scale alone can leave about this much for classes to explain
_RANK = 15  # OrdinalMF's usual one, which with the bias fills one vector of lanes
# A user or an item with fewer ratings costs the sampler as much as any, and says almost nothing.
_USER_THRESHOLDS = (5, 3)
_ITEM_THRESHOLDS = (3,)
_RATINGS_FOR_A_MEMBER = 20  # what a user or an item costs the sampler
_QUICK_WORK = 125_000  # in ratings: below this a longer fit costs only seconds
_LARGE_WORK = 700_000  # and above this, fewer draws are kept
_DRAWS_FOR_PLACING = 64


def _fit(ratings: Ratings, seed: int, **params: Any) -> tuple[OrdinalMF, Array]:
    """The model, and each item's code in it."""
    is_fitted = clustering.has_enough(ratings.item_codes, ratings.n_items, _ITEM_THRESHOLDS)
    places = np.where(is_fitted, is_fitted.cumsum() - 1, -1)
    edges = bin_edges(ratings)
    kept = ratings.take(is_fitted[ratings.item_codes])
    binned = replace(
        kept,
        items=ratings.items[is_fitted],
        item_codes=places[kept.item_codes],
        levels=np.arange(len(edges) + 1),
        level_codes=np.searchsorted(edges, kept.levels)[kept.level_codes],
    )
    return OrdinalMF(rank=_RANK, random_state=seed, **params).fit(binned), places


def _cross_validate(
    ratings: Ratings, most: int, seed: int, n_jobs: int | None
) -> tuple[list[Fold], Array, float]:
    """The folds, each user's held-out gain by number of classes, and the loss without classes."""
    folds: list[Fold] = []
    removed = np.zeros((most, ratings.n_users))
    total = 0.0
    for train, test in clustering.splits(ratings, seed):
        own_seed = derive_seed(seed, "fold", len(folds))
        model = _fit(train, own_seed, burn_in=12, n_draws=16, thin=1, n_jobs=n_jobs)[0]
        points = taste_projection(model).points(factor_draws(model)[0])
        partitions = [partition(points, k, FOLD_STARTS) for k in range(1, most + 1)]
        folds.append(Fold(train, test, points, partitions))
        held_out = HeldOut(train, test)
        removed += [held_out.removed(labels) for labels in partitions]
        total += held_out.total
    return folds, removed - removed[0], total


def _placer(model: OrdinalMF, projection: Projection, *rest: Array) -> TasteAssigner:
    newcomers = fold_in_sampler_of(model)
    if newcomers.n_draws > _DRAWS_FOR_PLACING:
        chosen = np.arange(_DRAWS_FOR_PLACING) * newcomers.n_draws // _DRAWS_FOR_PLACING
        newcomers = newcomers.of_draws(chosen)
        projection = Projection(projection.loadings[chosen], projection.origins[chosen])
    return TasteAssigner(newcomers, projection, *rest)


def taste_profiles(ratings: Ratings, labels: Array, means: Array, errors: Array) -> pd.DataFrame:
    counts = class_sums(ratings, labels)
    columns = {
        "n": counts,
        "mean_rating": class_sums(ratings, labels, ratings.values)
        / np.where(counts, counts, np.nan),
        "difference": means,
        "low": means - Z * errors,
        "high": means + Z * errors,
        "strength": means / ratings.values.std(),
    }
    return profile_table(ratings, np.arange(ratings.n_items), columns)


def group_by_taste(
    everyone: Ratings, n_classes: int | None, seed: int, n_jobs: int | None
) -> ClusteringResult:
    is_fitted = clustering.has_enough(everyone.user_codes, everyone.n_users, _USER_THRESHOLDS)
    ratings = of_users(everyone, is_fitted)
    most = max(min(MOST_CLASSES, ratings.n_users // 3), min(n_classes or 1, ratings.n_users))
    folds, removed, total = _cross_validate(ratings, most, seed, n_jobs)

    # Most of what two seeds disagree on is the sampler's noise, so this fit is a long one.
    work = len(ratings) + _RATINGS_FOR_A_MEMBER * (ratings.n_users + ratings.n_items)
    thin = 3 if work < _QUICK_WORK else 1
    schedule = {"burn_in": 24, "n_draws": 16 if work > _LARGE_WORK else 48, "thin": thin}
    model, item_places = _fit(ratings, seed, n_chains=4, n_jobs=n_jobs, **schedule)
    projection = taste_projection(model)
    factors = factor_draws(model)[0]
    points = projection.points(factors)

    supported = clustering.choose_number(removed, _LEAST_GAIN * total, lambda _: points)
    k = min(n_classes or supported, most)
    centres = clustering.centres_of(points, k, FINAL_STARTS)
    chances = projection.memberships(factors, centres)
    labels = chances.argmax(axis=1)
    effects = taste_effects(folds, labels)
    # Users with too few ratings to be fitted are placed by the effects alone.
    rated = everyone.user_codes, everyone.item_codes, fit_biases(everyone).residuals(everyone)
    memberships = effects.memberships(*rated, np.bincount(labels), everyone.n_users)
    memberships[is_fitted] = chances[:, : memberships.shape[1]]
    order = largest_first(memberships.argmax(axis=1))
    memberships = memberships[:, order] / memberships[:, order].sum(axis=1, keepdims=True)

    half = factors.shape[2] // 2
    halves = (
        partition(projection.points(factors, draws), k, FINAL_STARTS // 2)
        for draws in (slice(half), slice(half, None))
    )
    return ClusteringResult(
        memberships,
        evidence_table(removed, total),
        supported,
        clustering.stability(labels, folds, k)[order],
        float(adjusted_rand_score(*halves)),
        len(order) > 1 and are_apart(points, labels),
        _placer(model, projection, centres[order], item_places, bin_edges(ratings)),
        "taste",
        taste_profiles(
            everyone, memberships.argmax(axis=1), effects.means[order], effects.errors[order]
        ),
        is_corrected=True,
        n_by_choices=1 if supported > 1 else n_classes_by_choices(ratings, seed),
        n_placed=everyone.n_users - ratings.n_users,
    )
