"""Metrics of predicted ratings and probabilities against held-out ratings."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.predictor import Predictor, has_native_estimates, takes_times
from recsys_dpmcpm.models.rules import apply_rule, nearest_level

CALIBRATION_BINS = 10


class Predictions(NamedTuple):
    """A model's predictions for each held-out rating."""

    levels: Array  # (n_levels,) the model's rating scale
    means: Array  # (n_pairs,)
    modes: Array  # (n_pairs,) the most probable level, or else the level nearest to the mean
    probabilities: Array | None  # (n_pairs, n_levels)


def evaluate(model: Predictor, test: Ratings) -> dict[str, float]:
    """Score a fitted model's predictions on held-out ratings.

    Parameters
    ----------
    model : a fitted model that predicts ratings
    test : Ratings

    Returns
    -------
    dict
        `accuracy` is that of the most probable (or nearest) level, and `rmse`, `mae` and `fcp` are
        those of the mean. `log_loss`, `brier` and `calibration_error` are absent if the model has
        no probabilities. `unknown_users` and `unknown_items` count the test ratings whose user or
        item had no training rating. Those are scored like the rest.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> train, test = rd.mask(rd.load_dataset("synthetic"), 0.2, random_state=0)
    >>> rd.evaluate(rd.ItemMode().fit(train), test)["rmse"] < 1.5
    True
    """
    return score_predictions(make_predictions(model, test), test) | count_unknown(
        fitted_ratings(model), test
    )


def make_predictions(model: Predictor, test: Ratings) -> Predictions:
    """Predict the mean, the mode and, if the model has them, the probabilities of each rating."""
    levels = fitted_ratings(model).levels
    if not isinstance(model, Predictor):
        raise InputError(f"{model!r} does not predict ratings. Use evaluate_ranking.")
    if not len(check_ratings(test)):
        raise DataError("There are no test ratings to score.")
    if test.implicit:
        raise DataError(f"{test.name} is a log without ratings. Use evaluate_ranking.")
    users, items = test.users[test.user_codes], test.items[test.item_codes]
    times = test.timestamps if takes_times(model) else None
    probabilities = None
    if model.has_probabilities:
        probabilities = model.predict_proba(users, items, times=times)
    if probabilities is None or has_native_estimates(model):
        means = model.predict(users, items, times=times)
    else:
        means = apply_rule(probabilities, levels, "mean")
    if probabilities is None:
        modes = nearest_level(means, levels)
    else:
        modes = apply_rule(probabilities, levels, "mode")
    if not np.isfinite(means).all():
        raise InputError(f"{model!r} gave no prediction for {np.sum(~np.isfinite(means)):,} pairs.")
    return Predictions(levels, means, modes, probabilities)


def score_predictions(predictions: Predictions, test: Ratings) -> dict[str, float]:
    """Compute the metrics of `evaluate` from predictions for the ratings of `test`."""
    y_true = test.values
    scores = {
        "accuracy": float(np.mean(predictions.modes == y_true)),
        "rmse": float(np.sqrt(np.mean((predictions.means - y_true) ** 2))),
        "mae": float(np.mean(np.abs(predictions.means - y_true))),
    }
    if (concordance := fcp(test.user_codes, y_true, predictions.means)) is not None:
        scores["fcp"] = concordance
    if predictions.probabilities is None:
        return scores
    one_hot = y_true[:, None] == predictions.levels
    is_off_scale = ~one_hot.any(axis=1)
    if is_off_scale.any():
        warn(
            f"{int(is_off_scale.sum()):,} test rating(s) have a level that the model's scale "
            f"lacks ({format_values(np.unique(y_true[is_off_scale]))}), so the log loss is "
            "infinite. Declare the whole scale with levels= when building the training ratings."
        )
    with np.errstate(divide="ignore"):
        scores["log_loss"] = float(
            -np.log((predictions.probabilities * one_hot).sum(axis=1)).mean()
        )
    squared_errors = ((predictions.probabilities - one_hot) ** 2).sum(axis=1)
    scores["brier"] = float((squared_errors + is_off_scale).mean())
    bins = calibration_table(predictions, test)
    bin_errors = np.abs(bins["predicted"] - bins["observed"])
    scores["calibration_error"] = float(np.average(bin_errors, weights=bins["count"]))
    return scores


def calibration_table(predictions: Predictions, test: Ratings) -> pd.DataFrame:
    """Bin each level's probabilities in ten, with each bin's mean and observed frequency.

    The levels are binned separately, or their errors would cancel and a uniform prediction would
    look perfectly calibrated.
    """
    assert predictions.probabilities is not None
    proba = predictions.probabilities.ravel()
    one_hot = (test.values[:, None] == predictions.levels).ravel()
    bins = np.minimum(
        (predictions.probabilities * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1
    )
    bins = (bins + CALIBRATION_BINS * np.arange(len(predictions.levels))).ravel()
    count = np.bincount(bins)
    nonempty = np.flatnonzero(count)
    columns = {
        "predicted": np.bincount(bins, proba)[nonempty] / count[nonempty],
        "observed": np.bincount(bins, one_hot)[nonempty] / count[nonempty],
        "count": count[nonempty],
    }
    level_codes, bin_indices = np.divmod(nonempty, CALIBRATION_BINS)
    labels = [
        f"{level:g}/{index}"
        for level, index in zip(predictions.levels[level_codes], bin_indices, strict=True)
    ]
    return pd.DataFrame(columns, labels)


def fcp(users: Array, y_true: Array, y_pred: Array) -> float | None:
    """Compute the fraction of concordant pairs, or None if no user has two different ratings.

    A pair is two of one user's ratings that differ, and tied predictions count as discordant. As in
    Surprise, concordant and discordant pairs are each averaged over the users who have any.
    """
    order = np.lexsort((-y_true, y_pred, users))
    users = np.unique(users, return_inverse=True)[1][order]
    y_true = y_true[order]
    first = np.searchsorted(users, users)
    last = np.searchsorted(users, users, side="right")
    concordant = np.zeros(len(y_true))
    unequal = np.zeros(len(y_true))
    for level in np.unique(y_true)[1:]:
        n_lower = np.concatenate([[0], np.cumsum(y_true < level)])
        rows = np.flatnonzero(y_true == level)
        concordant[rows] = n_lower[rows] - n_lower[first[rows]]
        unequal[rows] = n_lower[last[rows]] - n_lower[first[rows]]
    by_user = [np.bincount(users, pairs) for pairs in (concordant, unequal - concordant)]
    mean_concordant, mean_discordant = (
        pairs[pairs > 0].mean() if pairs.any() else 0.0 for pairs in by_user
    )
    return (
        float(mean_concordant / (mean_concordant + mean_discordant))
        if mean_concordant + mean_discordant
        else None
    )


def training_counts(train: Ratings, test: Ratings) -> tuple[Array, Array]:
    """Count, for each test rating, the training ratings of its user and those of its item."""

    def counts(codes: Array, train_ids: pd.Index, test_ids: pd.Index) -> Array:
        return np.bincount(codes, minlength=len(train_ids) + 1)[find_codes(test_ids, train_ids)]

    return (
        counts(train.user_codes, train.users, test.users)[test.user_codes],
        counts(train.item_codes, train.items, test.items)[test.item_codes],
    )


def count_unknown(train: Ratings, test: Ratings) -> dict[str, float]:
    """Count the test ratings whose user, and those whose item, has no training rating."""
    user_counts, item_counts = training_counts(train, test)
    return {
        "unknown_users": int((user_counts == 0).sum()),
        "unknown_items": int((item_counts == 0).sum()),
    }
