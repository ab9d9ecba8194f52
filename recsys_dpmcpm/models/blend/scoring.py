"""From signals and their weights to every item's score, and to the reasons for the best."""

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

SEEN_PREFIX = "seen: "  # before the name of a signal, for its weight on an item that the user has

Weights = Mapping[str, float]


class SignalMatrices:
    """The signals' tables as the kernels take them."""

    def __init__(self, signals: Signals) -> None:
        self.signals = signals
        self.graphs: dict[str, CSRArrays] = {
            name: csr_arrays(each) for name, each in signals.graphs.items()
        }

    @cached_property
    def decoder_rows(self) -> Array:
        """(n_items, rank)"""
        return np.ascontiguousarray(self.signals.exposure.decoder.T)

    def item_scores(self, weights: Weights, prefix: str = "") -> Array:
        """The part of the scores that is the same for every user. (n_items,)"""
        parts = self.signals.item_signals.items()
        return np.asarray(
            sum(np.float32(weights.get(prefix + name, 0)) * each for name, each in parts)
        )


class BatchScorer:
    """Some users' `scores`, (n_users, n_items), under one set of weights.

    Without weights for seen items, the scores of the users' own items mean nothing.
    """

    def __init__(self, tables: SignalMatrices, events: Histories, weights: Weights) -> None:
        self._tables, self._signals, self._weights = tables, tables.signals, weights
        self._own = own = UserItems.from_histories(events)
        self._inputs = {
            name: self._signals.input_weights(own, name)
            for name in weights
            if name in PERSONAL_SIGNALS
        }
        self._of_items = tables.item_scores(weights)
        self.scores = np.tile(self._of_items, (events.n_users, 1))
        self._of_own = self._signals.seen_signals(own) if SEEN_PREFIX + "has it" in weights else {}
        if self._of_own:
            of_own = sum(
                weights.get(SEEN_PREFIX + name, 0) * each for name, each in self._of_own.items()
            )
            self.scores[own.user_rows, own.items] = (
                tables.item_scores(weights, SEEN_PREFIX)[own.items] + of_own
            )
        self._sources = {name: self._sources_of(name) for name in self._inputs}
        self._floors = {name: self._add(name)[:, None] for name in self._inputs}

    def _sources_of(self, name: str) -> sparse.csr_array | Array:
        """What a signal's table takes from each user: their items, terms or factors."""
        inputs, table = self._own.to_csr(self._inputs[name]), PERSONAL_SIGNALS[name].table
        if table == "would-rate":
            return inputs @ self._signals.exposure.encoder
        return inputs @ self._signals.content_vectors if table == "content" else inputs

    def _add(self, name: str) -> Array:
        both = np.array([self._weights[name], self._weights.get(SEEN_PREFIX + name, 0)], np.float32)
        rest = (self._own.indptr, self._own.items.astype(np.int64), both, self.scores)
        if (table := PERSONAL_SIGNALS[name].table) == "would-rate":
            return add_dense_signal(self._sources[name] @ self._signals.exposure.decoder, *rest)
        return add_graph_signal(csr_arrays(self._sources[name]), self._tables.graphs[table], *rest)

    def _places(self, listed: Array) -> Array:
        """Where each listed item is among the users' own, or -1. (n_users, n)"""
        own, n_items = self._own, self.scores.shape[1]
        keys = np.append(own.user_rows * n_items + own.items, np.iinfo(np.int64).max)
        wanted = np.arange(len(listed))[:, None] * n_items + listed
        places = np.searchsorted(keys, wanted)
        return np.where(keys[places] == wanted, places, -1)

    def _through(
        self, table: str, sources: sparse.csr_array, starts: Array, listed: Array
    ) -> Array:
        """`sources @ graph` at the listed items, where each user has the rows from `starts` on."""
        firsts, columns, weights = csr_arrays(sources)
        links = gather_sparse_similarities(
            firsts[starts], columns, self._tables.graphs[table], listed, self.scores.shape[1]
        )
        summing = (weights, np.arange(len(columns)), firsts)
        return np.asarray(sparse.csr_array(summing, (sources.shape[0], len(columns))) @ links)

    def _ratios(self, name: str, listed: Array) -> Array:
        """A signal's raw scores of the listed items, over its floors. (n_users, n)"""
        each_user, table = np.arange(len(listed) + 1), PERSONAL_SIGNALS[name].table
        if table == "would-rate":
            raw = gather_dense_similarities(
                each_user, self._sources[name], self._tables.decoder_rows, listed
            )
        else:
            raw = self._through(table, self._sources[name], each_user, listed)
        return np.clip(raw / self._floors[name], 0, MAX_RATIO)

    def features(self, listed: Array) -> Array:
        """What each of the weights multiplies in the listed items' scores. (n_users, n,
        n_weights)"""
        places = self._places(listed)
        shared = {name: np.log1p(self._ratios(name, listed)) for name in self._inputs}
        shared |= {name: each[listed] for name, each in self._signals.item_signals.items()}
        shared |= {name: np.append(each, 0)[places] for name, each in self._of_own.items()}
        columns = [
            shared[name.removeprefix(SEEN_PREFIX)] * ((places >= 0) == name.startswith(SEEN_PREFIX))
            for name in self._weights
        ]
        return np.stack(columns, axis=-1, dtype=np.float32)

    def _links(self, table: str, listed: Array) -> Array:
        """From each of the users' items to each item in their list. (n_pairs, n)"""
        own, tables = self._own, self._tables
        if table == "would-rate":
            encoded = self._signals.exposure.encoder[own.items]
            return gather_dense_similarities(own.indptr, encoded, tables.decoder_rows, listed)
        if self._signals.content_vectors is not None and table == "content":
            return self._through(
                table, self._signals.content_vectors[own.items], own.indptr, listed
            )
        sources = own.items.astype(np.uint32)
        return gather_sparse_similarities(
            own.indptr, sources, tables.graphs[table], listed, self.scores.shape[1]
        )

    def explain(self, listed: Array, scores: Array) -> Array:
        """The item of the history that adds most to each of the listed `scores`, unless the whole
        history lifts it less than its own signals lift it above a middling item. (n_users, n)"""
        own, reasons = self._own, np.full(listed.shape, NO_REASON)
        lengths = np.diff(own.indptr)
        if not lengths.any():
            return reasons
        firsts, user_rows = own.indptr[:-1][lengths > 0], own.user_rows
        links = {
            table: self._links(table, listed)
            for table in {PERSONAL_SIGNALS[name].table for name in self._inputs}
        }
        credits = np.zeros((len(own.items), listed.shape[1]), np.float32)
        for name, inputs in self._inputs.items():
            parts = inputs[:, None] * links[PERSONAL_SIGNALS[name].table]
            raw = np.zeros(listed.shape, np.float32)
            raw[lengths > 0] = np.add.reduceat(parts, firsts)
            slopes = self._weights[name] * (raw > 0) / (self._floors[name] + np.maximum(raw, 0))
            credits += parts * slopes[user_rows]
        most = np.repeat(np.maximum.reduceat(credits, firsts), lengths[lengths > 0], axis=0)
        items = np.where((credits == most) & (most > 0), own.items[:, None], NO_REASON)
        reasons[lengths > 0] = np.maximum.reduceat(items, firsts)
        of_listed = self._of_items[listed]
        reasons[scores - of_listed <= of_listed - np.median(self._of_items)] = NO_REASON
        if self._of_own:
            places = self._places(listed)
            is_by_counts = own.events.times is None and self._signals.has_counts
            is_often = (own.counts if is_by_counts else own.basket_counts()) > 1
            reasons[places >= 0] = np.where(is_often, CHOSEN_OFTEN, CHOSEN_BEFORE)[
                places[places >= 0]
            ]
        return reasons
