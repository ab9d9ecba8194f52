"""`saved:PATH`: lists or predictions that were made elsewhere, from a benchmark's exported splits.

The files are read where the benchmark starts, so its workers need no shared disk.
"""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.benchmarking.experiment import SAVED
from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.interpreting import ids_of, numbers_of
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.plain import HeaderRule
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.evaluation.metrics import training_counts
from recsys_dpmcpm.evaluation.ranking import ListRules, targets
from recsys_dpmcpm.io.reading.opening import open_table
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.recommending.liking import liking_level
from recsys_dpmcpm.recommending.lists import Scores
from recsys_dpmcpm.recommending.query import Query

_NUMBERS = ("rank", "score", "prediction")
_MOST_SEEN = (
    0.001  # of a file's rows; lists for another leave-one-out split have several times that
)
_MOST_LACKING = 0.5  # of the users


class Saved(Model):
    """`table` has the columns user and item, and some of `_NUMBERS` and of the p_LEVEL."""

    def __init__(self, source: str, table: pd.DataFrame) -> None:
        self.source = source
        self.table = table

    def __repr__(self, *_: Any) -> str:
        return self.source

    def check(self, train: Ratings, test: Ratings, rules: ListRules) -> None:
        """Refuse a file that was made for another split, and count what it lacks."""
        raise NotImplementedError

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        pass

    def _keys(self, known: Ratings) -> Array:
        """A number for each row's pair, as `_pair_keys` gives it."""
        users = find_codes(self.table["user"], known.users)
        return _pair_keys(users, find_codes(self.table["item"], known.items), known)

    def _refuse(self, cause: str) -> DataError:
        return DataError(f"{self.source} seems to be for another split or other data: {cause}")


def _pair_keys(users: Array, items: Array, known: Ratings) -> Array:
    """-1 where the user or the item is unknown."""
    return np.where((users >= 0) & (items >= 0), users.astype(np.int64) * known.n_items + items, -1)


class SavedLists(Saved, Ranker):
    def check(self, train: Ratings, test: Ratings, rules: ListRules) -> None:
        items = self.table["item"]
        if (is_unknown := find_codes(items, train.items) < 0).any():
            raise self._refuse(f"it lists unknown items, such as {listed(items[is_unknown], 3)}.")
        users = pd.Index(self.table["user"].unique())
        if len(
            lost := users[
                (find_codes(users, train.users) < 0) & (find_codes(users, test.users) < 0)
            ]
        ):
            warn(f"{self.source}: {len(lost):,} of its users are unknown: {listed(lost, 3)}.")
        liked = train.take(train.values >= liking_level(train, rules.like_at))
        is_seen = np.isin(self._keys(train), _pair_keys(liked.user_codes, liked.item_codes, train))
        if not rules.include_seen and is_seen.mean() > _MOST_SEEN:
            raise self._refuse(
                f"{int(is_seen.sum()):,} of its rows list an item that the user has in this "
                "training part. If the split is right, make the lists without such items, or set "
                "include_seen."
            )
        wanted = targets(train, test, rules.like_at, rules.new_items)
        warm = test.users[np.unique(wanted.user_codes[training_counts(train, wanted)[0] > 0])]
        is_lacking = find_codes(warm, users) < 0
        lacking = f"it lacks {int(is_lacking.sum()):,} of the {len(warm):,} users with a history"
        if is_lacking.sum() > _MOST_LACKING * len(warm):
            raise self._refuse(f"{lacking}.")
        if is_lacking.any():
            warn(f"{self.source}: {lacking}, such as {listed(warm[is_lacking], 3)}. They score 0.")
        longest = self.table["user"].value_counts().max()
        if longest < min(max(rules.lengths), train.n_items):
            warn(f"{self.source}: no list has over {longest} items, and the rest count as misses.")

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        table = self.table
        order = table["rank"] if "rank" in table else -table.get("score", -np.arange(len(table)))
        rows = pd.DataFrame({"item": find_codes(table["item"], ratings.items), "score": -order})
        self._by_user = dict(list(rows.groupby(find_codes(table["user"], ratings.users))))
        self._by_user.pop(-1, None)

    def _score(self, query: Query) -> Scores:
        """A cold user whom it lacks gets the fallback, like any other model's."""
        scores = np.full(query.rated.shape, -np.inf)
        for row, user in enumerate(query.users.tolist()):
            if user in self._by_user:
                scores[row, self._by_user[user]["item"]] = self._by_user[user]["score"]
        return Scores(scores, needs_fallback=query.is_cold & np.isneginf(scores).all(axis=1))


class SavedPredictions(Saved, Predictor):
    has_probabilities: ClassVar[bool] = False

    def check(self, train: Ratings, test: Ratings, rules: ListRules) -> None:
        is_given = np.isin(_pair_keys(test.user_codes, test.item_codes, test), self._keys(test))
        is_warm = np.minimum(*training_counts(train, test)) > 0
        if n_lacking := int((is_warm & ~is_given).sum()):
            raise self._refuse(f"it lacks {n_lacking:,} of the {len(test):,} test pairs.")

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        keys = self._keys(ratings)
        self._rows = self.table[keys >= 0].set_index(keys[keys >= 0])

    def _asked(self, users: Array, items: Array) -> pd.DataFrame:
        rows = self._rows.index.get_indexer(_pair_keys(users, items, self.ratings_))
        if (rows < 0).any():
            raise DataError(f"{self.source} lacks {int((rows < 0).sum()):,} of these pairs")
        return self._rows.iloc[rows]

    def _estimates(self, users: Array, items: Array) -> Array:
        return np.asarray(self._asked(users, items)["prediction"], float)


class SavedProbabilities(SavedPredictions):
    has_probabilities: ClassVar[bool] = True

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        super()._fit(ratings, rng)
        self._columns = [f"p_{level:.10g}" for level in ratings.levels]
        if sorted(self._columns) != sorted(self.table.filter(regex="^p_")):
            raise DataError(
                f"{self.source} needs just the probabilities {listed(self._columns, 20)}."
            )
        chances = self.table[self._columns].to_numpy()
        if (chances < 0).any() or (np.abs(chances.sum(axis=1) - 1) > 1e-3).any():
            raise DataError(f"{self.source}: each row's probabilities must sum to 1.")

    def _probabilities(self, users: Array, items: Array) -> Array:
        return np.asarray(self._asked(users, items)[self._columns], float)


def read_saved(spec: str, dataset: str, n_splits: int) -> list[Model]:
    """A model for each split."""
    pattern = spec.removeprefix(SAVED)
    if n_splits > 1 and "{split}" not in pattern:
        raise InputError(
            f"{spec} names one file, and there are {n_splits} splits. Write {{split}} where each "
            "file has its split's number, from 0."
        )
    pattern = pattern.replace("{dataset}", dataset)
    models = [_model_of(Path(pattern.replace("{split}", str(n)))) for n in range(n_splits)]
    if len(set(map(type, models))) > 1:
        raise DataError(f"The files of {spec} do not all have the same columns.")
    return models


def _model_of(path: Path) -> Model:
    table = _read(path)
    if table.duplicated(["user", "item"]).any():
        raise DataError(f"{path} has two rows for one user and item.")
    if "prediction" not in table:
        return SavedLists(path.name, table)
    has_probabilities = any(name.startswith("p_") for name in table)
    return (SavedProbabilities if has_probabilities else SavedPredictions)(path.name, table)


def _read(path: Path) -> pd.DataFrame:
    options = ReadOptions()
    table = open_table(path, options)
    outline = table.outline(True, HeaderRule(lambda _: True, lambda *_: True))
    names = [name.casefold() for name in outline.names]
    ids = {role_of(name): at for at, name in reversed(list(enumerate(names)))}
    numbers = {name: at for at, name in enumerate(names) if name in _NUMBERS}
    if not {"user", "item"} <= set(ids) or ("rating" in names and not numbers):
        raise DataError(
            f"{path} needs the columns user and item, with rank or score for lists, or with "
            f"prediction; it has {listed(outline.names)}."
        )
    if "prediction" in numbers:
        numbers |= {name: at for at, name in enumerate(names) if name.startswith("p_")}
    body = table.body(outline, [ids["user"], ids["item"], *numbers.values()])
    if not len(body):
        raise DataError(f"{path} has no rows.")
    columns = {role: ids_of(body.take(ids[role])) for role in ("user", "item")}
    columns |= {name: numbers_of(body.take(at), options.number()) for name, at in numbers.items()}
    found = pd.DataFrame({name: each.values[each.codes] for name, each in columns.items()})
    if (has_gap := found.isna().any(axis="columns")).any():
        raise DataError(f"{path}, {body.row_name(int(has_gap.argmax()))}: a value is missing.")
    return found
