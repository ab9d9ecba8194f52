"""The sizes of fitted classes, and each class's effect on each item."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import rel_entr

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import dense_columns
from recsys_dpmcpm.classes.clustering_result import ClusteringResult
from recsys_dpmcpm.classes.input_data import NO_ANSWER, Answers, get_ratings
from recsys_dpmcpm.classes.residuals import Biases, fit_biases
from recsys_dpmcpm.data.ratings import Ratings

# A class skips a question if its missing rate exceeds the overall rate by this (a heuristic).
_MIN_EXCESS_MISSING = 0.1


class ClassStatistics(ABC):
    """A clustering result and its data. Classes count from 0 in arrays, and from 1 in tables."""

    effects_are_ratios: ClassVar[bool] = False

    def __init__(self, data: Ratings | Answers, result: ClusteringResult) -> None:
        self.data = data
        self.result = result
        self.ratings = get_ratings(data)
        self.labels: Array = result.memberships.argmax(axis=1)
        self.n_classes = int(result.memberships.shape[1])
        self.class_index = pd.RangeIndex(1, self.n_classes + 1, name="class")
        self.names = list(result.names or map(str, self.class_index))
        self.sizes: Array = np.bincount(self.labels, minlength=self.n_classes)
        estimated = result.shares[0]  # the mixing weights; empty unless by="answers"
        self.shares: Array = estimated if len(estimated) else self.sizes / self.sizes.sum()
        self.user_weights = data.weights if isinstance(data, Answers) else None

    @property
    def profiles(self) -> pd.DataFrame:
        """The table of `Classes.profiles`, with a row for each class and item (or answer)."""
        return self.result.profiles

    @cached_property
    def effects(self) -> pd.DataFrame:
        """The profiles, with the `effect` to report and its interval from `low` to `high`.

        `sign` is 1 where the effect is significantly above the baseline of all users, -1 where it
        is significantly below, and else 0. `distinctive_sign` is the same, but 0 for an item that
        must not be listed as typical of the class. `strength` is a signed, standardized effect,
        which ranks a class's rows.
        """
        effects = self._compute_effects()
        if self.n_classes == 1 or self.result.n_supported == 1:
            return effects.assign(sign=0, distinctive_sign=0)
        return effects

    @abstractmethod
    def _compute_effects(self) -> pd.DataFrame: ...

    def by_class(self, column: str) -> Array:
        """Return a column of `effects`, with shape (n_classes, n_rows_per_class)."""
        return np.asarray(self.effects[column].to_numpy().reshape(self.n_classes, -1))

    def top_effects(self, n: int, sign: int) -> pd.DataFrame:
        """Return each class's `n` strongest distinctive rows of `effects` with that sign."""
        distinctive = self.effects[self.effects["distinctive_sign"] == sign]
        ranked = distinctive.sort_values(["class", "strength"], ascending=[True, sign < 0])
        return ranked.drop_duplicates(["class", "item"]).groupby("class").head(n)

    def item_strengths(self) -> tuple[Array, Array]:
        """Return how typical each item is of each class, and its `distinctive_sign`.

        Both have shape (n_classes, n_items).
        """
        return self.by_class("strength"), self.by_class("distinctive_sign")

    def summary_columns(self) -> dict[str, Array]:
        """Return this method's extra columns for `Classes.summary`."""
        return {}


def _significant_signs(low: pd.Series, high: pd.Series, baseline: float | pd.Series) -> Array:
    """Return 1 where the interval lies above `baseline`, -1 where it lies below, and else 0."""
    return np.asarray((low > baseline).to_numpy(int) - (high < baseline).to_numpy(int))


class TasteStatistics(ClassStatistics):
    """For by="taste". An effect is the class's mean residual after the user and item biases."""

    @cached_property
    def biases(self) -> Biases:
        return fit_biases(self.ratings)

    @cached_property
    def residuals(self) -> Array:
        return self.biases.residuals(self.ratings)

    @cached_property
    def n_decimals(self) -> int:
        """Enough decimals that no significant effect rounds to 0: one, for star ratings."""
        significant = self.effects.loc[self.effects["sign"] != 0, "effect"].abs()
        smallest = significant.min() if len(significant) else self.ratings.values.std() / 5
        return int(np.clip(-np.floor(np.log10(max(1.5 * smallest, 1e-9))), 0, 9))

    def _compute_effects(self) -> pd.DataFrame:
        rows = self.profiles
        signs = _significant_signs(rows["low"], rows["high"], 0)
        return rows.assign(effect=rows["difference"], sign=signs, distinctive_sign=signs)


class ChoiceStatistics(ClassStatistics):
    """For by="choices". An effect is a lift: P(chose the item | class) / P(chose the item)."""

    effects_are_ratios = True

    @cached_property
    def activity(self) -> Array:
        """Each class's mean number of items per member, divided by the mean of all users."""
        counts = np.bincount(self.labels[self.ratings.user_codes], minlength=self.n_classes)
        return np.asarray(counts / self.sizes / (counts.sum() / self.sizes.sum()))

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """The profiles with their lifts.

        `ratio` is the item's share of the class's interactions, divided by its share of all
        interactions. Multiplied by the class's `activity`, it gives the lift.
        """
        rows = self.result.profiles
        item_counts = np.bincount(self.ratings.item_codes, minlength=self.ratings.n_items)
        overall = np.tile(item_counts / self.ratings.n_users, self.n_classes)
        activity = np.repeat(self.activity, self.ratings.n_items)
        max_lift = 1 / np.maximum(overall, 1e-12)  # the lift if every member chose the item
        lifts = {
            name: np.minimum(rows[column] * activity, max_lift)
            for name, column in (("lift", "ratio"), ("lift_low", "low"), ("lift_high", "high"))
        }
        return rows.assign(overall_share=overall, **lifts)

    def _compute_effects(self) -> pd.DataFrame:
        rows = self.profiles
        observed_signs = np.sign(rows["share"] - rows["overall_share"]).astype(int)
        signs = _significant_signs(rows["lift_low"], rows["lift_high"], 1)
        signs = np.where(signs == observed_signs, signs, 0)
        # Heavy users have a high lift on everything, so an item's ratio must be significant too.
        ratio_signs = _significant_signs(rows["low"], rows["high"], 1)
        return rows.assign(
            effect=rows["lift"],
            sign=signs,
            distinctive_sign=np.where(signs == ratio_signs, signs, 0),
            low=rows["lift_low"],
            high=rows["lift_high"],
        )

    def item_strengths(self) -> tuple[Array, Array]:
        """Rank last the items that the class's members choose less often than users overall."""
        strength, signs = super().item_strengths()
        is_below = self.by_class("share") < self.by_class("overall_share")
        return strength - (np.ptp(strength) + 1) * is_below, signs

    def summary_columns(self) -> dict[str, Array]:
        return {"activity": self.activity}


class AnswerStatistics(ClassStatistics):
    """For by="answers". An effect is the class's probability of an answer."""

    data: Answers

    def _compute_effects(self) -> pd.DataFrame:
        rows = self.profiles
        signs = _significant_signs(rows["low"], rows["high"], rows["share"] - rows["difference"])
        return rows.assign(effect=rows["share"], sign=signs, distinctive_sign=signs)

    def item_strengths(self) -> tuple[Array, Array]:
        """Give each question the strength of its strongest answer."""
        by_question = self.effects.groupby(["class", "item"], sort=False)["strength"]
        strength = by_question.max().to_numpy().reshape(self.n_classes, -1)
        return strength, np.zeros_like(strength)

    def summary_columns(self) -> dict[str, Array]:
        if not self.result.shares.size:
            return {}
        return {"share_low": self.result.shares[1], "share_high": self.result.shares[2]}

    def ignored_missing_shares(self, items: Array) -> Array:
        """Return the share of each class who skipped each question, (len(items), n_classes).

        The shares are 0 if the model counts a missing value as an answer.
        """
        is_missing = dense_columns(self.ratings, items, np.zeros(len(self.ratings)), 1.0)
        resp = self.result.memberships
        if self.user_weights is not None:
            resp = resp * self.user_weights[:, None]
        return np.asarray(
            self.data.ignores_missing * is_missing.T @ resp / (resp.sum(axis=0) + 1e-12)
        )

    def find_skipping_classes(self) -> list[int]:
        """Return the classes whose KL divergence from all users is mostly in missing answers."""
        rows = self.profiles.assign(overall=self.profiles["share"] - self.profiles["difference"])
        missing = rows[rows["answer"] == NO_ANSWER]
        # With one possible answer per item, users can differ only in what is missing.
        is_implicit = max(map(len, self.data.choices)) == 1
        if missing.empty or self.n_classes == 1 or is_implicit or self.result.is_given:
            return []

        def divergences(rows: pd.DataFrame, with_complement: bool = False) -> pd.Series:
            share, overall = (rows[name].clip(1e-9, 1 - 1e-9) for name in ("share", "overall"))
            terms = rel_entr(share, overall) + with_complement * rel_entr(1 - share, 1 - overall)
            return terms.groupby(rows["class"]).sum()

        is_skipping = missing.groupby("class")["difference"].max() > _MIN_EXCESS_MISSING
        is_mostly_missing = 2 * divergences(missing, with_complement=True) > divergences(rows)
        return list(map(int, np.flatnonzero(is_skipping & is_mostly_missing)))
