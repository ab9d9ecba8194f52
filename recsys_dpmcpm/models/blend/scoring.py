"""Scoring items by Blend's weighted signals, and explaining the recommended ones."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.models.blend.kernels import (
    MAX_RATIO,
    CSRArrays,
    add_dense_signal,
    add_graph_signal,
    csr_arrays,
    gather_dense_similarities,
    gather_sparse_similarities,
)
from recsys_dpmcpm.models.blend.signals import PERSONAL_SIGNALS, Signals
from recsys_dpmcpm.models.blend.user_items import UserItems
from recsys_dpmcpm.recommending.histories import Histories
from recsys_dpmcpm.recommending.lists import CHOSEN_BEFORE, CHOSEN_OFTEN, NO_REASON

SEEN_PREFIX = "seen: "  # marks a signal's weight for the items that the user already has

Weights = Mapping[str, float]


class SignalMatrices:
    """The signals' matrices, in the layouts that the kernels take."""

    def __init__(self, signals: Signals) -> None:
        self.signals = signals
        self.graphs: dict[str, CSRArrays] = {
            name: csr_arrays(graph) for name, graph in signals.graphs.items()
        }

    @cached_property
    def decoder_rows(self) -> Array:
        """The exposure model's decoder, transposed. (n_items, rank)"""
        return np.ascontiguousarray(self.signals.exposure.decoder.T)

    def item_scores(self, weights: Weights, prefix: str = "") -> Array:
        """Sum the weighted signals that are the same for every user. (n_items,)"""
        item_signals = self.signals.item_signals.items()
        return np.asarray(
            sum(np.float32(weights.get(prefix + name, 0)) * values for name, values in item_signals)
        )


class BatchScorer:
    """Computes the `scores` of a batch of users, (n_users, n_items), under one set of weights.

    Without weights for seen items, the scores of seen items are meaningless. In the methods,
    `lists` holds item codes and is (n_users, n).
    """

    def __init__(self, matrices: SignalMatrices, events: Histories, weights: Weights) -> None:
        self._matrices, self._signals, self._weights = matrices, matrices.signals, weights
        self._user_items = user_items = UserItems.from_histories(events)
        self._inputs = {
            name: self._signals.input_weights(user_items, name)
            for name in weights
            if name in PERSONAL_SIGNALS
        }
        self._item_scores = matrices.item_scores(weights)
        self.scores = np.tile(self._item_scores, (events.n_users, 1))
        self._seen_signals = (
            self._signals.seen_signals(user_items) if SEEN_PREFIX + "has it" in weights else {}
        )
        if self._seen_signals:
            seen_scores = sum(
                weights.get(SEEN_PREFIX + name, 0) * values
                for name, values in self._seen_signals.items()
            )
            self.scores[user_items.user_rows, user_items.items] = (
                matrices.item_scores(weights, SEEN_PREFIX)[user_items.items] + seen_scores
            )
        self._encoded = {name: self._encode_inputs(name) for name in self._inputs}
        self._floors = {name: self._add_signal(name)[:, None] for name in self._inputs}

    def _encode_inputs(self, name: str) -> sparse.csr_array | Array:
        """Return the left factor of a signal's product: each user's items, terms or factors."""
        inputs = self._user_items.to_csr(self._inputs[name])
        matrix_name = PERSONAL_SIGNALS[name].matrix_name
        if matrix_name == "exposure":
            return inputs @ self._signals.exposure.encoder
        return inputs @ self._signals.content_vectors if matrix_name == "content" else inputs

    def _add_signal(self, name: str) -> Array:
        """Add a personal signal to `scores`, and return each user's floor."""
        seen_weight = self._weights.get(SEEN_PREFIX + name, 0)
        weights = np.array([self._weights[name], seen_weight], np.float32)
        seen_indptr, seen_items = self._user_items.indptr, self._user_items.items.astype(np.int64)
        matrix_name = PERSONAL_SIGNALS[name].matrix_name
        if matrix_name == "exposure":
            raw = self._encoded[name] @ self._signals.exposure.decoder
            return add_dense_signal(raw, seen_indptr, seen_items, weights, self.scores)
        inputs, graph = csr_arrays(self._encoded[name]), self._matrices.graphs[matrix_name]
        return add_graph_signal(inputs, graph, seen_indptr, seen_items, weights, self.scores)

    def _find_seen(self, lists: Array) -> Array:
        """Return each listed item's index among the users' pairs, or -1 if unseen. (n_users, n)"""
        user_items, n_items = self._user_items, self.scores.shape[1]
        keys = np.append(user_items.user_rows * n_items + user_items.items, np.iinfo(np.int64).max)
        list_keys = np.arange(len(lists))[:, None] * n_items + lists
        pair_indices = np.searchsorted(keys, list_keys)
        return np.where(keys[pair_indices] == list_keys, pair_indices, -1)

    def _graph_scores(
        self, matrix_name: str, sources: sparse.csr_array, user_indptr: Array, lists: Array
    ) -> Array:
        """Compute `sources @ graph` at the listed items. `user_indptr` groups the rows by user."""
        indptr, indices, weights = csr_arrays(sources)
        graph, n_items = self._matrices.graphs[matrix_name], self.scores.shape[1]
        similarities = gather_sparse_similarities(
            indptr[user_indptr], indices, graph, lists, n_items
        )
        # `similarities` has a row for each stored entry of `sources`. Weight them, and sum by row.
        shape = (sources.shape[0], len(indices))
        weighted_sum = sparse.csr_array((weights, np.arange(len(indices)), indptr), shape)
        return np.asarray(weighted_sum @ similarities)

    def _signal_ratios(self, name: str, lists: Array) -> Array:
        """Compute a signal's raw scores of the listed items, divided by the floors. (n_users, n)"""
        user_indptr, matrix_name = np.arange(len(lists) + 1), PERSONAL_SIGNALS[name].matrix_name
        if matrix_name == "exposure":
            raw = gather_dense_similarities(
                user_indptr, self._encoded[name], self._matrices.decoder_rows, lists
            )
        else:
            raw = self._graph_scores(matrix_name, self._encoded[name], user_indptr, lists)
        return np.clip(raw / self._floors[name], 0, MAX_RATIO)

    def features(self, lists: Array) -> Array:
        """Return the listed items' features, (n_users, n, n_weights).

        Their dot product with the weights is the score.
        """
        pair_indices = self._find_seen(lists)
        signal_values = {name: np.log1p(self._signal_ratios(name, lists)) for name in self._inputs}
        for name, values in self._signals.item_signals.items():
            signal_values[name] = values[lists]
        for name, values in self._seen_signals.items():
            signal_values[name] = np.append(values, 0)[pair_indices]
        is_seen = pair_indices >= 0
        columns = []
        for name in self._weights:
            applies = is_seen if name.startswith(SEEN_PREFIX) else ~is_seen
            columns.append(signal_values[name.removeprefix(SEEN_PREFIX)] * applies)
        return np.stack(columns, axis=-1, dtype=np.float32)

    def _similarities(self, matrix_name: str, lists: Array) -> Array:
        """Return the similarity of each of a user's items to each in their list. (n_pairs, n)"""
        user_items, matrices = self._user_items, self._matrices
        if matrix_name == "exposure":
            encoded = self._signals.exposure.encoder[user_items.items]
            return gather_dense_similarities(
                user_items.indptr, encoded, matrices.decoder_rows, lists
            )
        if self._signals.content_vectors is not None and matrix_name == "content":
            vectors = self._signals.content_vectors[user_items.items]
            return self._graph_scores(matrix_name, vectors, user_items.indptr, lists)
        sources = user_items.items.astype(np.uint32)
        return gather_sparse_similarities(
            user_items.indptr, sources, matrices.graphs[matrix_name], lists, self.scores.shape[1]
        )

    def explain(self, lists: Array, scores: Array) -> Array:
        """Return the reason for each listed item: the history's item that adds most to its score.

        The result is (n_users, n). It is `NO_REASON` where the whole history adds less than the
        item signals add above those of the median item. A seen item gets `CHOSEN_OFTEN` or
        `CHOSEN_BEFORE`.
        """
        user_items, reasons = self._user_items, np.full(lists.shape, NO_REASON)
        lengths = np.diff(user_items.indptr)
        if not lengths.any():
            return reasons
        row_starts, user_rows = user_items.indptr[:-1][lengths > 0], user_items.user_rows
        similarities = {
            matrix_name: self._similarities(matrix_name, lists)
            for matrix_name in {PERSONAL_SIGNALS[name].matrix_name for name in self._inputs}
        }
        # An item's attribution is its term of a raw score times the score's gradient in that.
        attributions = np.zeros((len(user_items.items), lists.shape[1]), np.float32)
        for name, inputs in self._inputs.items():
            terms = inputs[:, None] * similarities[PERSONAL_SIGNALS[name].matrix_name]
            raw = np.zeros(lists.shape, np.float32)
            raw[lengths > 0] = np.add.reduceat(terms, row_starts)
            gradients = self._weights[name] * (raw > 0) / (self._floors[name] + np.maximum(raw, 0))
            attributions += terms * gradients[user_rows]
        max_attributions = np.repeat(
            np.maximum.reduceat(attributions, row_starts), lengths[lengths > 0], axis=0
        )
        is_best = (attributions == max_attributions) & (max_attributions > 0)
        items = np.where(is_best, user_items.items[:, None], NO_REASON)
        reasons[lengths > 0] = np.maximum.reduceat(items, row_starts)
        item_scores = self._item_scores[lists]
        reasons[scores - item_scores <= item_scores - np.median(self._item_scores)] = NO_REASON
        if self._seen_signals:
            pair_indices = self._find_seen(lists)
            use_counts = user_items.events.times is None and self._signals.has_counts
            is_often = (user_items.counts if use_counts else user_items.basket_counts()) > 1
            seen_reasons = np.where(is_often, CHOSEN_OFTEN, CHOSEN_BEFORE)
            is_seen = pair_indices >= 0
            reasons[is_seen] = seen_reasons[pair_indices[is_seen]]
        return reasons
