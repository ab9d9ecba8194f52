"""By answers: a class's effect is its probability of an answer."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba_array

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import Cells, Layout, dense_columns, level_grid
from recsys_dpmcpm.classes.colours import (
    GAP_COLOUR,
    AnswerColours,
    Distribution,
    Palette,
    answer_colours,
    scales_of,
)
from recsys_dpmcpm.classes.grouping import WELL_SEPARATED
from recsys_dpmcpm.classes.table import Answers, as_answers
from recsys_dpmcpm.classes.ways.base import Way, Wording, clear_signs
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import item_level_counts
from recsys_dpmcpm.errors import InputError

_FAIRLY_SEPARATED = 0.6  # the usual lower bar for relative entropy
_MOST_SINGLE_USERS = 600
_USERS_FOR_DISTANCES = 5000


class ByAnswers(Way):
    data: Answers
    wording = Wording(
        measure="held-out answers explained",
        unit="explained",
        effect="probability of the answer",
        correction="These are the model's own probabilities. Their 95% intervals allow for not "
        "knowing who is in which class.",
        columns={"answers": 1},
        leads={"typical:": 1},
    )
    weak_below = 0.15
    has_distributions = True

    def _effects(self) -> pd.DataFrame:
        rows = self.profiles
        signs = clear_signs(rows["low"], rows["high"], rows["share"] - rows["difference"])
        return rows.assign(effect=rows["share"], sign=signs, named=signs)

    def item_keys(self) -> tuple[Array, Array]:
        by_question = self.effects.groupby(["class", "item"], sort=False)["strength"]
        strength = by_question.max().to_numpy().reshape(self.n_classes, -1)
        return strength, np.zeros_like(strength)

    def phrases(self, rows: pd.DataFrame, most: int = 50, *, year: bool = True) -> pd.Series:
        pairs = zip(super().phrases(rows, most, year=year), rows["answer"], strict=True)
        words = [f"{question} = {id_text(answer)}" for question, answer in pairs]
        return pd.Series(words, rows.index, object)

    def _titles_to_tell_apart(self, rows: pd.DataFrame) -> list[str]:
        """A survey's questions often begin alike, so each must be told from all the others."""
        return list(self.profiles["title"].unique())

    def effect_text(self, effect: float) -> str:
        return f"{effect:.0%}"

    def details(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {
            "share of the class": self.with_intervals(rows),
            "share of all users": (rows["share"] - rows["difference"]).map(self.effect_text),
        }

    def values(self, items: Array, raw: bool) -> Array:
        codes = dense_columns(self.ratings, items, self.ratings.level_codes, -1)
        choices = (np.array([*self.data.choices[item], None], object) for item in items)
        return np.column_stack([own[at] for own, at in zip(choices, codes.T, strict=True)])

    def cells(self, layout: Layout, palette: Palette) -> Cells:
        """Answers cannot be averaged, so of many users an even sample is drawn."""
        if palette.vmax is not None:
            raise InputError("A map of answers has a colour for each answer, so it takes no vmax.")
        step = -(-self.ratings.n_users // _MOST_SINGLE_USERS)
        counts = item_level_counts(self.ratings)[layout.items]
        key = answer_colours(self.data, layout.items, counts, palette.cmap)
        tables = [to_rgba_array([GAP_COLOUR, *own]) for own in key.by_item]
        blocks = np.split(level_grid(self.ratings, layout), np.cumsum(self.sizes)[:-1], axis=1)
        images = [
            np.array([table[row] for table, row in zip(tables, block[:, ::step], strict=True)])
            for block in blocks
        ]
        return Cells(images, key, step, None)

    def distributions(self, items: Array, key: AnswerColours) -> list[list[Distribution]]:
        shares, low, high = (self.by_class(name) for name in ("effect", "low", "high"))
        asked = self.effects["item"][: shares.shape[1]]
        found = []
        for item, scale, colours in zip(
            items, scales_of(self.data, items), key.by_item, strict=True
        ):
            # A question's rows are its choices, and then its gap if that is an answer.
            rows = np.flatnonzero(asked == self.ratings.items[item])
            choices = list(map(id_text, self.data.choices[item]))
            order = [*map(choices.index, scale or choices), *range(len(choices), len(rows))]
            rows, colours = rows[order], [[*colours, GAP_COLOUR][at] for at in order]
            bars = zip(shares[:, rows].tolist(), low[:, rows[0]], high[:, rows[0]], strict=True)
            found.append([Distribution(own, colours, (a, b), 0.0) for own, a, b in bars])
        return found

    def row_distances(self, layout: Layout) -> Array:
        """1 minus Cramér's V."""
        step = -(-self.ratings.n_users // _USERS_FOR_DISTANCES)
        grid = level_grid(self.ratings, layout)[:, ::step]
        codes = [np.unique(row, return_inverse=True)[1] for row in grid]
        distances = np.zeros((len(codes), len(codes)))
        for one, other in combinations(range(len(codes)), 2):
            both = np.zeros((codes[one].max() + 1, codes[other].max() + 1))
            np.add.at(both, (codes[one], codes[other]), 1)
            phi_squared = (both**2 / np.outer(both.sum(axis=1), both.sum(axis=0))).sum() - 1
            association = np.sqrt(max(phi_squared, 0) / max(min(both.shape) - 1, 1))
            distances[one, other] = distances[other, one] = 1 - association
        return distances

    def page_data(self, layout: Layout, raw: bool) -> dict[str, Any]:
        by_question = self.effects.groupby(["class", "item"], sort=False)["effect"]
        commonest = self.effects.loc[by_question.idxmax()]
        return {
            "profiles": commonest[["n", "effect", "low", "high"]].to_numpy(),
            "commonest": list(map(id_text, commonest["answer"])),
            "choices": [list(map(id_text, self.data.choices[item])) for item in layout.items],
        }

    def worth(self, value: float, low: float, high: float) -> tuple[str, str]:
        return f"they explain {value:z.1%} of held-out answers", (
            f"The {self.n_classes} classes explain {value:z.1%} (95% interval {low:z.1%} to "
            f"{high:z.1%}) of held-out answers' variation, when each is predicted from the "
            "person's other answers."
        )

    def separation(self) -> tuple[str, str]:
        if "entropy" not in self.grouping.evidence:  # the first release had no fit table
            return super().separation()
        entropy = self.grouping.evidence.loc[self.n_classes, "entropy"]
        how = "moderately" if entropy >= _FAIRLY_SEPARATED else "poorly"
        how = "well" if entropy >= WELL_SEPARATED else how
        right = np.average(self.grouping.memberships.max(axis=1), weights=self.user_weights)
        return f"{how} separated classes".capitalize(), (
            f"They are {how} separated: the relative entropy is {entropy:.2f}, and about "
            f"{right:.0%} of the users are in their right class."
        )

    def rule(self) -> list[str]:
        return [
            "The data's choice is the number with the lowest BIC. If DPMCPM's chains find more, "
            "and those clearly predict held-out users better, it is their median number instead."
        ] * ("bic" in self.grouping.evidence)

    def summary_columns(self) -> dict[str, Array]:
        if not self.grouping.shares.size:
            return {}
        return {"share_low": self.grouping.shares[1], "share_high": self.grouping.shares[2]}

    def read_newcomers(self, table: Ratings | pd.DataFrame) -> Ratings | Answers:
        return as_answers(table, (), for_fitting=False)

    def is_informative(self, values: Array) -> Array:
        """A question that was skipped counts too."""
        return np.ones(len(values), bool)
