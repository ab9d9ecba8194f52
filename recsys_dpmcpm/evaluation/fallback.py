"""Fallback predictions for the cold-start users and items that a model cannot predict.

The fallback is each item's smoothed distribution of rating levels. It is used where a model raises,
or predicts a constant at an end of the scale. If cold users are many, it also replaces any constant
that the model predicts for them regardless of the item. So on a random split, Surprise's models
score as they do in Surprise.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import level_shares
from recsys_dpmcpm.evaluation.metrics import Predictions, make_predictions, training_counts
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.rules import apply_rule, nearest_level

# Pseudo-ratings with the overall distribution. Surprise shrinks its item biases by as many.
_PRIOR_RATINGS = 10
_COLD_FRACTION_THRESHOLD = 0.01  # fewer cold-start test ratings hardly move a score
_WARM, _COLD_USER, _COLD_ITEM, _BOTH_COLD = range(4)
_GROUP_NAMES = {_COLD_USER: "users", _COLD_ITEM: "items", _BOTH_COLD: "users and items"}


class PredictionsWithFallback(NamedTuple):
    """Predictions for the test pairs, and which of them come from the fallback."""

    predictions: Predictions
    used_fallback: Array  # (n_pairs,)


def predict_with_fallback(model: Predictor, test: Ratings) -> PredictionsWithFallback:
    """Predict the test ratings, with the fallback for each cold-start group that needs it."""
    train = fitted_ratings(model)
    user_counts, item_counts = training_counts(train, test)
    groups = (user_counts == 0) * _COLD_USER + (item_counts == 0) * _COLD_ITEM
    used_fallback = np.zeros(len(test), bool)
    if not groups.any():
        return PredictionsWithFallback(make_predictions(model, test), used_fallback)
    batches = []
    for group in np.unique(groups):
        pairs = test.take(groups == group)
        if group == _WARM:
            predictions = make_predictions(model, pairs)
        elif group == _BOTH_COLD and used_fallback.any():
            predictions = None
        else:
            predictions = _try_predict(
                model, pairs, group, len(pairs) > _COLD_FRACTION_THRESHOLD * len(test)
            )
        used_fallback[groups == group] = predictions is None
        batches.append(predictions or _predict_item_baseline(train, pairs, model.has_probabilities))
    order = np.argsort(groups, kind="stable").argsort()
    means = np.concatenate([batch.means for batch in batches])[order]
    modes = np.concatenate([batch.modes for batch in batches])[order]
    probas = [batch.probabilities for batch in batches if batch.probabilities is not None]
    joined = Predictions(train.levels, means, modes, np.vstack(probas)[order] if probas else None)
    return PredictionsWithFallback(joined, used_fallback)


def _try_predict(
    model: Predictor, pairs: Ratings, group: int, is_large_group: bool
) -> Predictions | None:
    """Return the model's predictions for a cold-start group, or None if it needs the fallback."""
    try:
        predictions = make_predictions(model, pairs)
    except Exception as error:  # a user's model may raise anything
        warn(
            f"It gives no prediction for {_GROUP_NAMES[group]} without training ratings, so they "
            f"get the fallback ({type(error).__name__}: {str(error)[:100]}).",
            UserWarning,
        )
        return None
    levels = predictions.levels
    is_constant = np.ptp(predictions.means) < 1e-6 * np.ptp(levels)
    ignores_items = group == _COLD_USER and is_large_group and np.ptp(pairs.item_codes) > 0
    is_extreme = not levels[0] < predictions.means[0] < levels[-1] and len(pairs) > 1
    return None if is_constant and (ignores_items or is_extreme) else predictions


def _predict_item_baseline(train: Ratings, pairs: Ratings, has_probabilities: bool) -> Predictions:
    """Predict each item's distribution of ratings, shrunk towards the overall distribution."""
    levels = train.levels
    items = find_codes(pairs.items, train.items)[pairs.item_codes]
    entries = np.ones(len(train)), (train.item_codes, train.level_codes)
    counts = sparse.csr_array(entries, (train.n_items + 1, len(levels)))  # last row: unknown item
    totals = counts.sum(axis=1)[items] + _PRIOR_RATINGS
    prior = _PRIOR_RATINGS * level_shares(train)
    means = ((counts @ levels)[items] + prior @ levels) / totals
    if not has_probabilities:  # the scale may be continuous, and too long for a table
        return Predictions(levels, means, nearest_level(means, levels), None)
    proba = (counts[items].toarray() + prior) / totals[:, None]
    return Predictions(levels, means, apply_rule(proba, levels, "mode"), proba)
