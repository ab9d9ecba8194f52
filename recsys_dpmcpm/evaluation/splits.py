"""Ways to split ratings into training and test parts. A split depends on no model."""

from dataclasses import dataclass

import numpy as np

from recsys_dpmcpm.arrays import Array, group_starts
from recsys_dpmcpm.checks import check_choice, check_count, check_share
from recsys_dpmcpm.data.assemble import NAME_THE_TIMES
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.rows import pair_keys
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.masks import MECHANISMS, mask
from recsys_dpmcpm.randomness import derive_seed, generator


class Split:
    """`name` and `fraction` fill the mechanism and fraction columns of the results."""

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def n_repeats(self) -> int:
        return getattr(self, "repeats", 1)

    @property
    def test_fraction(self) -> float | None:
        return getattr(self, "fraction", None)

    def apply(self, ratings: Ratings, repeat: int, seed: int) -> tuple[Ratings, Ratings]:
        hidden = self._hidden(ratings, repeat, seed)
        if hidden.all() or not hidden.any():
            raise InputError(f"The {self.name} split leaves nothing to fit or nothing to test.")
        return ratings.take(~hidden), ratings.take(hidden)

    def _hidden(self, ratings: Ratings, repeat: int, seed: int) -> Array:
        raise NotImplementedError


def _random_ranks(ratings: Ratings, seed: int) -> Array:
    """A random order of the ratings that does not depend on the order of their rows."""
    ranks = np.empty(len(ratings), np.int64)
    ranks[np.argsort(pair_keys(ratings))] = generator(seed).permutation(len(ratings))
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

    def apply(self, ratings: Ratings, repeat: int, seed: int) -> tuple[Ratings, Ratings]:
        mechanism = self.mechanism.replace("holdout", "mcar")
        own_seed = derive_seed(seed, "mask", mechanism, self.fraction, repeat)
        return mask(ratings, self.fraction, mechanism, own_seed)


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

    def _hidden(self, ratings: Ratings, repeat: int, seed: int) -> Array:
        ranks = np.arange(len(ratings))
        if self.shuffle:
            ranks = _random_ranks(ratings, derive_seed(seed, "folds"))
        return ranks * self.folds // len(ratings) == repeat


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

    def _hidden(self, ratings: Ratings, repeat: int, seed: int) -> Array:
        order = np.lexsort((*self._priorities(ratings, repeat, seed), ratings.user_codes))
        starts, users = group_starts(ratings.user_codes, ratings.n_users), ratings.user_codes[order]
        hidden = np.empty(len(ratings), bool)
        among_first = np.arange(len(ratings)) - starts[users] < self.n
        hidden[order] = among_first & (np.diff(starts)[users] > self.n)
        return hidden

    def _priorities(self, ratings: Ratings, repeat: int, seed: int) -> tuple[Array, ...]:
        """Sort keys, of which the last counts most. A user's first `n` are hidden."""
        return (_random_ranks(ratings, derive_seed(seed, "leave-out", repeat)),)


@dataclass(frozen=True)
class Latest(LeaveOut):
    """The latest `n` ratings of each user who has more than `n`. Ties are broken at random."""

    repeats: int = 1

    @property
    def name(self) -> str:
        return f"latest-{self.n}"

    def _priorities(self, ratings: Ratings, repeat: int, seed: int) -> tuple[Array, ...]:
        return (*super()._priorities(ratings, repeat, seed), -_times(ratings))


def _times(ratings: Ratings) -> Array:
    if ratings.timestamps is None or np.isnan(ratings.timestamps).any():
        raise InputError(
            f"A split by time needs a timestamp on every rating of {ratings.name}."
            + (f" {NAME_THE_TIMES}" if ratings.timestamps is None else "")
        )
    return ratings.timestamps


@dataclass(frozen=True)
class ByTime(Split):
    """The latest `fraction` of all ratings. Ratings of the same moment stay together."""

    fraction: float = 0.2
    name = "time"

    def __post_init__(self) -> None:
        check_share("fraction", self.fraction)

    def _hidden(self, ratings: Ratings, repeat: int, seed: int) -> Array:
        times = _times(ratings)
        n_train = max(len(times) - round(self.fraction * len(times)), 1)
        return np.asarray(times > np.sort(times)[n_train - 1])


@dataclass(frozen=True)
class Given(Split):
    """Stands for data that comes as a training part and a test part."""

    name = "given"
