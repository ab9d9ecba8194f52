"""What Blend knows of an item, and of an item for a user. See docs/methods.md."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.timestamps import period_of
from recsys_dpmcpm.models.blend.graphs import next_basket_graph, random_walk_graph, transition_graph
from recsys_dpmcpm.models.blend.user_items import UserItems
from recsys_dpmcpm.recommending.content import content_weight
from recsys_dpmcpm.recommending.exposure import ExposureModel, fit_exposure, level_weights
from recsys_dpmcpm.recommending.histories import Histories, rating_matrix

# These were chosen on validation splits.
_TRENDS = {"trending, short": 0.005, "trending, medium": 0.03, "trending, long": 0.15}
_OWN_HALF_LIVES = {"own visits": np.inf, "own visits, recent": 3, "own visits, last": 0.5}
_RANK = 256
_PRIOR_USERS = 5  # at the overall share of likes, or rate of repeats


class PersonalSignal(NamedTuple):
    """A signal that scores items from a user's history."""

    table: str
    half_life: float = np.inf  # in visits back from the user's latest
    weighting: str = "levels"  # or "likes", or "counts"


PERSONAL_SIGNALS = {
    "would-rate": PersonalSignal("would-rate"),
    "would-rate, of likes": PersonalSignal("would-rate", weighting="likes"),
    "would-rate, recent": PersonalSignal("would-rate", 10),
    "item graph": PersonalSignal("graph"),
    "transitions, recent": PersonalSignal("transitions", 2),
    "transitions, last": PersonalSignal("transitions", 0.1),
    "item graph, by counts": PersonalSignal("graph", weighting="counts"),
    "followers": PersonalSignal("followers", 0.1),
    "content": PersonalSignal("content"),
}


class Signals(NamedTuple):
    item_signals: dict[str, Array]  # logarithms, each (n_items,)
    exposure: ExposureModel
    graphs: dict[str, sparse.csr_array]  # from each item, or each term of `vectors`, to items
    is_like: Array  # (n_levels,)
    seen_item_signals: Mapping[
        str, Array
    ] = {}  # as `of_items`, but only for a user who has the item
    content_vectors: sparse.csr_array | None = None  # items x terms
    has_counts: bool = False

    @property
    def personal_names(self) -> list[str]:
        """Those that this data has."""
        is_possible = {"levels": True, "likes": not self.is_like.all(), "counts": self.has_counts}
        return [
            name
            for name, (table, half_life, weighting) in PERSONAL_SIGNALS.items()
            if (table == "would-rate" or table in self.graphs)
            and (half_life == np.inf or "transitions" in self.graphs)
            and is_possible[weighting]
        ]

    def input_weights(self, own: UserItems, name: str) -> Array:
        """The weight of each of the users' items in a personal signal. (n_pairs,)"""
        _, half_life, weighting = PERSONAL_SIGNALS[name]
        if weighting == "counts":
            mean_counts = own.user_totals(own.counts) / own.user_totals(np.ones(len(own.items)))
            return np.asarray(own.counts / mean_counts, np.float32)
        of_levels = self.is_like if weighting == "likes" else self.exposure.weights
        fading = 1 if half_life == np.inf else 0.5 ** (own.basket_ages / half_life)
        return np.asarray(of_levels[own.level_codes] * fading, np.float32)

    def seen_signals(self, own: UserItems) -> dict[str, Array]:
        """What the users' own past says of taking each of their items again. Each is (n_pairs,)."""
        found = {"has it": np.ones(len(own.items)), "own count": np.log1p(own.counts.clip(0))}
        found |= {name: np.log1p(own.basket_counts(each)) for name, each in _OWN_HALF_LIVES.items()}
        found["user's items"] = np.log(np.diff(own.indptr)[own.user_rows])
        n_visits = own.events.basket_ages[own.events.indptr[own.user_rows]] + 1
        found["user's visits"] = np.log(n_visits)
        return found | {name: each[own.items] for name, each in self.seen_item_signals.items()}


def compute_item_signals(
    ratings: Ratings, events: Histories, is_like: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    """`Signals.item_signals` and `Signals.seen_item_signals`."""

    def totals(weights: Array | None) -> Array:
        return np.bincount(events.items, weights, ratings.n_items)

    liked, visits = is_like[events.level_codes], totals(None)
    of_items, of_seen = {"popularity": visits + 0.5}, {}
    if not is_like.all():
        usual = (liked.sum() + 1) / (len(liked) + 2)
        of_items["share of likes"] = (totals(liked) + _PRIOR_USERS * usual) / (
            visits + _PRIOR_USERS
        )
    if events.times is not None:
        ages = period_of(events.times[np.isfinite(events.times)]).ages(events.times)
        of_items |= {
            name: totals(liked * 0.5 ** (ages / each)) + 0.5 for name, each in _TRENDS.items()
        }
    if len(events.items) > len(ratings):
        n_users = np.bincount(ratings.item_codes, minlength=ratings.n_items)
        usual = len(events.items) / len(ratings) - 1
        of_seen["item's repeats"] = (visits - n_users + _PRIOR_USERS * usual) / (
            n_users + _PRIOR_USERS
        )
    return _logs(of_items), _logs(of_seen)


def _logs(signals: dict[str, Array]) -> dict[str, Array]:
    return {name: np.log(values).astype(np.float32) for name, values in signals.items()}


def content_graphs(
    ratings: Ratings, vectors: sparse.csr_array | None
) -> dict[str, sparse.csr_array]:
    if vectors is None:
        return {}
    n_users = np.bincount(ratings.item_codes, minlength=ratings.n_items)
    # An item that is a little like everything would lead every list.
    likeness = vectors @ (vectors.T @ np.sign(n_users))
    gates = content_weight(n_users) / np.sqrt(likeness + 1)
    graph = sparse.csr_array(vectors.T.multiply(gates), dtype=np.float32)
    graph.eliminate_zeros()
    return {"content": graph}


def fit_signals(
    ratings: Ratings, events: Histories, is_like: Array, vectors: sparse.csr_array | None
) -> Signals:
    """`vectors` are the `tfidf_vectors`, which no split changes."""
    n_levels = len(ratings.levels)
    weights = np.ones(n_levels) if ratings.implicit else level_weights(n_levels)
    would_rate = fit_exposure(rating_matrix(ratings)[:-1], weights, _RANK)
    pairs = events
    if len(events.items) > len(ratings):
        own = UserItems.from_histories(events)
        pairs = events.filter(events.basket_ages == own.basket_ages[own.pairs])
    graphs = {"graph": random_walk_graph(pairs, weights)} | content_graphs(ratings, vectors)
    if events.times is not None:
        graphs["transitions"] = transition_graph(events)
        graphs["followers"] = next_basket_graph(events)
    of_items, of_seen = compute_item_signals(ratings, events, is_like)
    has_counts = bool(ratings.implicit and np.ptp(ratings.values))
    return Signals(of_items, would_rate, graphs, is_like, of_seen, vectors, has_counts)
