"""How well predicted ratings and probabilities match held-out ratings."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.predictor import Predictor, has_own_estimates, takes_times
from recsys_dpmcpm.models.rules import decide, nearest_level

CALIBRATION_BINS = 10


class Forecast(NamedTuple):
    """What a model says of each held-out rating."""

    levels: Array
    means: Array
    modes: Array
    probabilities: Array | None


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
    return score_forecast(forecast(model, test), test) | count_unknown(fitted_ratings(model), test)


def forecast(model: Predictor, test: Ratings) -> Forecast:
    levels = fitted_ratings(model).levels
    if not isinstance(model, Predictor):
        raise InputError(f"{model!r} does not predict ratings. Use evaluate_ranking.")
    if not len(check_ratings(test)):
        raise DataError("There are no test ratings to score.")
    if test.implicit:
        raise DataError(f"{test.name} is a log without ratings. Use evaluate_ranking.")
    users, items = test.users[test.user_codes], test.items[test.item_codes]
    times = test.timestamps if takes_times(model) else None
    probabilities = (
        model.predict_proba(users, items, times=times) if model.has_probabilities else None
    )
    if probabilities is None or has_own_estimates(model):
        means = model.predict(users, items, times=times)
    else:
        means = decide(probabilities, levels, "mean")
    modes = (
        nearest_level(means, levels)
        if probabilities is None
        else decide(probabilities, levels, "mode")
    )
    if not np.isfinite(means).all():
        raise InputError(f"{model!r} gave no prediction for {np.sum(~np.isfinite(means)):,} pairs.")
    return Forecast(levels, means, modes, probabilities)


def score_forecast(said: Forecast, test: Ratings) -> dict[str, float]:
    truth = test.values
    scores = {
        "accuracy": float(np.mean(said.modes == truth)),
        "rmse": float(np.sqrt(np.mean((said.means - truth) ** 2))),
        "mae": float(np.mean(np.abs(said.means - truth))),
    }
    if (concordance := fcp(test.user_codes, truth, said.means)) is not None:
        scores["fcp"] = concordance
    if said.probabilities is None:
        return scores
    happened = truth[:, None] == said.levels
    is_new = ~happened.any(axis=1)
    if is_new.any():
        warn(
            f"{int(is_new.sum()):,} test rating(s) have a level that the model's scale lacks "
            f"({listed(np.unique(truth[is_new]))}), so the log loss is infinite. Declare the "
            "whole scale with levels= when building the training ratings."
        )
    with np.errstate(divide="ignore"):
        scores["log_loss"] = float(-np.log((said.probabilities * happened).sum(axis=1)).mean())
    scores["brier"] = float((((said.probabilities - happened) ** 2).sum(axis=1) + is_new).mean())
    bins = reliability(said, test)
    gaps = np.abs(bins["predicted"] - bins["observed"])
    scores["calibration_error"] = float(np.average(gaps, weights=bins["count"]))
    return scores


def reliability(said: Forecast, test: Ratings) -> pd.DataFrame:
    """Each level's probabilities in ten equal bins: their mean, and how often they came true.

    The levels are kept apart, or their errors would cancel and a uniform guess look perfect.
    """
    assert said.probabilities is not None
    chances = said.probabilities.ravel()
    happened = (test.values[:, None] == said.levels).ravel()
    bins = np.minimum((said.probabilities * CALIBRATION_BINS).astype(int), CALIBRATION_BINS - 1)
    bins = (bins + CALIBRATION_BINS * np.arange(len(said.levels))).ravel()
    count = np.bincount(bins)
    used = np.flatnonzero(count)
    columns = {
        "predicted": np.bincount(bins, chances)[used] / count[used],
        "observed": np.bincount(bins, happened)[used] / count[used],
        "count": count[used],
    }
    levels, places = np.divmod(used, CALIBRATION_BINS)
    return pd.DataFrame(
        columns, [f"{v:g}/{at}" for v, at in zip(said.levels[levels], places, strict=True)]
    )


def fcp(users: Array, truth: Array, estimates: Array) -> float | None:
    """The fraction of concordant pairs, or None if no user has two different ratings.

    A pair is two of one user's ratings that differ; tied estimates count as discordant. As in
    Surprise, each kind is averaged over the users who have a pair of that kind.
    """
    order = np.lexsort((-truth, estimates, users))
    users = np.unique(users, return_inverse=True)[1][order]
    truth = truth[order]
    first = np.searchsorted(users, users)
    last = np.searchsorted(users, users, side="right")
    concordant = np.zeros(len(truth))
    unequal = np.zeros(len(truth))
    for level in np.unique(truth)[1:]:
        lower = np.concatenate([[0], np.cumsum(truth < level)])
        here = np.flatnonzero(truth == level)
        concordant[here] = lower[here] - lower[first[here]]
        unequal[here] = lower[last[here]] - lower[first[here]]
    by_user = [np.bincount(users, pairs) for pairs in (concordant, unequal - concordant)]
    agree, disagree = (pairs[pairs > 0].mean() if pairs.any() else 0.0 for pairs in by_user)
    return float(agree / (agree + disagree)) if agree + disagree else None


def training_counts(train: Ratings, test: Ratings) -> tuple[Array, Array]:
    """For each test rating, how many training ratings its user has, and its item."""

    def counts(codes: Array, known: pd.Index, asked: pd.Index) -> Array:
        return np.bincount(codes, minlength=len(known) + 1)[find_codes(asked, known)]

    return (
        counts(train.user_codes, train.users, test.users)[test.user_codes],
        counts(train.item_codes, train.items, test.items)[test.item_codes],
    )


def count_unknown(train: Ratings, test: Ratings) -> dict[str, float]:
    by_user, by_item = training_counts(train, test)
    return {"unknown_users": int((by_user == 0).sum()), "unknown_items": int((by_item == 0).sum())}
