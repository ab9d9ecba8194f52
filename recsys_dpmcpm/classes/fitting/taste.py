"""Clustering by taste: k-means on OrdinalMF's user factors, validated on held-out ratings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.clustering_result import (
    MAX_AUTO_CLASSES,
    Z_95,
    ClusteringResult,
    evidence_table,
    profile_table,
)
from recsys_dpmcpm.classes.fitting import kmeans
from recsys_dpmcpm.classes.fitting.choices import n_classes_by_choices
from recsys_dpmcpm.classes.fitting.kmeans import FINAL_N_INIT, FOLD_N_INIT, Fold, partition
from recsys_dpmcpm.classes.fitting.taste_assigner import TasteAssigner, bin_edges
from recsys_dpmcpm.classes.fitting.taste_effects import estimate_effects
from recsys_dpmcpm.classes.fitting.taste_space import Projection, fit_projection
from recsys_dpmcpm.classes.residuals import HeldOutScorer, class_sums, fit_biases
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.subset import select_users
from recsys_dpmcpm.models.ordinal_mf.base import make_fold_in_sampler
from recsys_dpmcpm.models.ordinal_mf.model import OrdinalMF, factor_draws
from recsys_dpmcpm.partitions import are_separated, labels_by_size
from recsys_dpmcpm.randomness import derive_seed

_MIN_GAIN = 0.003  # a bounded scale alone can leave about this much for classes to explain
_RANK = 15  # OrdinalMF's default, which with the bias fills one SIMD vector
# A user or an item with fewer ratings costs the sampler as much as any, and says almost nothing.
_USER_THRESHOLDS = (5, 3)
_ITEM_THRESHOLDS = (3,)
# Heuristics for the sampler's cost, in ratings.
_COST_PER_USER_OR_ITEM = 20
_LOW_COST = 125_000  # below this, a longer fit takes only seconds
_HIGH_COST = 700_000  # above this, fewer draws are kept
_MAX_ASSIGNER_DRAWS = 64


def _fit(ratings: Ratings, seed: int, **params: Any) -> tuple[OrdinalMF, Array]:
    """Fit OrdinalMF to the binned ratings of the frequent items.

    Returns the model, and each item's code in it, which is -1 for an item that was left out.
    """
    is_fitted = kmeans.has_enough_events(ratings.item_codes, ratings.n_items, _ITEM_THRESHOLDS)
    model_codes = np.where(is_fitted, is_fitted.cumsum() - 1, -1)
    edges = bin_edges(ratings)
    frequent = ratings.take(is_fitted[ratings.item_codes])
    binned = replace(
        frequent,
        items=ratings.items[is_fitted],
        item_codes=model_codes[frequent.item_codes],
        levels=np.arange(len(edges) + 1),
        level_codes=np.searchsorted(edges, frequent.levels)[frequent.level_codes],
    )
    return OrdinalMF(rank=_RANK, random_state=seed, **params).fit(binned), model_codes


def _cross_validate(
    ratings: Ratings, max_k: int, seed: int, n_jobs: int | None
) -> tuple[list[Fold], Array, float]:
    """Return the folds, the held-out gains as (max_k, n_users), and the loss without classes."""
    folds: list[Fold] = []
    gains = np.zeros((max_k, ratings.n_users))
    total = 0.0
    for train, test in kmeans.splits(ratings, seed):
        fold_seed = derive_seed(seed, "fold", len(folds))
        model = _fit(train, fold_seed, burn_in=12, n_draws=16, thin=1, n_jobs=n_jobs)[0]
        points = fit_projection(model).points(factor_draws(model)[0])
        partitions = [partition(points, k, FOLD_N_INIT) for k in range(1, max_k + 1)]
        folds.append(Fold(train, test, points, partitions))
        scorer = HeldOutScorer(train, test)
        gains += [scorer.gains(labels) for labels in partitions]
        total += scorer.total
    return folds, gains - gains[0], total


def _make_assigner(
    model: OrdinalMF, projection: Projection, centres: Array, model_codes: Array, edges: Array
) -> TasteAssigner:
    """Build the assigner from an evenly thinned subset of the model's posterior draws."""
    sampler = make_fold_in_sampler(model)
    if sampler.n_draws > _MAX_ASSIGNER_DRAWS:
        draws = np.arange(_MAX_ASSIGNER_DRAWS) * sampler.n_draws // _MAX_ASSIGNER_DRAWS
        sampler = sampler.select_draws(draws)
        projection = Projection(projection.loadings[draws], projection.origins[draws])
    return TasteAssigner(sampler, projection, centres, model_codes, edges)


def taste_profiles(ratings: Ratings, labels: Array, means: Array, errors: Array) -> pd.DataFrame:
    """Build the profiles from the effects and their standard errors, each (n_classes, n_items)."""
    counts = class_sums(ratings, labels)
    columns = {
        "n": counts,
        "mean_rating": class_sums(ratings, labels, ratings.values)
        / np.where(counts, counts, np.nan),
        "difference": means,
        "low": means - Z_95 * errors,
        "high": means + Z_95 * errors,
        "strength": means / ratings.values.std(),
    }
    return profile_table(ratings, np.arange(ratings.n_items), columns)


def fit_by_taste(
    all_ratings: Ratings, n_classes: int | None, seed: int, n_jobs: int | None
) -> ClusteringResult:
    """Cluster users by k-means on their latent factors, with k selected by cross-validation."""
    is_fitted = kmeans.has_enough_events(
        all_ratings.user_codes, all_ratings.n_users, _USER_THRESHOLDS
    )
    ratings = select_users(all_ratings, is_fitted)
    max_k = max(min(MAX_AUTO_CLASSES, ratings.n_users // 3), min(n_classes or 1, ratings.n_users))
    folds, gains, total = _cross_validate(ratings, max_k, seed, n_jobs)

    # Most of what two seeds disagree on is the sampler's noise, so this fit is a long one.
    cost = len(ratings) + _COST_PER_USER_OR_ITEM * (ratings.n_users + ratings.n_items)
    thin = 3 if cost < _LOW_COST else 1
    schedule = {"burn_in": 24, "n_draws": 16 if cost > _HIGH_COST else 48, "thin": thin}
    model, model_codes = _fit(ratings, seed, n_chains=4, n_jobs=n_jobs, **schedule)
    projection = fit_projection(model)
    factors = factor_draws(model)[0]
    points = projection.points(factors)

    n_supported = kmeans.select_n_classes(gains, _MIN_GAIN * total, lambda _: points)
    k = min(n_classes or n_supported, max_k)
    centres = kmeans.fit_centres(points, k, FINAL_N_INIT)
    proba = projection.memberships(factors, centres)
    labels = proba.argmax(axis=1)
    effects = estimate_effects(folds, labels)
    # Users with too few ratings to be fitted are assigned by the effects alone.
    observations = (
        all_ratings.user_codes,
        all_ratings.item_codes,
        fit_biases(all_ratings).residuals(all_ratings),
    )
    memberships = effects.memberships(*observations, np.bincount(labels), all_ratings.n_users)
    memberships[is_fitted] = proba[:, : memberships.shape[1]]
    order = labels_by_size(memberships.argmax(axis=1))
    memberships = memberships[:, order] / memberships[:, order].sum(axis=1, keepdims=True)

    # The two halves of the draws stand for two independent searches.
    half = factors.shape[2] // 2
    halves = (
        partition(projection.points(factors, draws), k, FINAL_N_INIT // 2)
        for draws in (slice(half), slice(half, None))
    )
    return ClusteringResult(
        memberships=memberships,
        evidence=evidence_table(gains, total),
        n_supported=n_supported,
        stability=kmeans.stability(labels, folds, k)[order],
        agreement=float(adjusted_rand_score(*halves)),
        are_distinct=len(order) > 1 and are_separated(points, labels),
        assigner=_make_assigner(model, projection, centres[order], model_codes, bin_edges(ratings)),
        by="taste",
        profiles=taste_profiles(
            all_ratings, memberships.argmax(axis=1), effects.means[order], effects.errors[order]
        ),
        is_corrected=True,
        n_by_choices=1 if n_supported > 1 else n_classes_by_choices(ratings, seed),
        n_unfitted=all_ratings.n_users - ratings.n_users,
    )
