"""The temporal splitters, and `Given`, whose validation split may be temporal too."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count, check_positive, check_share, warn
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import (
    VALIDATION_FRACTION,
    LeaveOut,
    Masked,
    Split,
    Table,
    format_percent,
    select_dated_events,
)
from recsys_dpmcpm.data.timestamps import (
    describe_times,
    estimate_period,
    format_time,
    is_dated,
    seconds_per_unit,
)
from recsys_dpmcpm.errors import InputError

_SECONDS_PER_UNIT = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


@dataclass(frozen=True)
class Latest(LeaveOut):
    """Holds out the latest `n` events of each user with more than `n`. Ties break at random."""

    repeats: int = 1
    aim = "next"
    _splits_events = True

    @property
    def name(self) -> str:
        return f"latest-{self.n}"

    def describe(self, unit: str) -> str:
        return f"the latest {self.n} of each user's {unit}, with ties in time broken at random"

    def _sort_keys(self, ratings: Table, repeat: int, seed: int) -> tuple[Array, ...]:
        return (*super()._sort_keys(ratings, repeat, seed), -np.asarray(ratings.timestamps))


@dataclass(frozen=True)
class LastBasket(Split):
    """Holds out all the events at each user's latest time, if the user has an earlier one."""

    name = "last-basket"
    aim = "next"
    _splits_events = True

    def describe(self, unit: str) -> str:
        return f"each returning user's last basket, which is all their {unit} at their latest time"

    def _test_mask(self, ratings: Table, repeat: int, seed: int) -> Array:
        times = np.asarray(ratings.timestamps)
        first, last = np.full(ratings.n_users, times.max()), np.full(ratings.n_users, times.min())
        np.minimum.at(first, ratings.user_codes, times)
        np.maximum.at(last, ratings.user_codes, times)
        return np.asarray((times == last[ratings.user_codes]) & (first < last)[ratings.user_codes])


@dataclass(frozen=True)
class ByTime(Split):
    """Holds out the latest `fraction` of all events. Events with the same time stay together."""

    fraction: float = 0.2
    name = "time"
    aim = "future"
    _splits_events = True

    def __post_init__(self) -> None:
        check_share("fraction", self.fraction)

    def describe(self, unit: str) -> str:
        return f"the latest {format_percent(self.fraction)} of all the {unit}"

    def _test_mask(self, ratings: Table, repeat: int, seed: int) -> Array:
        times = np.asarray(ratings.timestamps)
        n_train = max(len(times) - round(self.fraction * len(times)), 1)
        return np.asarray(times > np.sort(times)[n_train - 1])


@dataclass(frozen=True)
class Rolling(Split):
    """Holds out each of the last `windows` periods, oldest first, and trains on all before it.

    A `period` is a number in the times' own unit, or a length of time such as "7d".
    """

    windows: int = 4
    period: str | float | timedelta = "7d"
    name = "rolling"
    aim = "future"
    _splits_events = True

    def __post_init__(self) -> None:
        check_count("windows", self.windows)
        self._window_length(1.0)  # validates the period

    @property
    def n_repeats(self) -> int:
        return self.windows

    def describe(self, unit: str) -> str:
        return (
            f"the {unit} of each of the last {self.windows} periods of {self.period} in turn, with "
            "a fit to all that came before it"
        )

    def validation(self, train: Ratings, test: Ratings | None) -> Split:
        return replace(self, windows=1)

    def apply(
        self, ratings: Ratings, repeat: int, seed: int, include_seen: bool = False
    ) -> tuple[Ratings, Ratings]:
        events = select_dated_events(ratings)
        times = np.asarray(events.timestamps)
        now, unit = estimate_period(times).now, seconds_per_unit(times)
        length = self._window_length(unit or 1.0)
        start = now - (self.windows - repeat) * length
        is_last = repeat == self.windows - 1
        is_used = times <= (now if is_last else start + length)
        if is_last and not is_used.all():
            warn(
                f"The last window ends at {format_time(now, unit)}. It leaves out "
                f"{int((~is_used).sum()):,} row(s) of {ratings.name} that come after a long pause."
            )
        test_mask = times[is_used] > start
        if test_mask.all() or not test_mask.any():
            is_empty = is_used.any() and not test_mask.any()
            problem = "Nothing happened in" if is_empty else "No data comes before"
            raise InputError(
                f"{problem} the window of {self.period} from {format_time(start, unit)}. The "
                f"times of {ratings.name} run from {describe_times(times)}, so choose other "
                "windows or another period."
            )
        if not is_used.all():
            events = events.take(is_used)
        return self._split_events(ratings, events, test_mask, include_seen)

    def _window_length(self, seconds_per_unit: float) -> float:
        """Return the length of `period` in the unit of the timestamps."""
        if isinstance(self.period, timedelta):
            return check_positive("period", self.period.total_seconds()) / seconds_per_unit
        if not isinstance(self.period, str):
            return check_positive("period", self.period)
        match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|min|h|d|w)?", self.period.strip().lower())
        if not match:
            raise InputError(
                "period takes a number with one of the units s, min, h, d and w, such as 7d, or a "
                f"bare number in the times' own unit; got {self.period!r}."
            )
        count = check_positive("period", float(match[1]))
        return count * _SECONDS_PER_UNIT[match[2]] / seconds_per_unit if match[2] else count


@dataclass(frozen=True)
class Given(Split):
    """A predefined split, for data that comes as a training part and a test part."""

    name = "given"

    def describe(self, unit: str) -> str:
        return f"the {unit} of a given test part"

    def validation(self, train: Ratings, test: Ratings | None) -> Split:
        """Return a temporal splitter if the test part comes later, overall or for each user."""
        if test is None or not (is_dated(train.timestamps) and is_dated(test.timestamps)):
            return Masked("holdout", VALIDATION_FRACTION)
        train_events, test_pairs = select_dated_events(train), select_dated_events(test).pairs
        train_times, test_times = (
            np.asarray(train_events.timestamps),
            np.asarray(test_pairs.timestamps),
        )
        if np.ptp(train_times):
            if test_times.min() >= train_times.max():
                return ByTime(VALIDATION_FRACTION)
            last_seen = np.full(train.n_users + 1, -np.inf)  # the last entry is for new users
            np.maximum.at(last_seen, train_events.user_codes, train_times)
            user_last_seen = last_seen[find_codes(test.users, train.users)[test_pairs.user_codes]]
            if np.isfinite(user_last_seen).any() and (test_times >= user_last_seen).all():
                n_test_by_user = np.unique(test_pairs.user_codes, return_counts=True)[1]
                return Latest(int(np.median(n_test_by_user)))
        return Masked("holdout", VALIDATION_FRACTION)
