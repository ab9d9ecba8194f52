"""The base class of the splitters, which divide data into train and test, and the random ones."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar

import numpy as np

from recsys_dpmcpm.arrays import Array, count_codes, group_starts
from recsys_dpmcpm.checks import check_choice, check_count, check_share
from recsys_dpmcpm.data.events import Events
from recsys_dpmcpm.data.interactions import isin_pairs, pair_keys
from recsys_dpmcpm.data.masks import MECHANISMS, sample_test_mask
from recsys_dpmcpm.data.ratings import Ratings, with_events
from recsys_dpmcpm.data.tables.assemble import TIMESTAMP_HINT
from recsys_dpmcpm.data.timestamps import (
    estimate_period,
    is_dated,
)
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.randomness import derive_seed, make_rng

Table = Ratings | Events  # a random split divides pairs, and a temporal split divides events

VALIDATION_FRACTION = 0.15  # the fraction of the training ratings that tuning holds out


class Split:
    """The base class of splitters, like scikit-learn's cross-validators.

    A subclass defines `_test_mask`. `name` and `test_fraction` fill the mechanism and fraction
    columns of the results.
    """

    aim: ClassVar[str] = "gaps"  # the task it tests: "gaps" (random holdout), "next" or "future"
    _splits_events: ClassVar[bool] = False  # a log's repeats may fall on both sides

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
        return self._splits_events

    def describe(self, unit: str) -> str:
        """Describe in words what is held out. `unit` is "ratings", "events" or "pairs"."""
        raise NotImplementedError

    def apply(
        self, ratings: Ratings, repeat: int, seed: int, include_seen: bool = False
    ) -> tuple[Ratings, Ratings]:
        """Return the training and test parts of the split numbered `repeat`.

        With `include_seen`, the test part keeps the pairs that the training part has too.
        """
        if self._splits_events:
            events = select_dated_events(ratings)
            return self._split_events(
                ratings, events, self._test_mask(events, repeat, seed), include_seen
            )
        test_mask = self._test_mask(ratings, repeat, seed)
        return self._finalise(ratings.take(~test_mask), ratings.take(test_mask))

    def _split_events(
        self, ratings: Ratings, events: Events, test_mask: Array, include_seen: bool
    ) -> tuple[Ratings, Ratings]:
        """Divide `events`, which are some or all of those of `ratings`, by `test_mask`."""
        train = with_events(ratings, events.take(~test_mask))
        test = with_events(ratings, events.take(test_mask))
        if ratings.events.has_repeats and not include_seen:
            test = drop_seen_pairs(test, train)
        return self._finalise(train, test)

    def _finalise(self, train: Ratings, test: Ratings) -> tuple[Ratings, Ratings]:
        """Check that neither part is empty, and limit a log's levels to its training counts."""
        if not len(train) or not len(test):
            raise InputError(f"The {self.name} split leaves nothing to fit or nothing to test.")
        if train.implicit:
            # A log's levels are its counts, and those of the test part must not leak to the model.
            levels, level_codes = np.unique(train.events.values, return_inverse=True)
            events = replace(train.events, levels=levels, level_codes=level_codes)
            train = with_events(train, events)
        return train, test

    def validation(self, train: Ratings, test: Ratings | None) -> "Split":
        """Return a splitter for the training part that poses the same task as this one."""
        return self

    def _test_mask(self, ratings: Table, repeat: int, seed: int) -> Array:
        """Return a boolean mask of the rows that are held out."""
        raise NotImplementedError


def format_percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def select_dated_events(ratings: Ratings) -> Events:
    """Return the events whose time is neither missing nor an outlier. Readers warn of the rest."""
    events, times = ratings.events, ratings.events.timestamps
    if times is None or not is_dated(times):
        raise InputError(
            f"A split by time needs a timestamp on every rating of {ratings.name}."
            + (f" {TIMESTAMP_HINT}" if times is None else " Over half of its times are missing.")
        )
    is_kept = estimate_period(times).contains(times)
    return events if is_kept.all() else events.take(is_kept)


def drop_seen_pairs(test: Ratings, train: Ratings) -> Ratings:
    """Drop from a log's test part the pairs that are also in its training part."""
    is_seen = isin_pairs(test, train)
    if len(test) and is_seen.all():
        raise InputError(
            "Every test pair is in the training part too, which leaves nothing to test. To score "
            "such repeats, set include_seen (--include-seen)."
        )
    return test.take(~is_seen)


def random_ranks(ratings: Table, seed: int) -> Array:
    """Give each row a random rank that does not depend on the order of the rows."""
    ranks = np.empty(len(ratings), np.int64)
    times = () if ratings.timestamps is None or not ratings.implicit else (ratings.timestamps,)
    ranks[np.lexsort((*times, pair_keys(ratings)))] = make_rng(seed).permutation(len(ratings))
    return ranks


@dataclass(frozen=True)
class Masked(Split):
    """A holdout by one of the paper's masking mechanisms. "holdout" is another name for "mcar"."""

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
        dependence = {"mar": "depends on another of the user's", "mnar": "rises with the rating"}
        share = f"{format_percent(self.fraction)} of the {unit}"
        if self.mechanism in dependence:
            acronym = self.mechanism.upper()
            return f"{share}, each with a chance that {dependence[self.mechanism]} ({acronym})"
        return f"a random {share}"

    def validation(self, train: Ratings, test: Ratings | None) -> Split:
        return replace(self, fraction=VALIDATION_FRACTION)

    def _test_mask(self, ratings: Table, repeat: int, seed: int) -> Array:
        mechanism = self.mechanism.replace("holdout", "mcar")
        assert isinstance(ratings, Ratings)
        mask_seed = derive_seed(seed, "mask", mechanism, self.fraction, repeat)
        return sample_test_mask(ratings, self.fraction, mechanism, mask_seed)


@dataclass(frozen=True)
class KFold(Split):
    """Random folds or, unshuffled, consecutive blocks of rows, as ml-100k's u1 to u5 are."""

    folds: int = 5
    shuffle: bool = True

    def __post_init__(self) -> None:
        check_count("folds", self.folds, min_value=2)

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
        adjective = "random" if self.shuffle else "official"
        return f"each of {self.folds} {adjective} folds of the {unit} in turn"

    def validation(self, train: Ratings, test: Ratings | None) -> Split:
        return Masked("holdout", VALIDATION_FRACTION)

    def _test_mask(self, ratings: Table, repeat: int, seed: int) -> Array:
        ranks = np.arange(len(ratings))
        if self.shuffle:
            ranks = random_ranks(ratings, derive_seed(seed, "folds"))
        return ranks * self.folds // len(ratings) == repeat


def _mask_first_per_user(ratings: Table, quotas: Array, *keys: Array) -> Array:
    """Mark each user's first `quotas[user]` rows by `keys`, of which the last is the primary."""
    order = np.lexsort((*keys, ratings.user_codes))
    users = ratings.user_codes[order]
    ranks = np.arange(len(ratings)) - group_starts(users, ratings.n_users)[users]
    mask = np.empty(len(ratings), bool)
    mask[order] = ranks < quotas[users]
    return mask


@dataclass(frozen=True)
class PerUser(Split):
    """Holds out a random `fraction` of each user's ratings, rounded up, but never all of them."""

    fraction: float = 0.2
    repeats: int = 5
    name = "per-user"

    def __post_init__(self) -> None:
        check_share("fraction", self.fraction)
        check_count("repeats", self.repeats)

    def describe(self, unit: str) -> str:
        return f"a random {format_percent(self.fraction)} of each user's {unit}"

    def _test_mask(self, ratings: Table, repeat: int, seed: int) -> Array:
        counts = count_codes(ratings.user_codes, ratings.n_users)
        # In floating point 0.2 * 15 is above 3, which would round up to 4.
        share = Fraction(float(self.fraction)).limit_denominator()
        quotas = np.minimum(-(-counts * share.numerator // share.denominator), counts - 1)
        ranks = random_ranks(ratings, derive_seed(seed, "per-user", repeat))
        return _mask_first_per_user(ratings, quotas, ranks)


@dataclass(frozen=True)
class LeaveOut(Split):
    """Holds out `n` random ratings of each user who has more than `n`."""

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

    def _test_mask(self, ratings: Table, repeat: int, seed: int) -> Array:
        quotas = self.n * (count_codes(ratings.user_codes, ratings.n_users) > self.n)
        return _mask_first_per_user(ratings, quotas, *self._sort_keys(ratings, repeat, seed))

    def _sort_keys(self, ratings: Table, repeat: int, seed: int) -> tuple[Array, ...]:
        return (random_ranks(ratings, derive_seed(seed, "leave-out", repeat)),)
