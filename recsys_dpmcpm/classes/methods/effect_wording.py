"""The words and number formats for classes, items and effects, in tables and pictures."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import pandas as pd

from recsys_dpmcpm.classes.methods.statistics import (
    ChoiceStatistics,
    ClassStatistics,
    TasteStatistics,
)
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.shortening import shorten_titles

_MAX_TAG_LENGTH = 3  # names this short stand in for the classes' numbers
_HEAVY_ACTIVITY = 1.25  # a heuristic; a light class's activity is under its inverse


class EffectWording(ABC):
    """Puts each class, and its effects on the items, into words."""

    effect_name: ClassVar[str]
    correction_note: ClassVar[str]  # how the effects allow for the classes being estimated
    # Words such as "likes" that head a list of items, each with the sign of those items' effects.
    summary_headings: ClassVar[dict[str, int]]
    map_headings: ClassVar[dict[str, int]]

    def __init__(self, stats: ClassStatistics) -> None:
        self.stats = stats

    @property
    def tags(self) -> list[str]:
        """Each class's shortest label: its number, or its name if all names are very short."""
        is_short = max(map(len, self.stats.names)) <= _MAX_TAG_LENGTH
        return self.stats.names if is_short else list(map(str, self.stats.class_index))

    @property
    def titles(self) -> list[str]:
        """Each class's heading: 'Class 1', or '1: Art house'."""
        pairs = zip(self.tags, self.stats.names, strict=True)
        return [f"Class {tag}" if tag == name else f"{tag}: {name}" for tag, name in pairs]

    @property
    def subjects(self) -> list[str]:
        """Each class as the subject of a sentence: 'Class 1', or 'Class 1 (Art house)'."""
        pairs = zip(self.tags, self.stats.names, strict=True)
        return [f"Class {tag}" if tag == name else f"Class {tag} ({name})" for tag, name in pairs]

    def traits(self) -> list[str]:
        """Return what sets each class apart besides its items, or an empty string."""
        return [""] * self.stats.n_classes

    def item_phrases(
        self, rows: pd.DataFrame, max_length: int = 50, *, year: bool = True
    ) -> pd.Series:
        """Return a short name for the item of each of those rows of `effects`."""
        titles = self._titles_to_keep_distinct(rows)
        shortened = dict(zip(titles, shorten_titles(titles, max_length, year=year), strict=True))
        phrases = [
            f"item {title}" if title == str(item) and title.isdecimal() else shortened[title]
            for item, title in zip(rows["item"], rows["title"], strict=True)
        ]
        return pd.Series(phrases, rows.index, object)

    def _titles_to_keep_distinct(self, rows: pd.DataFrame) -> list[str]:
        return list(rows["title"].unique())

    @abstractmethod
    def format_effect(self, effect: float) -> str: ...

    @abstractmethod
    def detail_columns(self, rows: pd.DataFrame) -> dict[str, Any]:
        """Return the report's columns for those rows of `effects`."""

    def _format_intervals(
        self, rows: pd.DataFrame, format_value: Callable[[float], str]
    ) -> list[str]:
        intervals = rows[["effect", "low", "high"]].to_numpy()
        return ["{} [{}, {}]".format(*map(format_value, interval)) for interval in intervals]


class TasteEffectWording(EffectWording):
    stats: TasteStatistics
    effect_name = "difference from expected"
    correction_note = (
        "Each rating counts for the class that its user gets without it, and the means "
        "are shrunk towards 0. So these differences are the ones that new ratings would show."
    )
    summary_headings: ClassVar[dict[str, int]] = {"likes": 1, "dislikes": -1}
    map_headings = summary_headings

    def format_effect(self, effect: float) -> str:
        return f"{effect:+z.{self.stats.n_decimals}f}"

    def detail_columns(self, rows: pd.DataFrame) -> dict[str, Any]:
        decimals = self.stats.n_decimals + 1
        return {
            "ratings": rows["n"],
            "mean rating": rows["mean_rating"].map(lambda mean: f"{mean:.{decimals}f}"),
            self.effect_name: self._format_intervals(rows, lambda value: f"{value:+z.{decimals}f}"),
        }


class ChoiceEffectWording(EffectWording):
    stats: ChoiceStatistics
    effect_name = "times as likely to choose it"
    correction_note = (
        "The lift says how many times as likely a member is to choose the item as any "
        "user is. Each choice counts for the class that its user gets without it, and rare items "
        "are shrunk. So it is the lift that new choices would show, and is often a little nearer "
        "to 1 than the two shares suggest."
    )
    summary_headings: ClassVar[dict[str, int]] = {"chooses": 1, "avoids": -1}
    map_headings: ClassVar[dict[str, int]] = {"chooses": 1}

    def traits(self) -> list[str]:
        return list(map(self._describe_activity, self.stats.activity))

    def _describe_activity(self, activity: float) -> str:
        if activity > _HEAVY_ACTIVITY:
            adjective = "heavy"
        elif activity < 1 / _HEAVY_ACTIVITY:
            adjective = "light"
        else:
            return ""
        return f"{adjective} users, with {self.format_effect(activity)} times as many items"

    def format_effect(self, effect: float) -> str:
        if effect >= 9.95:
            return f"{effect:.0f}"
        decimals = 2 if f"{effect:.1f}" in ("0.0", "1.0") else 1
        return f"{max(effect, 0.01):.{decimals}f}"

    def detail_columns(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {
            "members who chose it": rows["share"].map("{:.1%}".format),
            "all users who chose it": rows["overall_share"].map("{:.1%}".format),
            "lift": self._format_intervals(rows, self.format_effect),
        }


class AnswerEffectWording(EffectWording):
    effect_name = "probability of the answer"
    correction_note = (
        "These are the model's own probabilities. Their 95% intervals allow for not "
        "knowing who is in which class."
    )
    summary_headings: ClassVar[dict[str, int]] = {"answers": 1}
    map_headings: ClassVar[dict[str, int]] = {"typical:": 1}

    def item_phrases(
        self, rows: pd.DataFrame, max_length: int = 50, *, year: bool = True
    ) -> pd.Series:
        pairs = zip(super().item_phrases(rows, max_length, year=year), rows["answer"], strict=True)
        phrases = [f"{question} = {id_text(answer)}" for question, answer in pairs]
        return pd.Series(phrases, rows.index, object)

    def _titles_to_keep_distinct(self, rows: pd.DataFrame) -> list[str]:
        """Return every question, since those of a survey often begin alike."""
        return list(self.stats.profiles["title"].unique())

    def format_effect(self, effect: float) -> str:
        return f"{effect:.0%}"

    def detail_columns(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {
            "share of the class": self._format_intervals(rows, self.format_effect),
            "share of all users": (rows["share"] - rows["difference"]).map(self.format_effect),
        }
