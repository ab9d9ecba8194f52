"""The models behind `saved:PATH`, which replay lists or predictions from a file.

The files are computed outside this package, on a benchmark's exported splits. They are read where
the benchmark starts, so its workers need no shared disk.
"""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.benchmarking.experiment import SAVED_PREFIX
from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.data.columns import infer_role
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.base import HeaderSniffer
from recsys_dpmcpm.data.tables.convert import parse_id_column, parse_number_column
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.evaluation.metrics import training_counts
from recsys_dpmcpm.evaluation.ranking import RankingOptions, select_relevant
from recsys_dpmcpm.io.reading.dispatch import open_table
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.models.ranker import Ranker
from recsys_dpmcpm.recommending.likes import get_like_threshold
from recsys_dpmcpm.recommending.lists import Scores
from recsys_dpmcpm.recommending.query import Query

_NUMERIC_COLUMNS = ("rank", "score", "prediction")
# The fraction of a file's rows that may list a seen item. Lists made for another leave-one-out
# split have several times as many.
_MAX_SEEN_FRACTION = 0.001
_MAX_MISSING_USER_FRACTION = 0.5  # the fraction of warm users that a file may lack


class SavedModel(Model):
    """A model that looks its output up in `table`.

    The table has the columns user and item, and some of rank, score, prediction and p_LEVEL.
    """

    def __init__(self, source: str, table: pd.DataFrame) -> None:
        self.source = source
        self.table = table

    def __repr__(self, *_: Any) -> str:
        return self.source

    def check(self, train: Ratings, test: Ratings, options: RankingOptions) -> None:
        """Raise if the file was made for another split, and warn of what it lacks."""
        raise NotImplementedError

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        pass

    def _row_keys(self, ratings: Ratings) -> Array:
        """Encode the user-item pair of each row of the table, as `_pair_keys` does."""
        users = find_codes(self.table["user"], ratings.users)
        return _pair_keys(users, find_codes(self.table["item"], ratings.items), ratings)

    def _mismatch_error(self, cause: str) -> DataError:
        return DataError(f"{self.source} seems to be for another split or other data: {cause}")


def _pair_keys(users: Array, items: Array, ratings: Ratings) -> Array:
    """Encode each pair as one integer, with -1 where the user or the item is unknown."""
    return np.where(
        (users >= 0) & (items >= 0), users.astype(np.int64) * ratings.n_items + items, -1
    )


class SavedLists(SavedModel, Ranker):
    """Precomputed top-N lists."""

    def check(self, train: Ratings, test: Ratings, options: RankingOptions) -> None:
        items = self.table["item"]
        if (is_unknown := find_codes(items, train.items) < 0).any():
            raise self._mismatch_error(
                f"it lists unknown items, such as {format_values(items[is_unknown], 3)}."
            )
        users = pd.Index(self.table["user"].unique())
        is_new = (find_codes(users, train.users) < 0) & (find_codes(users, test.users) < 0)
        unknown = users[is_new]
        if len(unknown):
            warn(
                f"{self.source}: {len(unknown):,} of its users are unknown: "
                f"{format_values(unknown, 3)}."
            )
        liked = train.take(train.values >= get_like_threshold(train, options.like_at))
        is_seen = np.isin(
            self._row_keys(train), _pair_keys(liked.user_codes, liked.item_codes, train)
        )
        if not options.include_seen and is_seen.mean() > _MAX_SEEN_FRACTION:
            raise self._mismatch_error(
                f"{int(is_seen.sum()):,} of its rows list an item that the user has in this "
                "training part. If the split is right, make the lists without such items, or set "
                "include_seen."
            )
        relevant = select_relevant(train, test, options.like_at, options.new_items)
        is_warm = training_counts(train, relevant)[0] > 0
        warm_users = test.users[np.unique(relevant.user_codes[is_warm])]
        is_missing = find_codes(warm_users, users) < 0
        cause = (
            f"it lacks {int(is_missing.sum()):,} of the {len(warm_users):,} users with a history"
        )
        if is_missing.sum() > _MAX_MISSING_USER_FRACTION * len(warm_users):
            raise self._mismatch_error(f"{cause}.")
        if is_missing.any():
            warn(
                f"{self.source}: {cause}, such as {format_values(warm_users[is_missing], 3)}. "
                "They score 0."
            )
        longest = self.table["user"].value_counts().max()
        if longest < min(max(options.lengths), train.n_items):
            warn(f"{self.source}: no list has over {longest} items, and the rest count as misses.")

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        table = self.table
        if "rank" in table:
            order = table["rank"]
        elif "score" in table:
            order = -table["score"]
        else:
            order = np.arange(len(table))
        rows = pd.DataFrame({"item": find_codes(table["item"], ratings.items), "score": -order})
        self._by_user = dict(list(rows.groupby(find_codes(table["user"], ratings.users))))
        self._by_user.pop(-1, None)

    def _score(self, query: Query) -> Scores:
        """Look the scores up. A cold-start user without a list gets the shared fallback."""
        scores = np.full(query.user_items.shape, -np.inf)
        for row, user in enumerate(query.users.tolist()):
            if user in self._by_user:
                scores[row, self._by_user[user]["item"]] = self._by_user[user]["score"]
        return Scores(scores, needs_fallback=query.is_cold & np.isneginf(scores).all(axis=1))


class SavedPredictions(SavedModel, Predictor):
    """Precomputed rating predictions."""

    has_probabilities: ClassVar[bool] = False

    def check(self, train: Ratings, test: Ratings, options: RankingOptions) -> None:
        is_present = np.isin(
            _pair_keys(test.user_codes, test.item_codes, test), self._row_keys(test)
        )
        is_warm = np.minimum(*training_counts(train, test)) > 0
        if n_missing := int((is_warm & ~is_present).sum()):
            raise self._mismatch_error(f"it lacks {n_missing:,} of the {len(test):,} test pairs.")

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        keys = self._row_keys(ratings)
        self._rows = self.table[keys >= 0].set_index(keys[keys >= 0])

    def _look_up(self, users: Array, items: Array) -> pd.DataFrame:
        rows = self._rows.index.get_indexer(_pair_keys(users, items, self.ratings_))
        if (rows < 0).any():
            raise DataError(f"{self.source} lacks {int((rows < 0).sum()):,} of these pairs")
        return self._rows.iloc[rows]

    def _estimates(self, users: Array, items: Array) -> Array:
        return np.asarray(self._look_up(users, items)["prediction"], float)


class SavedProbabilities(SavedPredictions):
    """Precomputed probabilities of each rating level."""

    has_probabilities: ClassVar[bool] = True

    def _fit(self, ratings: Ratings, rng: np.random.Generator) -> None:
        super()._fit(ratings, rng)
        self._columns = [f"p_{level:.10g}" for level in ratings.levels]
        if sorted(self._columns) != sorted(self.table.filter(regex="^p_")):
            raise DataError(
                f"{self.source} needs just the probabilities {format_values(self._columns, 20)}."
            )
        proba = self.table[self._columns].to_numpy()
        if (proba < 0).any() or (np.abs(proba.sum(axis=1) - 1) > 1e-3).any():
            raise DataError(f"{self.source}: each row's probabilities must sum to 1.")

    def _probabilities(self, users: Array, items: Array) -> Array:
        return np.asarray(self._look_up(users, items)[self._columns], float)


def read_saved(spec: str, dataset: str, n_splits: int) -> list[Model]:
    """Read the files that a "saved:PATH" names, and return a model for each split."""
    pattern = spec.removeprefix(SAVED_PREFIX)
    if n_splits > 1 and "{split}" not in pattern:
        raise InputError(
            f"{spec} names one file, and there are {n_splits} splits. Write {{split}} where each "
            "file has its split's number, from 0."
        )
    pattern = pattern.replace("{dataset}", dataset)
    models = [_load_saved_model(Path(pattern.replace("{split}", str(n)))) for n in range(n_splits)]
    if len(set(map(type, models))) > 1:
        raise DataError(f"The files of {spec} do not all have the same columns.")
    return models


def _load_saved_model(path: Path) -> Model:
    """Read one file as lists, predictions or probabilities, according to its columns."""
    table = _read_table(path)
    if table.duplicated(["user", "item"]).any():
        raise DataError(f"{path} has two rows for one user and item.")
    if "prediction" not in table:
        return SavedLists(path.name, table)
    has_probabilities = any(name.startswith("p_") for name in table)
    return (SavedProbabilities if has_probabilities else SavedPredictions)(path.name, table)


def _read_table(path: Path) -> pd.DataFrame:
    """Read the user, item and numeric columns of a file, none of which may have a missing value."""
    options = ReadOptions()
    table = open_table(path, options)
    schema = table.sniff_schema(True, HeaderSniffer(lambda _: True, lambda *_: True))
    names = [name.casefold() for name in schema.names]
    id_positions = {
        infer_role(name): position for position, name in reversed(list(enumerate(names)))
    }
    numeric_positions = {
        name: position for position, name in enumerate(names) if name in _NUMERIC_COLUMNS
    }
    if not {"user", "item"} <= set(id_positions) or ("rating" in names and not numeric_positions):
        raise DataError(
            f"{path} needs the columns user and item, with rank or score for lists, or with "
            f"prediction; it has {format_values(schema.names)}."
        )
    if "prediction" in numeric_positions:
        numeric_positions |= {
            name: position for position, name in enumerate(names) if name.startswith("p_")
        }
    body = table.read_body(
        schema, [id_positions["user"], id_positions["item"], *numeric_positions.values()]
    )
    if not len(body):
        raise DataError(f"{path} has no rows.")
    columns = {role: parse_id_column(body.take(id_positions[role])) for role in ("user", "item")}
    columns |= {
        name: parse_number_column(body.take(position), options.number_parser())
        for name, position in numeric_positions.items()
    }
    frame = pd.DataFrame({name: column.values[column.codes] for name, column in columns.items()})
    if (has_missing := frame.isna().any(axis="columns")).any():
        raise DataError(
            f"{path}, {body.describe_row(int(has_missing.argmax()))}: a value is missing."
        )
    return frame
