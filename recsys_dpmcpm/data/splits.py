"""What every split into training and test parts shares, and the random splits."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar

import numpy as np

from recsys_dpmcpm.arrays import Array, count_codes, group_starts
from recsys_dpmcpm.checks import check_choice, check_count, check_share
from recsys_dpmcpm.data.events import Events
from recsys_dpmcpm.data.masks import MECHANISMS, hidden_rows
from recsys_dpmcpm.data.ratings import Ratings, with_events
from recsys_dpmcpm.data.rows import is_in, pair_keys
from recsys_dpmcpm.data.tables.assemble import NAME_THE_TIMES
from recsys_dpmcpm.data.timestamps import (
    is_dated,
    period_of,
)
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.randomness import derive_seed, generator

Table = Ratings | Events  # a random split divides pairs, and a temporal split divides events

VALIDATION = 0.15  # of the training ratings, where tuning holds out random ones


class Split:
    """`name` and `fraction` fill the mechanism and fraction columns of the results."""

    aim: ClassVar[str] = "gaps"  # what a list must find to do well on it
    _cuts_events: ClassVar[bool] = False  # a log's repeats may fall on both sides

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def n_repeats(self) -> int:
        return getattr(self, "repeats", 1)

    @property
    def test_fraction(self) -> float | None:
        return getattr(self, "fraction", None)

    @property
    def is_by_time(self) -> bool:
        return self._cuts_events

    def describe(self, unit: str) -> str:
        """What is held out, in words. `unit` is "ratings", "events" or "pairs"."""
        raise NotImplementedError

    def apply(
        self, ratings: Ratings, repeat: int, seed: int, include_seen: bool = False
    ) -> tuple[Ratings, Ratings]:
        """With `include_seen`, the test part keeps the pairs that the training part has too."""
        if self._cuts_events:
            events = dated_events(ratings)
            return self._cut(ratings, events, self._hidden(events, repeat, seed), include_seen)
        hidden = self._hidden(ratings, repeat, seed)
        return self._finish(ratings.take(~hidden), ratings.take(hidden))

    def _cut(
        self, ratings: Ratings, events: Events, hidden: Array, include_seen: bool
    ) -> tuple[Ratings, Ratings]:
        """Divide `events`, which are some or all of those of `ratings`, by the mask `hidden`."""
        train = with_events(ratings, events.take(~hidden))
        test = with_events(ratings, events.take(hidden))
        if ratings.events.has_repeats and not include_seen:
            test = without_seen(test, train)
        return self._finish(train, test)

    def _finish(self, train: Ratings, test: Ratings) -> tuple[Ratings, Ratings]:
        if not len(train) or not len(test):
            raise InputError(f"The {self.name} split leaves nothing to fit or nothing to test.")
        if train.implicit:
            # A log's levels are its counts, and those of the test part are not the model's to see.
            levels, level_codes = np.unique(train.events.values, return_inverse=True)
            events = replace(train.events, levels=levels, level_codes=level_codes)
            train = with_events(train, events)
        return train, test

    def validation(self, train: Ratings, test: Ratings | None) -> "Split":
        """A split of the training part that asks the same question as this one."""
        return self

    def _hidden(self, ratings: Table, repeat: int, seed: int) -> Array:
        raise NotImplementedError


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def dated_events(ratings: Ratings) -> Events:
    """Return the events, less those whose time is missing or an outlier, of which readers warn."""
    events, times = ratings.events, ratings.events.timestamps
    if times is None or not is_dated(times):
        raise InputError(
            f"A split by time needs a timestamp on every rating of {ratings.name}."
            + (f" {NAME_THE_TIMES}" if times is None else " Over half of its times are missing.")
        )
    is_kept = period_of(times).holds(times)
    return events if is_kept.all() else events.take(is_kept)


def without_seen(test: Ratings, train: Ratings) -> Ratings:
    """A log's test part, less the pairs that its users had already."""
    is_seen = is_in(test, train)
    if len(test) and is_seen.all():
        raise InputError(
            "Every test pair is in the training part too, which leaves nothing to test. To score "
            "such repeats, set include_seen (--include-seen)."
        )
    return test.take(~is_seen)


def random_ranks(ratings: Table, seed: int) -> Array:
    """A random order of the ratings that does not depend on the order of their rows."""
    ranks = np.empty(len(ratings), np.int64)
    times = () if ratings.timestamps is None or not ratings.implicit else (ratings.timestamps,)
    ranks[np.lexsort((*times, pair_keys(ratings)))] = generator(seed).permutation(len(ratings))
    return ranks


@dataclass(frozen=True)
class Masked(Split):
    """One of the paper's masks. "holdout" is "mcar" under its usual name."""

    mechanism: str = "mcar"
    fraction: float = 0.4
    repeats: int = 5

    def __post_init__(self) -> None:
        check_choice("mechanism", self.mechanism, ("holdout", *MECHANISMS))
        check_share("fraction", self.fraction)
        check_count("repeats", self.repeats)

    @property
    def name(self) -> str:
        return self.mechanism

    def describe(self, unit: str) -> str:
        how = {"mar": "depends on another of the user's", "mnar": "rises with the rating"}
        share = f"{percent(self.fraction)} of the {unit}"
        if self.mechanism in how:
            return (
                f"{share}, each with a chance that {how[self.mechanism]} ({self.mechanism.upper()})"
            )
        return f"a random {share}"

    def validation(self, train: Ratings, test: Ratings | None) -> Split:
        return replace(self, fraction=VALIDATION)

    def _hidden(self, ratings: Table, repeat: int, seed: int) -> Array:
        mechanism = self.mechanism.replace("holdout", "mcar")
        assert isinstance(ratings, Ratings)
        own_seed = derive_seed(seed, "mask", mechanism, self.fraction, repeat)
        return hidden_rows(ratings, self.fraction, mechanism, own_seed)


@dataclass(frozen=True)
class KFold(Split):
    """Random folds or, unshuffled, consecutive blocks of rows, as ml-100k's u1 to u5 are."""

    folds: int = 5
    shuffle: bool = True

    def __post_init__(self) -> None:
        check_count("folds", self.folds, least=2)

    @property
    def name(self) -> str:
        return "kfold" if self.shuffle else "given"

    @property
    def n_repeats(self) -> int:
        return self.folds

    @property
    def test_fraction(self) -> float:
        return 1 / self.folds

    def describe(self, unit: str) -> str:
        kind = "random" if self.shuffle else "official"
        return f"each of {self.folds} {kind} folds of the {unit} in turn"

    def validation(self, train: Ratings, test: Ratings | None) -> Split:
        return Masked("holdout", VALIDATION)

    def _hidden(self, ratings: Table, repeat: int, seed: int) -> Array:
        ranks = np.arange(len(ratings))
        if self.shuffle:
            ranks = random_ranks(ratings, derive_seed(seed, "folds"))
        return ranks * self.folds // len(ratings) == repeat


def _first_of_each_user(ratings: Table, quotas: Array, *keys: Array) -> Array:
    """Marks each user's first `quotas[user]` ratings by the sort keys, the last counting most."""
    order = np.lexsort((*keys, ratings.user_codes))
    users = ratings.user_codes[order]
    places = np.arange(len(ratings)) - group_starts(users, ratings.n_users)[users]
    marked = np.empty(len(ratings), bool)
    marked[order] = places < quotas[users]
    return marked


@dataclass(frozen=True)
class PerUser(Split):
    """A random `fraction` of each user's ratings, rounded up, but never all of them."""

    fraction: float = 0.2
    repeats: int = 5
    name = "per-user"

    def __post_init__(self) -> None:
        check_share("fraction", self.fraction)
        check_count("repeats", self.repeats)

    def describe(self, unit: str) -> str:
        return f"a random {percent(self.fraction)} of each user's {unit}"

    def _hidden(self, ratings: Table, repeat: int, seed: int) -> Array:
        counts = count_codes(ratings.user_codes, ratings.n_users)
        # In floating point 0.2 * 15 is above 3, which would round up to 4.
        share = Fraction(float(self.fraction)).limit_denominator()
        quotas = np.minimum(-(-counts * share.numerator // share.denominator), counts - 1)
        ranks = random_ranks(ratings, derive_seed(seed, "per-user", repeat))
        return _first_of_each_user(ratings, quotas, ranks)


@dataclass(frozen=True)
class LeaveOut(Split):
    """`n` random ratings of each user who has more than `n`."""

    n: int = 1
    repeats: int = 5

    def __post_init__(self) -> None:
        check_count("n", self.n)
        check_count("repeats", self.repeats)

    @property
    def name(self) -> str:
        return f"leave-{self.n}-out"

    def describe(self, unit: str) -> str:
        return f"{self.n} of each user's {unit}, at random"

    def _hidden(self, ratings: Table, repeat: int, seed: int) -> Array:
        quotas = self.n * (count_codes(ratings.user_codes, ratings.n_users) > self.n)
        return _first_of_each_user(ratings, quotas, *self._sort_keys(ratings, repeat, seed))

    def _sort_keys(self, ratings: Table, repeat: int, seed: int) -> tuple[Array, ...]:
        return (random_ranks(ratings, derive_seed(seed, "leave-out", repeat)),)
