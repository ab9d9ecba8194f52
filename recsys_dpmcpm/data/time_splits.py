"""The splits by time, and a given split, whose validation part may go by time too."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count, check_positive, check_share, warn
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import (
    VALIDATION,
    LeaveOut,
    Masked,
    Split,
    Table,
    dated_events,
    percent,
)
from recsys_dpmcpm.data.timestamps import (
    describe_times,
    is_dated,
    period_of,
    seconds_per_unit,
    time_text,
)
from recsys_dpmcpm.errors import InputError

_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}


@dataclass(frozen=True)
class Latest(LeaveOut):
    """The latest `n` events of each user who has more than `n`. Ties are broken at random."""

    repeats: int = 1
    aim = "next"
    _cuts_events = True

    @property
    def name(self) -> str:
        return f"latest-{self.n}"

    def describe(self, unit: str) -> str:
        return f"the latest {self.n} of each user's {unit}, with ties in time broken at random"

    def _sort_keys(self, ratings: Table, repeat: int, seed: int) -> tuple[Array, ...]:
        return (*super()._sort_keys(ratings, repeat, seed), -np.asarray(ratings.timestamps))


@dataclass(frozen=True)
class LastBasket(Split):
    """All the events at each user's latest time, unless they came only once."""

    name = "last-basket"
    aim = "next"
    _cuts_events = True

    def describe(self, unit: str) -> str:
        return f"each returning user's last basket, which is all their {unit} at their latest time"

    def _hidden(self, ratings: Table, repeat: int, seed: int) -> Array:
        times = np.asarray(ratings.timestamps)
        first, last = np.full(ratings.n_users, times.max()), np.full(ratings.n_users, times.min())
        np.minimum.at(first, ratings.user_codes, times)
        np.maximum.at(last, ratings.user_codes, times)
        return np.asarray((times == last[ratings.user_codes]) & (first < last)[ratings.user_codes])


@dataclass(frozen=True)
class ByTime(Split):
    """The latest `fraction` of all events. Those of the same moment stay together."""

    fraction: float = 0.2
    name = "time"
    aim = "future"
    _cuts_events = True

    def __post_init__(self) -> None:
        check_share("fraction", self.fraction)

    def describe(self, unit: str) -> str:
        return f"the latest {percent(self.fraction)} of all the {unit}"

    def _hidden(self, ratings: Table, repeat: int, seed: int) -> Array:
        times = np.asarray(ratings.timestamps)
        n_train = max(len(times) - round(self.fraction * len(times)), 1)
        return np.asarray(times > np.sort(times)[n_train - 1])


@dataclass(frozen=True)
class Rolling(Split):
    """The last few `windows` of one `period` each, oldest first, with all that came before each.

    A period is a number in the times' own unit, or a length of time such as "7d".
    """

    windows: int = 4
    period: str | float | timedelta = "7d"
    name = "rolling"
    aim = "future"
    _cuts_events = True

    def __post_init__(self) -> None:
        check_count("windows", self.windows)
        self._length(1.0)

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
        events = dated_events(ratings)
        times = np.asarray(events.timestamps)
        now, unit = period_of(times).now, seconds_per_unit(times)
        length = self._length(unit or 1.0)
        start = now - (self.windows - repeat) * length
        is_last = repeat == self.windows - 1
        is_used = times <= (now if is_last else start + length)
        if is_last and not is_used.all():
            warn(
                f"The last window ends at {time_text(now, unit)}. It leaves out "
                f"{int((~is_used).sum()):,} row(s) of {ratings.name} that come after a long pause."
            )
        is_hidden = times[is_used] > start
        if is_hidden.all() or not is_hidden.any():
            lack = (
                "Nothing happened in"
                if is_used.any() and not is_hidden.any()
                else "No data comes before"
            )
            raise InputError(
                f"{lack} the window of {self.period} from {time_text(start, unit)}. The times of "
                f"{ratings.name} run from {describe_times(times)}, so choose other windows or "
                "another period."
            )
        return self._cut(
            ratings, events if is_used.all() else events.take(is_used), is_hidden, include_seen
        )

    def _length(self, seconds_per_unit: float) -> float:
        if isinstance(self.period, timedelta):
            return check_positive("period", self.period.total_seconds()) / seconds_per_unit
        if not isinstance(self.period, str):
            return check_positive("period", self.period)
        found = re.fullmatch(r"(\d+(?:\.\d+)?) ?(s|min|h|d|w)?", self.period.strip().lower())
        if not found:
            raise InputError(
                "period takes a number with one of the units s, min, h, d and w, such as 7d, or a "
                f"bare number in the times' own unit; got {self.period!r}."
            )
        count = check_positive("period", float(found[1]))
        return count * _SECONDS[found[2]] / seconds_per_unit if found[2] else count


@dataclass(frozen=True)
class Given(Split):
    """Stands for data that comes as a training part and a test part."""

    name = "given"

    def describe(self, unit: str) -> str:
        return f"the {unit} of a given test part"

    def validation(self, train: Ratings, test: Ratings | None) -> Split:
        """By time if the test part comes later than the training part, overall or user by user."""
        if test is None or not (is_dated(train.timestamps) and is_dated(test.timestamps)):
            return Masked("holdout", VALIDATION)
        earlier, later = dated_events(train), dated_events(test).pairs
        before, after = np.asarray(earlier.timestamps), np.asarray(later.timestamps)
        if np.ptp(before):
            if after.min() >= before.max():
                return ByTime(VALIDATION)
            last_seen = np.full(train.n_users + 1, -np.inf)  # the last place is for a new user
            np.maximum.at(last_seen, earlier.user_codes, before)
            own = last_seen[find_codes(test.users, train.users)[later.user_codes]]
            if np.isfinite(own).any() and (after >= own).all():
                return Latest(int(np.median(np.unique(later.user_codes, return_counts=True)[1])))
        return Masked("holdout", VALIDATION)
