"""What the tables, the pictures and the page ask of a set of classes, however it was found."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import Cells, Layout
from recsys_dpmcpm.classes.clustering_result import NEAR_THE_BEST, ClusteringResult
from recsys_dpmcpm.classes.colours import AnswerColours, Distribution, Palette
from recsys_dpmcpm.classes.input_data import Answers, as_ratings, ratings_of
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.plots.shortening import distinct_titles

_TAG_LETTERS = 3  # names this short stand in for the classes' numbers


class Wording(NamedTuple):
    measure: str  # of the classes' worth on held-out data
    unit: str  # the heading of that measure's column
    effect: str  # what an effect is, in a few words
    correction: str  # how the effects were made, for the report
    columns: dict[str, int]  # of the summary, each with the sign of the items that it names
    leads: dict[str, int]  # the same, for the labels on the map


class Way(ABC):
    """A result and its data. Classes are counted from 0 in arrays, and from 1 in tables."""

    wording: ClassVar[Wording]
    weak_below: ClassVar[float]  # of the held-out measure
    measure_is_share: ClassVar[bool] = True
    effects_are_ratios: ClassVar[bool] = False
    has_distributions: ClassVar[bool] = False

    def __init__(self, data: Ratings | Answers, grouping: ClusteringResult) -> None:
        self.data = data
        self.grouping = grouping
        self.ratings = ratings_of(data)
        self.labels: Array = grouping.memberships.argmax(axis=1)
        self.n_classes = int(grouping.memberships.shape[1])
        self.numbers = pd.RangeIndex(1, self.n_classes + 1, name="class")
        self.sizes: Array = np.bincount(self.labels, minlength=self.n_classes)
        own = grouping.shares[0]
        self.shares: Array = own if len(own) else self.sizes / self.sizes.sum()
        self.names = list(grouping.names or map(str, self.numbers))

    @property
    def tags(self) -> list[str]:
        """A few letters for each class, such as its number."""
        is_short = max(map(len, self.names)) <= _TAG_LETTERS
        return self.names if is_short else list(map(str, self.numbers))

    @property
    def titles(self) -> list[str]:
        """'Class 1', or '1: Art house'."""
        pairs = zip(self.tags, self.names, strict=True)
        return [f"Class {tag}" if tag == name else f"{tag}: {name}" for tag, name in pairs]

    @property
    def subjects(self) -> list[str]:
        """For a sentence: 'Class 1', or 'Class 1 (Art house)'."""
        pairs = zip(self.tags, self.names, strict=True)
        return [f"Class {tag}" + f" ({name})" * (tag != name) for tag, name in pairs]

    @property
    def user_weights(self) -> Array | None:
        return None

    # Effects

    @property
    def profiles(self) -> pd.DataFrame:
        return self.grouping.profiles

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The profiles, with the `effect` to quote between `low` and `high`.

        `sign` is 1 where the effect is clearly above everyone's, -1 where it is clearly below, and
        else 0. `named` is the same for the items that may be named for the class.
        """
        rows = self._effects()
        if self.n_classes == 1 or self.grouping.supported == 1:
            return rows.assign(sign=0, named=0)
        return rows

    def by_class(self, column: str) -> Array:
        """A column of `effects`. (n_classes, n_rows of a class)"""
        return np.asarray(self.effects[column].to_numpy().reshape(self.n_classes, -1))

    def distinctive(self, n: int, sign: int) -> pd.DataFrame:
        """Each class's `n` strongest rows of `effects` that may be named in that direction."""
        clear = self.effects[self.effects["named"] == sign]
        ranked = clear.sort_values(["class", "strength"], ascending=[True, sign < 0])
        return ranked.drop_duplicates(["class", "item"]).groupby("class").head(n)

    def phrases(self, rows: pd.DataFrame, most: int = 50, *, year: bool = True) -> pd.Series:
        """Rows of `effects` in a few words each."""
        titles = self._titles_to_tell_apart(rows)
        short = dict(zip(titles, distinct_titles(titles, most, year=year), strict=True))
        words = [
            f"item {title}" if title == str(item) and title.isdecimal() else short[title]
            for item, title in zip(rows["item"], rows["title"], strict=True)
        ]
        return pd.Series(words, rows.index, object)

    def _titles_to_tell_apart(self, rows: pd.DataFrame) -> list[str]:
        return list(rows["title"].unique())

    @abstractmethod
    def _effects(self) -> pd.DataFrame: ...

    @abstractmethod
    def effect_text(self, effect: float) -> str: ...

    @abstractmethod
    def details(self, rows: pd.DataFrame) -> dict[str, Any]:
        """The report's columns for those rows of `effects`."""

    def with_intervals(self, rows: pd.DataFrame) -> list[str]:
        triples = rows[["effect", "low", "high"]].to_numpy()
        return ["{} [{}, {}]".format(*map(self.effect_text, triple)) for triple in triples]

    # The map

    @abstractmethod
    def values(self, items: Array, raw: bool) -> Array:
        """What the map colours, before users are put in bands. (n_users, len(items))"""

    @abstractmethod
    def cells(self, layout: Layout, palette: Palette) -> Cells: ...

    @abstractmethod
    def row_distances(self, layout: Layout) -> Array:
        """For a dendrogram. (n_rows, n_rows)"""

    @abstractmethod
    def page_data(self, layout: Layout, raw: bool) -> dict[str, Any]:
        """What this way's part of explorer.js needs. Arrays are packed as float32."""

    def distributions(self, items: Array, key: AnswerColours) -> list[list[Distribution]]:
        """For each item and each class, if `has_distributions`."""
        raise NotImplementedError

    def item_keys(self) -> tuple[Array, Array]:
        """How much each item marks each class, and its `named`. Each is (n_classes, n_items)."""
        return self.by_class("strength"), self.by_class("named")

    # Words

    def measure_text(self, value: float) -> str:
        return f"{value:z.1%}"

    @abstractmethod
    def worth(self, value: float, low: float, high: float) -> tuple[str, str]:
        """What the classes gain on held-out data, as a clause and as a sentence."""

    def separation(self) -> tuple[str, str]:
        """How far apart the classes are, in a few words and in a sentence."""
        if self.grouping.are_distinct:
            sentence = "They are distinct: few users lie between one class and the next."
            return "Distinct classes", sentence
        explained = self.grouping.evidence.loc[self.n_classes, "explained"]
        kind = f"{'weak ' if explained < self.weak_below else ''}segments of a continuum"
        return kind.capitalize(), (
            f"As far as this data shows, they are {kind}, not natural kinds: at least two of them "
            "run into each other without a gap."
        )

    def why_one_class(self) -> str:
        return "grouping the users does not clearly predict held-out data better than one class"

    def rule(self) -> list[str]:
        """How the number of classes was chosen."""
        return [
            "In turn, each fifth of the data is held out, and classes are found from the rest. The "
            f"data's choice is the fewest classes that gain {NEAR_THE_BEST:.0%} as much as the "
            "best number does, or more if those are distinct. It is one class if no gain is clear."
        ]

    def fit_table(self) -> pd.DataFrame | None:
        """The likelihood and the criteria of each number of classes, if there are any."""
        return None

    def remarks(self) -> list[str]:
        """Further sentences for the notes."""
        return []

    def settings(self) -> dict[str, Any]:
        """This way's own options, for the report."""
        return {}

    def traits(self) -> list[str]:
        """For each class's label, what sets it apart besides its items, or nothing."""
        return [""] * self.n_classes

    def summary_columns(self) -> dict[str, Array]:
        return {}

    # New people

    def read_newcomers(self, table: Ratings | pd.DataFrame) -> Ratings | Answers:
        return as_ratings(table, ())

    def is_informative(self, values: Array) -> Array:
        """Which of the values that new people gave say anything."""
        return np.asarray(pd.notna(values))


def clear_signs(low: pd.Series, high: pd.Series, usual: float | pd.Series) -> Array:
    """1 where the interval lies above `usual`, -1 where it lies below, and else 0."""
    return np.asarray((low > usual).to_numpy(int) - (high < usual).to_numpy(int))
