"""By answers: a class's effect is its probability of an answer."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba_array
from scipy.special import rel_entr

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import Cells, Layout, dense_columns, level_grid
from recsys_dpmcpm.classes.clustering_result import WELL_SEPARATED
from recsys_dpmcpm.classes.colours import (
    GAP_COLOUR,
    AnswerColours,
    Distribution,
    Palette,
    answer_colours,
    scales_of,
)
from recsys_dpmcpm.classes.input_data import NO_ANSWER, Answers, as_answers, design_effect
from recsys_dpmcpm.classes.methods.base import Way, Wording, clear_signs
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.shares import item_level_counts
from recsys_dpmcpm.errors import InputError

_FAIRLY_SEPARATED = 0.6  # the usual lower bar for relative entropy
_MOST_SINGLE_USERS = 600
_USERS_FOR_DISTANCES = 5000
_MORE_GAPS = 0.1  # than everyone has, at some question, for a class to be said to skip it
_CRITERIA = {"bic": "BIC", "adjusted_bic": "adjusted BIC", "aic": "AIC"}
_FIT_COLUMNS = {
    "log_likelihood": ("log likelihood", "{:.2f}"),
    "n_parameters": ("parameters", "{:.0f}"),
    "aic": ("AIC", "{:.2f}"),
    "bic": ("BIC", "{:.2f}"),
    "design_bic": ("design BIC", "{:.2f}"),
    "adjusted_bic": ("adjusted BIC", "{:.2f}"),
    "entropy": ("entropy", "{:.2f}"),
    "smallest_class": ("smallest class", "{:.1%}"),
}


def format_fit_statistics(evidence: pd.DataFrame) -> pd.DataFrame:
    """Return the likelihood and the information criteria as text, under the report's headings."""
    columns = {
        heading: evidence[name].map(template.format, "ignore")
        for name, (heading, template) in _FIT_COLUMNS.items()
        if name in evidence  # only a weighted survey has a design BIC
    }
    return pd.DataFrame(columns)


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

    @property
    def user_weights(self) -> Array | None:
        return self.data.weights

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
        found: list[list[Distribution]] = []
        skipped = self._ignored_gaps(items)
        for item, scale, colours in zip(
            items, scales_of(self.data, items), key.by_item, strict=True
        ):
            # A question's rows are its choices, and then its gap if that is an answer.
            rows = np.flatnonzero(asked == self.ratings.items[item])
            choices = list(map(id_text, self.data.choices[item]))
            order = [*map(choices.index, scale or choices), *range(len(choices), len(rows))]
            rows, colours = rows[order], [[*colours, GAP_COLOUR][at] for at in order]
            bars = zip(shares[:, rows].tolist(), low[:, rows[0]], high[:, rows[0]], strict=True)
            found.append(
                [
                    Distribution(own, colours, (start, stop), float(gaps))
                    for (own, start, stop), gaps in zip(bars, skipped[len(found)], strict=True)
                ]
            )
        return found

    def _ignored_gaps(self, items: Array) -> Array:
        """The share of each class who skipped each question, where the model leaves that out."""
        is_gap = dense_columns(self.ratings, items, np.zeros(len(self.ratings)), 1.0)
        members = self.grouping.memberships
        if self.data.weights is not None:
            members = members * self.data.weights[:, None]
        return np.asarray(
            self.data.ignores_gaps * is_gap.T @ members / (members.sum(axis=0) + 1e-12)
        )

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
        entropy = round(self.grouping.evidence.loc[self.n_classes, "entropy"], 2)  # as it is shown
        how = "moderately" if entropy >= _FAIRLY_SEPARATED else "poorly"
        how = "well" if entropy >= WELL_SEPARATED else how
        right = np.average(self.grouping.memberships.max(axis=1), weights=self.user_weights)
        return f"{how} separated classes".capitalize(), (
            f"They are {how} separated: the relative entropy is {entropy:.2f}, and about "
            f"{right:.0%} of the users are in their right class."
        )

    @property
    def _criterion(self) -> tuple[str, str]:
        """The column that chooses the number of classes, and its name."""
        return ("bic", "BIC") if self.data.weights is None else ("design_bic", "design BIC")

    def why_one_class(self) -> str:
        return f"{self._criterion[1]} prefers to keep everyone in one class"

    def rule(self) -> list[str]:
        rule = (
            f"The data's choice is the number with the lowest {self._criterion[1]}. 'Starts at "
            "best' counts the runs of EM that reached the best log likelihood, among those that "
            "were run to their end. 'Chains' counts the sampler's chains that found that number."
        )
        if self.data.weights is not None:
            rule += (
                " The weights are scaled to a mean of 1. Design BIC divides the log likelihood and "
                "the number of people by their design effect, as plain BIC finds too many classes."
            )
        return [rule]

    def fit_table(self) -> pd.DataFrame | None:
        evidence = self.grouping.evidence
        counts = evidence[["starts_at_best", "starts", "converged"]].itertuples(index=False)
        starts = [
            f"{best} of {n}" + ("" if converged else ", not converged")
            for best, n, converged in counts
        ]
        return format_fit_statistics(evidence).assign(**{"starts at best": starts})

    def remarks(self) -> list[str]:
        remarks = [] if self.grouping.is_given else self._on_the_search()
        remarks += self._on_gaps()
        if self.data.weights is not None:
            remarks.append(
                "The shares, probabilities and intervals allow for the weights, whose design "
                f"effect is {design_effect(self.data.weights):.2f}. Strata and clusters are not "
                "modelled, so the intervals are too narrow for a clustered sample."
            )
        return remarks

    def _on_the_search(self) -> list[str]:
        return [*self._on_the_fit(), *self._on_other_rules()]

    def _on_the_fit(self) -> list[str]:
        row = self.grouping.evidence.loc[self.n_classes]
        if self.n_classes == 1:
            return []
        if not row["converged"]:
            return ["EM did not converge, so the shares and probabilities may be off."]
        best, n = int(row["starts_at_best"]), int(row["starts"])
        doubt = ", so a better one may exist" if best == 1 else ""
        return [f"EM converged, and {best} of {n} starts reached the best log likelihood{doubt}."]

    def _on_other_rules(self) -> list[str]:
        evidence, (column, name) = self.grouping.evidence, self._criterion
        chosen, remarks = evidence[column].idxmin(), []

        def lowest(column: str) -> str:
            number = evidence[column].idxmin()
            return f"{number} or more" if number == evidence.index[-1] else str(number)

        others = [
            f"{other} at {lowest(own)}"
            for own, other in _CRITERIA.items()
            if evidence[own].idxmin() != chosen
        ]
        if others or chosen == evidence.index[-1] or chosen != self.grouping.supported:
            said = ", ".join([f"{name} is lowest at {lowest(column)}", *others])
            remarks.append(f"Of the numbers of classes, {said}.")
        if n := self.grouping.n_by_chains:
            sampler = "DPMPM" if self.data.ignores_gaps else "DPMCPM"
            remarks.append(
                f"{sampler}'s chains find {n} classes, and those predict held-out users clearly "
                f"better than {name}'s do. To see them, give n_classes={n} (--classes {n})."
            )
        return remarks

    def _on_gaps(self) -> list[str]:
        """Names the classes whose divergence from everyone is mostly in what they skip."""
        rows = self.profiles.assign(usual=self.profiles["share"] - self.profiles["difference"])
        gaps = rows[rows["answer"] == NO_ANSWER]
        is_a_log = max(map(len, self.data.choices)) == 1  # in which gaps are all that there is
        if gaps.empty or self.n_classes == 1 or is_a_log or self.grouping.is_given:
            return []

        def divergences(rows: pd.DataFrame, complement: bool = False) -> pd.Series:
            own, usual = (rows[name].clip(1e-9, 1 - 1e-9) for name in ("share", "usual"))
            terms = rel_entr(own, usual) + complement * rel_entr(1 - own, 1 - usual)
            return terms.groupby(rows["class"]).sum()

        is_skipping = gaps.groupby("class")["difference"].max() > _MORE_GAPS
        is_by_gaps = is_skipping & (2 * divergences(gaps, True) > divergences(rows))
        if not is_by_gaps.any():
            return []
        named = [self.subjects[at] for at in np.flatnonzero(is_by_gaps)]
        return [
            f"{' and '.join(named)} {'is' if len(named) == 1 else 'are each'} set apart mostly by "
            "skipped questions. To group people only by the answers that they gave, use "
            'gaps="ignore" (--gaps ignore).'
        ]

    def settings(self) -> dict[str, Any]:
        gaps = "ignore" if self.data.ignores_gaps else "category"
        return {"gaps": gaps, "weighted": self.data.weights is not None}

    def summary_columns(self) -> dict[str, Array]:
        if not self.grouping.shares.size:
            return {}
        return {"share_low": self.grouping.shares[1], "share_high": self.grouping.shares[2]}

    def read_newcomers(self, table: Ratings | pd.DataFrame) -> Ratings | Answers:
        return as_answers(table, (), for_fitting=False)

    def is_informative(self, values: Array) -> Array:
        """A question that was skipped counts too."""
        return np.ones(len(values), bool)
