"""STAN (Garg et al., 2019), a session k-NN that heeds order and time, as a model to benchmark."""

from typing import Any, ClassVar

import numpy as np
from numba import njit
from scipy import sparse

import recsys_dpmcpm as rd


class STAN:
    """Each `*_decay` is the distance over which a weight falls to 1/e.

    `own_decay` counts clicks back from the session's end, `time_decay` is a share of the log's
    period between two sessions, and `neighbour_decay` counts a neighbour's clicks from the item
    that it shares with the session.
    """

    search_space: ClassVar[dict[str, Any]] = {
        "n_neighbours": {"low": 100, "high": 2000, "log": True},
        "own_decay": {"low": 0.5, "high": 10.0, "log": True},
        "time_decay": {"low": 0.05, "high": 5.0, "log": True},
        "neighbour_decay": {"low": 0.5, "high": 20.0, "log": True},
    }

    def __init__(
        self,
        n_neighbours: int = 500,
        own_decay: float = 2.0,
        time_decay: float = 0.5,
        neighbour_decay: float = 4.0,
    ) -> None:
        self.settings = (n_neighbours, own_decay, time_decay, neighbour_decay)

    def fit(self, ratings: rd.Ratings) -> None:
        clicks = ratings.to_frame(events=True).sort_values("timestamp", kind="stable")
        clicks["place"] = clicks.groupby("user").cumcount() + 1
        clicks = clicks.drop_duplicates(["user", "item"], keep="last")
        self.sessions = ratings.users
        codes = (
            self.sessions.get_indexer(clicks["user"]),
            ratings.items.get_indexer(clicks["item"]),
        )
        self.places = sparse.csr_array((clicks["place"], codes), (ratings.n_users, ratings.n_items))
        self.by_item = self.places.T.tocsr()
        ends = clicks.groupby("user")["timestamp"].max().reindex(self.sessions)
        self.ends = ((ends - ends.min()) / (ends.max() - ends.min())).to_numpy()

    def item_scores(self, users: np.ndarray) -> np.ndarray:
        scores = np.zeros((len(users), self.places.shape[1]))
        tables = [(each.indptr, each.indices, each.data) for each in (self.places, self.by_item)]
        _add_votes(scores, self.sessions.get_indexer(users), *tables, self.ends, *self.settings)
        return scores


@njit
def _row(table, row):
    starts, columns, places = table
    return columns[starts[row] : starts[row + 1]], places[starts[row] : starts[row + 1]]


@njit
def _add_votes(scores, sessions, by_session, by_item, ends, k, own_decay, time_decay, decay):
    """`scores` is (len(sessions), n_items). The two tables hold each click's place, as CSR."""
    lengths = np.diff(by_session[0])
    overlap = np.zeros(len(ends))
    anchor = np.zeros(len(ends))  # a neighbour's place for the latest item that it shares
    for row, session in enumerate(sessions):
        items, places = _row(by_session, session)
        found = []
        for at in np.argsort(-places):
            # The floor keeps a long session's first clicks from rounding to nothing.
            weight = max(np.exp((places[at] - places.max()) / own_decay), 1e-300)
            others, their_places = _row(by_item, items[at])
            for nth, other in enumerate(others):
                if other == session:
                    continue
                if overlap[other] == 0:
                    found.append(other)
                    anchor[other] = their_places[nth]
                overlap[other] += weight
        neighbours = np.array(found)
        similarity = overlap[neighbours] / np.sqrt(lengths[neighbours] * len(items))
        similarity *= np.exp(-np.abs(ends[neighbours] - ends[session]) / time_decay)
        overlap[neighbours] = 0
        for at in np.argsort(-similarity)[:k]:
            voted, their_places = _row(by_session, neighbours[at])
            for nth, item in enumerate(voted):
                distance = abs(their_places[nth] - anchor[neighbours[at]])
                scores[row, item] += similarity[at] * np.exp(-distance / decay)
