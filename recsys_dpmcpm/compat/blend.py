"""Migrations of a Blend that was fitted before model file 4, when it knew no baskets."""

from functools import cached_property

import numpy as np

from recsys_dpmcpm.arrays import Array, nearest_codes
from recsys_dpmcpm.data.interactions import Interactions
from recsys_dpmcpm.data.merging import Merged
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.io.archive import Archive
from recsys_dpmcpm.models.blend import model
from recsys_dpmcpm.models.blend.signals import Signals, compute_item_signals
from recsys_dpmcpm.models.blend.storage import read_exposure, read_graphs, to_arrays
from recsys_dpmcpm.models.blend.validation import AIMS
from recsys_dpmcpm.recommending.histories import Histories
from recsys_dpmcpm.recommending.likes import get_like_threshold
from recsys_dpmcpm.recommending.training_index import TrainingIndex

# A file of version 3 holds its weights without their names, in this order.
_PERSONAL_SIGNALS = (
    *("would-rate", "would-rate, of likes", "would-rate, recent"),
    *("item graph", "transitions, recent", "transitions, last"),
)


class _IndexWithoutBaskets(TrainingIndex):
    """Each pair is one event, at its first time, and ties keep the order of the rows."""

    @cached_property
    def histories(self) -> Histories:
        return self._sort(self.train, np.zeros(len(self.train), bool), self.train.n_users + 1)

    def merged_histories(self, merged: Merged) -> Histories:
        events = merged.events
        is_new_pair = np.bincount(events.pair_codes, ~merged.is_newer) == 0
        return self._sort(events.pairs, is_new_pair, events.n_users)

    def _sort(self, pairs: Interactions, is_new: Array, n_users: int) -> Histories:
        times = np.zeros(len(pairs)) if pairs.timestamps is None else pairs.timestamps
        order = np.lexsort((np.nan_to_num(times.astype(float), nan=-np.inf), is_new))
        users, items, counts = pairs.user_codes[order], pairs.item_codes[order], pairs.values[order]
        levels = nearest_codes(counts, self.train.levels)
        return Histories.from_arrays(users, n_users, pairs.n_items, items, levels, counts, None)


class Blend(model.Blend):
    """A Blend whose weights were learnt without baskets. It scores without them until a refit."""

    def _training_index(self) -> TrainingIndex:
        return self._cached("training index", lambda: _IndexWithoutBaskets(self.ratings_))

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        self.__class__ = model.Blend
        self._fit(ratings, rng)

    def _state(self) -> dict[str, Array]:
        return super()._state() | {"is_early": np.array(True)}


def migrate_pickle(blend: model.Blend) -> None:
    """Bring the attributes of a Blend that has just been unpickled up to date."""
    attributes = blend.__dict__
    is_legacy = attributes.pop("_is_early", False)
    if "_strangers_weights" in attributes:
        cold_weights = attributes.pop("_strangers_weights")
        attributes["_weights"] = {"new": attributes["_weights"], "cold": cold_weights}
        del attributes["_histories"]
        is_legacy = True
    if is_legacy:
        blend.__class__ = Blend


def migrate_archive(archive: Archive) -> type[model.Blend]:
    """Bring the archive's state up to date in place, and return the class that restores it."""
    if archive.version < 4:
        archive.groups["state"] = _state_from_version_3(archive) | {"is_early": np.array(True)}
    return Blend if archive.groups["state"].get("is_early") else model.Blend


def _state_from_version_3(archive: Archive) -> dict[str, Array]:
    """Convert the arrays of version 3, which stored neither the aim nor the item signals.

    Both are recomputed from the training data.
    """
    state, train = archive.groups["state"], archive.ratings
    is_like = train.levels >= get_like_threshold(train, archive.params["like_at"])
    item_signals, _ = compute_item_signals(train, Histories.from_ratings(train), is_like)
    signals = Signals(item_signals, read_exposure(state, train), read_graphs(state, train), is_like)
    names = [name for name in _PERSONAL_SIGNALS if name in signals.personal_names] + list(
        item_signals
    )
    new_weights, cold_weights = (
        dict(zip(names, row.tolist(), strict=True)) for row in state["blend"]
    )
    aim = archive.params["aim"]
    if aim == "auto":
        has_all_times = train.timestamps is not None and not np.isnan(train.timestamps).any()
        aim = "future" if has_all_times else "gaps"
    return to_arrays(signals, {"new": new_weights, "cold": cold_weights}) | {
        "aim": np.array(AIMS.index(aim))
    }
