"""Blend's signals: the features of an item, and of a user-item pair. See docs/methods.md.

The signals' names are public, in `Blend.weights_`. In them, "would-rate" is the exposure model, a
"visit" is a basket, and "own" refers to an item that the user already has.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.timestamps import estimate_period
from recsys_dpmcpm.models.blend.graphs import next_basket_graph, random_walk_graph, transition_graph
from recsys_dpmcpm.models.blend.user_items import UserItems
from recsys_dpmcpm.recommending.content import content_weight
from recsys_dpmcpm.recommending.exposure import ExposureModel, fit_exposure, level_weights
from recsys_dpmcpm.recommending.histories import Histories, rating_matrix

# These were chosen on validation splits.
_TREND_HALF_LIVES = {"trending, short": 0.005, "trending, medium": 0.03, "trending, long": 0.15}
_SEEN_HALF_LIVES = {"own visits": np.inf, "own visits, recent": 3, "own visits, last": 0.5}
_MAX_EXPOSURE_RANK = 256
_PRIOR_USERS = 5  # the pseudo-count that shrinks an item's like rate and repeat rate to the mean


class PersonalSignal(NamedTuple):
    """A signal that scores items from a user's history."""

    matrix_name: str  # "exposure", or a key of `Signals.graphs`
    half_life: float = np.inf  # in baskets before the user's latest
    weighting: str = "levels"  # or "likes", or "counts"


PERSONAL_SIGNALS = {
    "would-rate": PersonalSignal("exposure"),
    "would-rate, of likes": PersonalSignal("exposure", weighting="likes"),
    "would-rate, recent": PersonalSignal("exposure", 10),
    "item graph": PersonalSignal("graph"),
    "transitions, recent": PersonalSignal("transitions", 2),
    "transitions, last": PersonalSignal("transitions", 0.1),
    "item graph, by counts": PersonalSignal("graph", weighting="counts"),
    "followers": PersonalSignal("followers", 0.1),
    "content": PersonalSignal("content"),
}


class Signals(NamedTuple):
    """The fitted matrices and item statistics from which all signals are computed."""

    item_signals: dict[str, Array]  # logarithms, each (n_items,)
    exposure: ExposureModel
    graphs: dict[str, sparse.csr_array]  # items x items, or terms x items for "content"
    is_like: Array  # (n_levels,)
    seen_item_signals: Mapping[str, Array] = {}  # as `item_signals`, but for seen items only
    content_vectors: sparse.csr_array | None = None  # items x terms
    has_counts: bool = False  # whether the data is a log whose counts vary

    @property
    def personal_names(self) -> list[str]:
        """The names of the personal signals that the training data supports."""
        is_available = {"levels": True, "likes": not self.is_like.all(), "counts": self.has_counts}
        return [
            name
            for name, (matrix_name, half_life, weighting) in PERSONAL_SIGNALS.items()
            if (matrix_name == "exposure" or matrix_name in self.graphs)
            and (half_life == np.inf or "transitions" in self.graphs)
            and is_available[weighting]
        ]

    def input_weights(self, user_items: UserItems, name: str) -> Array:
        """Return the weight of each of the users' items in the signal `name`. (n_pairs,)"""
        _, half_life, weighting = PERSONAL_SIGNALS[name]
        if weighting == "counts":
            history_lengths = user_items.user_totals(np.ones(len(user_items.items)))
            mean_counts = user_items.user_totals(user_items.counts) / history_lengths
            return np.asarray(user_items.counts / mean_counts, np.float32)
        weights_by_level = self.is_like if weighting == "likes" else self.exposure.weights
        decay = 1 if half_life == np.inf else 0.5 ** (user_items.basket_ages / half_life)
        return np.asarray(weights_by_level[user_items.level_codes] * decay, np.float32)

    def seen_signals(self, user_items: UserItems) -> dict[str, Array]:
        """Compute the signals that predict a repeat of each of the users' items. (n_pairs,) each"""
        events, user_rows = user_items.events, user_items.user_rows
        signals = {
            "has it": np.ones(len(user_items.items)),
            "own count": np.log1p(user_items.counts.clip(0)),
        }
        for name, half_life in _SEEN_HALF_LIVES.items():
            signals[name] = np.log1p(user_items.basket_counts(half_life))
        signals["user's items"] = np.log(np.diff(user_items.indptr)[user_rows])
        n_baskets = events.basket_ages[events.indptr[user_rows]] + 1
        signals["user's visits"] = np.log(n_baskets)
        for name, values in self.seen_item_signals.items():
            signals[name] = values[user_items.items]
        return signals


def compute_item_signals(
    ratings: Ratings, events: Histories, is_like: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Compute `Signals.item_signals` and `Signals.seen_item_signals`."""

    def sum_by_item(weights: Array | None) -> Array:
        return np.bincount(events.items, weights, ratings.n_items)

    is_liked, n_events = is_like[events.level_codes], sum_by_item(None)
    item_signals, seen_item_signals = {"popularity": n_events + 0.5}, {}
    if not is_like.all():
        mean_like_rate = (is_liked.sum() + 1) / (len(is_liked) + 2)
        smoothed_likes = sum_by_item(is_liked) + _PRIOR_USERS * mean_like_rate
        item_signals["share of likes"] = smoothed_likes / (n_events + _PRIOR_USERS)
    if events.times is not None:
        ages = estimate_period(events.times[np.isfinite(events.times)]).ages(events.times)
        for name, half_life in _TREND_HALF_LIVES.items():
            item_signals[name] = sum_by_item(is_liked * 0.5 ** (ages / half_life)) + 0.5
    if len(events.items) > len(ratings):
        n_users = np.bincount(ratings.item_codes, minlength=ratings.n_items)
        mean_repeat_rate = len(events.items) / len(ratings) - 1
        smoothed_repeats = n_events - n_users + _PRIOR_USERS * mean_repeat_rate
        seen_item_signals["item's repeats"] = smoothed_repeats / (n_users + _PRIOR_USERS)
    return _log_signals(item_signals), _log_signals(seen_item_signals)


def _log_signals(signals: dict[str, Array]) -> dict[str, Array]:
    return {name: np.log(values).astype(np.float32) for name, values in signals.items()}


def content_graphs(
    ratings: Ratings, vectors: sparse.csr_array | None
) -> dict[str, sparse.csr_array]:
    """Build the terms x items graph of the content signal, which favours cold-start items.

    The result is to be merged into `Signals.graphs`, and is empty without `vectors`.
    """
    if vectors is None:
        return {}
    n_users = np.bincount(ratings.item_codes, minlength=ratings.n_items)
    # Without this normalisation, an item that is a little like all others would top every list.
    total_similarity = vectors @ (vectors.T @ np.sign(n_users))
    item_weights = content_weight(n_users) / np.sqrt(total_similarity + 1)
    graph = sparse.csr_array(vectors.T.multiply(item_weights), dtype=np.float32)
    graph.eliminate_zeros()
    return {"content": graph}


def fit_signals(
    ratings: Ratings, events: Histories, is_like: Array, vectors: sparse.csr_array | None
) -> Signals:
    """Fit all signals to `ratings`. `vectors` are the `tfidf_vectors`, which no split changes."""
    n_levels = len(ratings.levels)
    weights = np.ones(n_levels) if ratings.implicit else level_weights(n_levels)
    exposure = fit_exposure(rating_matrix(ratings)[:-1], weights, _MAX_EXPOSURE_RANK)
    pairs = events
    if len(events.items) > len(ratings):
        user_items = UserItems.from_histories(events)
        pairs = events.filter(events.basket_ages == user_items.basket_ages[user_items.event_pairs])
    graphs = {"graph": random_walk_graph(pairs, weights)} | content_graphs(ratings, vectors)
    if events.times is not None:
        graphs["transitions"] = transition_graph(events)
        graphs["followers"] = next_basket_graph(events)
    item_signals, seen_item_signals = compute_item_signals(ratings, events, is_like)
    has_counts = bool(ratings.implicit and np.ptp(ratings.values))
    return Signals(item_signals, exposure, graphs, is_like, seen_item_signals, vectors, has_counts)
