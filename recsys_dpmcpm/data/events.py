"""The table of events that `Ratings` stores, and the user-item pairs that are derived from it."""

import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, gather_groups, group_starts
from recsys_dpmcpm.data.interactions import Interactions, has_repeated_pairs, pair_keys


class EventKinds(NamedTuple):
    """How a log's kinds of event, such as views and purchases, were weighted when it was read."""

    weights: dict[str, float]  # a kind that is not listed was skipped
    column: str | None  # the name of the column that held them, if the table had a header


class _Grouping(NamedTuple):
    pairs: Interactions
    pair_codes: Array


@dataclass(frozen=True, eq=False, repr=False)
class Events(Interactions):
    """One row for each event, in the order of the source. A rating is one event.

    In a log, which is `implicit`, the values are counts and a pair may have many events.
    """

    implicit: bool = False
    kinds: EventKinds | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, which makes the arrays read-only and leaves out the cache.
        return Events, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def has_repeats(self) -> bool:
        """Whether this is a log in which some pair has several events."""
        return self._grouping is not None

    @property
    def pairs(self) -> Interactions:
        """One row for each pair, in order of appearance, with its total count and first time."""
        if self._grouping is None:
            return self
        return replace(self._grouping.pairs, users=self.users, items=self.items)

    @property
    def pair_codes(self) -> Array:
        """Each event's row in `pairs`. (n_events,)"""
        if self._grouping is None:
            return np.arange(len(self), dtype=np.int32)
        return self._grouping.pair_codes

    @cached_property
    def _grouping(self) -> _Grouping | None:
        if not self.implicit or not has_repeated_pairs(self):
            return None
        pair_codes = pd.factorize(pair_keys(self))[0].astype(np.int32)
        pair_codes.flags.writeable = False
        # The codes are in order of appearance, so a pair's first event raises their maximum.
        is_first = np.append(True, np.diff(np.maximum.accumulate(pair_codes)) > 0)
        totals, level_codes = np.unique(np.bincount(pair_codes, self.values), return_inverse=True)
        first_times = None
        if self.timestamps is not None:
            first_times = pd.Series(self.timestamps).groupby(pair_codes).min().to_numpy()
        user_codes, item_codes = self.user_codes[is_first], self.item_codes[is_first]
        pairs = Interactions(
            self.users, self.items, totals, user_codes, item_codes, level_codes, first_times
        )
        return _Grouping(pairs, pair_codes)

    def take_pairs(self, rows: Array) -> Self:
        """Select the events of the pairs that a mask or positions pick from `pairs`."""
        if not self.has_repeats:
            return self.take(rows)
        n_pairs = len(self.pairs)
        positions = np.arange(n_pairs)[rows]
        if (np.diff(positions) > 0).all():  # the events can keep their order
            is_selected = np.zeros(n_pairs, bool)
            is_selected[positions] = True
            return self.take(is_selected[self.pair_codes])
        by_pair = np.argsort(self.pair_codes, kind="stable")
        selected = gather_groups(group_starts(self.pair_codes, n_pairs), positions)[1]
        return self.take(by_pair[selected])

    def with_ids(self, users: pd.Index, items: pd.Index) -> Self:
        """Return these events under other ids for the same codes, without grouping them again."""
        relabelled = copy.copy(self)
        vars(relabelled).update(vars(self), users=users, items=items)
        return relabelled

    def aggregates_to(self, table: Interactions) -> bool:
        """Whether the rows of `table` are these events' pairs."""
        pairs = self.pairs

        def is_equal(name: str) -> bool:
            pair_column, table_column = getattr(pairs, name), getattr(table, name)
            if pair_column is None or table_column is None or pair_column is table_column:
                return pair_column is table_column
            return np.array_equal(pair_column, table_column, equal_nan=True)

        if not all(map(is_equal, ("user_codes", "item_codes", "timestamps"))):
            return False
        if is_equal("levels") and is_equal("level_codes"):
            return True
        return self.has_repeats and is_equal("values")  # a subset keeps the full log's levels
