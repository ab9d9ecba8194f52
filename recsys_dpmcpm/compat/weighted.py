"""Migrations of the weighted rankers that were fitted before model file 4.

They gave a user without input the most rated items, and EASE broke ties by that count. A subclass
of the same name keeps those answers, and becomes today's class when it is fitted again.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.io.archive import Archive
from recsys_dpmcpm.models import baselines, bpr, neighbours
from recsys_dpmcpm.models.third_party import implicit
from recsys_dpmcpm.models.weighted import WeightedRanker
from recsys_dpmcpm.recommending.likes import get_like_threshold
from recsys_dpmcpm.recommending.lists import Scores
from recsys_dpmcpm.recommending.query import Query

_EASE_TIE_BREAK = 1e-9


class _LegacyRanker(WeightedRanker):
    """Gives a user without input the most rated items, in place of the shared fallback."""

    def _score(self, query: Query) -> Scores:
        scores = super()._score(query)
        scores.values[scores.needs_fallback] = query.training.popularity(-np.inf)
        return Scores(scores.values)

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        self.__class__ = type(self).__bases__[-1]
        self._fit(ratings, rng)

    def _state(self) -> dict[str, Array]:
        return super()._state() | {"shares_fallback": np.array(False)}


class EASE(_LegacyRanker, baselines.EASE):
    def _score(self, query: Query) -> Scores:
        counts: Array = self._cached("counts", lambda: self._training_matrix().sum(axis=0))
        return Scores(baselines.EASE._score(self, query).values + _EASE_TIE_BREAK * counts)


class ALS(_LegacyRanker, implicit.ALS): ...


class BPR(_LegacyRanker, bpr.BPR): ...


class ItemKNN(_LegacyRanker, implicit.ItemKNN): ...


class RP3beta(_LegacyRanker, neighbours.RP3beta): ...


class UserKNN(_LegacyRanker, neighbours.UserKNN): ...


_LEGACY_CLASSES = {legacy.__bases__[-1]: legacy for legacy in _LegacyRanker.__subclasses__()}


def migrate_pickle(ranker: WeightedRanker) -> None:
    """Bring the attributes of a ranker that has just been unpickled up to date."""
    attributes = ranker.__dict__
    attributes.setdefault("input", "likes")
    if "ratings_" not in attributes:
        return
    if attributes.get("_level_weights") is None:
        attributes["_level_weights"] = _old_level_weights(type(ranker), attributes, ranker.ratings_)
    attributes.pop("_tie_break", None)
    if not attributes.pop("_shares_fallback", False):
        ranker.__class__ = _LEGACY_CLASSES.get(type(ranker), type(ranker))


def migrate_archive(ranker_class: type[WeightedRanker], archive: Archive) -> type[WeightedRanker]:
    """Bring the archive's state up to date in place, and return the class that restores it."""
    state = archive.groups.setdefault("state", {})
    if archive.version < 3:
        state["level_weights"] = _old_level_weights(ranker_class, archive.params, archive.ratings)
    is_legacy = archive.version < 4 or not state.get("shares_fallback", True)
    return _LEGACY_CLASSES[ranker_class] if is_legacy else ranker_class


def _old_level_weights(ranker_class: type, params: Mapping[str, Any], train: Ratings) -> Array:
    """Compute the levels' weights as rankers did up to model file 2, which did not store them."""
    levels = train.levels
    source = params.get("input", "likes")
    if source == "likes":
        weights = (levels >= get_like_threshold(train, params.get("like_at"))).astype(float)
    elif source == "rated":
        weights = np.ones(len(levels))
    else:
        positive_levels = levels if levels[0] > 0 else levels - levels[0] + 1
        weights = np.log1p(levels) if train.implicit else positive_levels
        weights = weights / weights[-1]
    return np.asarray(params["alpha"] * weights if ranker_class is implicit.ALS else weights)
