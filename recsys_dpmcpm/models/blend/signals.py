"""What Blend knows of an item, and of an item for a user. See docs/methods.md."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.models.blend.histories import as_matrix, faded
from recsys_dpmcpm.models.blend.kernels import links_to, spread
from recsys_dpmcpm.recommending.graphs import largest_of_rows, random_walks
from recsys_dpmcpm.recommending.histories import Histories, rated_rows
from recsys_dpmcpm.recommending.trends import decayed_counts, has_times
from recsys_dpmcpm.recommending.would_rate import WouldRate, fit_would_rate, level_weights

# These were chosen on validation splits of MovieLens sets, Last.fm and Amazon Beauty.
_TRENDS = {"trending, short": 0.005, "trending, medium": 0.03, "trending, long": 0.15}
_RANK = 256
_NEIGHBOURS = 100
_WALKED = 100  # of a user's latest items, since the graph costs the square of their number
_FOLLOWERS = 8  # the later items that an item has a transition to
_FADING = 0.8  # of its weight, with each step
_BACKWARDS = 0.5  # the weight of the reverse transition
_FLOOR = 0.02  # of a personal signal, as a share of the user's best score
_PRIOR_RATINGS = 5  # at the overall share of likes


class Personal(NamedTuple):
    """A signal that scores items from a user's history."""

    table: str
    half_life: float = np.inf  # in events back from the user's latest
    likes_only: bool = False


PERSONAL = {
    "would-rate": Personal("would-rate"),
    "would-rate, of likes": Personal("would-rate", likes_only=True),
    "would-rate, recent": Personal("would-rate", 10),
    "item graph": Personal("graph"),
    "transitions, recent": Personal("transitions", 2),
    "transitions, last": Personal("transitions", 0.1),
}


class Signals(NamedTuple):
    of_items: dict[str, Array]  # logarithms
    would_rate: WouldRate
    graphs: dict[str, sparse.csr_array]  # from each item to others
    is_like: Array  # each level

    @property
    def personal(self) -> dict[str, Personal]:
        """Those that this data has."""
        return {
            name: signal
            for name, signal in PERSONAL.items()
            if (signal.half_life == np.inf or "transitions" in self.graphs)
            and not (signal.likes_only and self.is_like.all())
        }

    def _inputs(self, histories: Histories, signal: Personal) -> Array:
        of_levels = self.is_like if signal.likes_only else self.would_rate.weights
        return faded(histories, of_levels, signal.half_life)

    def of_users(self, histories: Histories) -> Iterator[tuple[Array, Array]]:
        """Each personal signal, as log(1 + score / floor), (n_users, n_items); and its floors."""
        own = (histories.owners, histories.items)
        for signal in self.personal.values():
            inputs = as_matrix(histories, self._inputs(histories, signal))
            if signal.table == "would-rate":
                scores = self.would_rate.similar(inputs)
            else:
                scores = spread(inputs, self.graphs[signal.table])
            scores[own] = 0
            floors = np.maximum(_FLOOR * scores.max(axis=1, keepdims=True), np.float32(1e-12))
            scores *= 1 / floors
            scores += 1
            yield np.log(scores, out=scores), floors

    def credits(self, histories: Histories, listed: Array, slopes: list[Array]) -> Array:
        """What each item of the histories adds to each score in its user's list, (n_events, n).

        `slopes` holds, for each personal signal, what a unit of its score is worth there.
        """
        owners = histories.owners
        links = {name: links_to(histories, graph, listed) for name, graph in self.graphs.items()}
        encoder, decoder = self.would_rate[:2]
        ends = np.ascontiguousarray(decoder[:, listed].transpose(1, 0, 2))
        spans = zip(histories.starts[:-1], histories.starts[1:], ends, strict=True)
        links["would-rate"] = np.vstack(
            [encoder[histories.items[a:b]] @ own for a, b, own in spans]
        )
        return np.asarray(
            sum(
                self._inputs(histories, signal)[:, None] * links[signal.table] * slope[owners]
                for signal, slope in zip(self.personal.values(), slopes, strict=True)
            )
        )


def item_signals(ratings: Ratings, is_like: Array) -> dict[str, Array]:
    liked = is_like[ratings.level_codes]
    counts, likes = (np.bincount(ratings.item_codes, w, ratings.n_items) for w in (None, liked))
    found = {"popularity": counts + 0.5}
    if not is_like.all():
        usual = (liked.sum() + 1) / (len(liked) + 2)
        found["share of likes"] = (likes + _PRIOR_RATINGS * usual) / (counts + _PRIOR_RATINGS)
    if has_times(ratings):
        found |= {name: decayed_counts(ratings, liked, _TRENDS[name]) + 0.5 for name in _TRENDS}
    return {name: np.log(values).astype(np.float32) for name, values in found.items()}


def _transitions(histories: Histories) -> sparse.csr_array:
    """How often one item follows another within a few steps, over the roots of their totals."""
    items = histories.items
    steps_back = histories.visits_back
    counts = sparse.csr_array((histories.n_items,) * 2, dtype=np.float32)
    for gap in range(1, _FOLLOWERS + 1):
        earlier = np.flatnonzero(steps_back >= gap)
        weights = np.full(len(earlier), _FADING**gap, np.float32)
        counts += sparse.csr_array((weights, (items[earlier], items[earlier + gap])), counts.shape)
    counts = sparse.csr_array(counts + _BACKWARDS * counts.T)
    counts.data *= (
        np.repeat((counts.sum(axis=1) + 1) ** -0.5, np.diff(counts.indptr))
        * ((counts.sum(axis=0) + 1) ** -0.5)[counts.indices]
    )
    return largest_of_rows(counts, _NEIGHBOURS)


def fit_signals(ratings: Ratings, histories: Histories, is_like: Array) -> Signals:
    n_levels = len(ratings.levels)
    weights = np.ones(n_levels) if ratings.implicit else level_weights(n_levels)
    would_rate = fit_would_rate(rated_rows(ratings)[:-1], weights, _RANK)
    walked = as_matrix(histories, faded(histories, weights) * (histories.visits_back < _WALKED))
    graphs = {"graph": random_walks(walked, _NEIGHBOURS, alpha=0.8, beta=0.4)}
    if has_times(ratings):
        graphs["transitions"] = _transitions(histories)
    graphs = {name: graph.astype(np.float32) for name, graph in graphs.items()}
    return Signals(item_signals(ratings, is_like), would_rate, graphs, is_like)
