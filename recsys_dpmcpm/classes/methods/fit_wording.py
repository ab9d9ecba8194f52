"""The report's words for how well the classes fit, and for how their number was selected."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from recsys_dpmcpm.classes.clustering_result import NEAR_BEST_FRACTION, WELL_SEPARATED_ENTROPY
from recsys_dpmcpm.classes.input_data import design_effect
from recsys_dpmcpm.classes.methods.effect_wording import EffectWording
from recsys_dpmcpm.classes.methods.statistics import AnswerStatistics

_MODERATE_ENTROPY = 0.6  # the conventional lower threshold for relative entropy
_CRITERIA = {"bic": "BIC", "adjusted_bic": "adjusted BIC", "aic": "AIC"}
# For each column of the evidence, its heading and format in the fit table.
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


class FitWording(ABC):
    """Puts the fit into words. The defaults describe selection by cross-validation.

    The score is what the classes gain on held-out data: the evidence's column `explained`.
    """

    score_name: ClassVar[str]
    score_heading: ClassVar[str] = "explained"
    score_is_share: ClassVar[bool] = True
    weak_score: ClassVar[float]  # a heuristic threshold, below which classes are called weak

    def __init__(self, effect_wording: EffectWording) -> None:
        self.effect_wording = effect_wording
        self.stats = effect_wording.stats
        self.result = effect_wording.stats.result

    def format_score(self, score: float) -> str:
        return f"{score:z.1%}"

    @abstractmethod
    def describe_score(self, score: float, low: float, high: float) -> tuple[str, str]:
        """Return what the classes gain on held-out data, as a clause and as a sentence."""

    def describe_separation(self) -> tuple[str, str]:
        """Return how far apart the classes are, as a phrase and as a sentence."""
        if self.result.are_distinct:
            sentence = "They are distinct: few users lie between one class and the next."
            return "Distinct classes", sentence
        score = self.result.evidence.loc[self.stats.n_classes, "explained"]
        phrase = f"{'weak ' if score < self.weak_score else ''}segments of a continuum"
        return phrase.capitalize(), (
            f"As far as this data shows, they are {phrase}, not natural kinds: at least two of "
            "them run into each other without a gap."
        )

    def explain_one_class(self) -> str:
        """Return a clause that says why a single class was selected."""
        return "grouping the users does not clearly predict held-out data better than one class"

    def describe_selection(self) -> list[str]:
        """Return paragraphs on how the number of classes was selected."""
        return [
            "In turn, each fifth of the data is held out, and classes are found from the rest. The "
            f"data's choice is the fewest classes that gain {NEAR_BEST_FRACTION:.0%} as much as "
            "the best number does, or more if those are distinct. It is one class if no gain is "
            "clear."
        ]

    def fit_table(self) -> pd.DataFrame | None:
        """Return the likelihood and criteria of each number of classes as text, if it has any."""
        return None

    def extra_notes(self) -> list[str]:
        """Return further sentences for `Classes.notes`."""
        return []

    def settings(self) -> dict[str, Any]:
        """Return this method's options, for the report."""
        return {}


class TasteFitWording(FitWording):
    score_name = "held-out taste explained"
    weak_score = 0.1

    def describe_score(self, score: float, low: float, high: float) -> tuple[str, str]:
        return f"they explain {score:z.1%} of held-out taste", (
            f"The {self.stats.n_classes} classes explain {score:z.1%} (95% interval {low:z.1%} to "
            f"{high:z.1%}) of held-out taste, which is the variance of ratings after generosity "
            "and item quality are taken out."
        )

    def extra_notes(self) -> list[str]:
        if self.result.n_by_choices == 1:
            return []
        return [
            "The users do differ in which items they rate: by='choices' (--by choices) finds "
            f"{self.result.n_by_choices} classes."
        ]


class ChoiceFitWording(FitWording):
    score_name = "bits gained on held-out choices"
    score_heading = "bits"
    score_is_share = False
    weak_score = 0.25

    def format_score(self, score: float) -> str:
        return f"{score:z.2f}"

    def describe_score(self, score: float, low: float, high: float) -> tuple[str, str]:
        gain, gain_low, gain_high = (f"{2**bits - 1:z.0%}" for bits in (score, low, high))
        return f"they make a guess at a user's held-out choice {gain} likelier to be right", (
            f"Knowing which of the {self.stats.n_classes} classes a user is in makes a guess at "
            f"what else they chose typically {gain} likelier to be right than a guess from "
            f"popularity alone (95% interval {gain_low} to {gain_high}). That is measured on "
            f"held-out choices, and is a gain of {score:z.2f} bits."
        )

    def extra_notes(self) -> list[str]:
        pairs = zip(self.effect_wording.subjects, self.effect_wording.traits(), strict=True)
        return [f"{name} is made of {trait} as the mean user." for name, trait in pairs if trait]


def format_fit_statistics(evidence: pd.DataFrame) -> pd.DataFrame:
    """Return the likelihood and the information criteria as text, under the report's headings."""
    columns = {
        heading: evidence[name].map(template.format, "ignore")
        for name, (heading, template) in _FIT_COLUMNS.items()
        if name in evidence  # only a weighted survey has a design BIC
    }
    return pd.DataFrame(columns)


class AnswerFitWording(FitWording):
    """Describes a latent class model that EM fitted and BIC selected."""

    stats: AnswerStatistics
    score_name = "held-out answers explained"
    weak_score = 0.15

    @property
    def _criterion(self) -> tuple[str, str]:
        """The column of the evidence that selects the number of classes, and its name."""
        return ("bic", "BIC") if self.stats.user_weights is None else ("design_bic", "design BIC")

    def describe_score(self, score: float, low: float, high: float) -> tuple[str, str]:
        return f"they explain {score:z.1%} of held-out answers", (
            f"The {self.stats.n_classes} classes explain {score:z.1%} (95% interval {low:z.1%} to "
            f"{high:z.1%}) of held-out answers' variation, when each is predicted from the "
            "person's other answers."
        )

    def describe_separation(self) -> tuple[str, str]:
        entropy = round(self.result.evidence.loc[self.stats.n_classes, "entropy"], 2)  # as shown
        if entropy >= WELL_SEPARATED_ENTROPY:
            adverb = "well"
        elif entropy >= _MODERATE_ENTROPY:
            adverb = "moderately"
        else:
            adverb = "poorly"
        accuracy = np.average(self.result.memberships.max(axis=1), weights=self.stats.user_weights)
        return f"{adverb} separated classes".capitalize(), (
            f"They are {adverb} separated: the relative entropy is {entropy:.2f}, and about "
            f"{accuracy:.0%} of the users are in their right class."
        )

    def explain_one_class(self) -> str:
        return f"{self._criterion[1]} prefers to keep everyone in one class"

    def describe_selection(self) -> list[str]:
        text = (
            f"The data's choice is the number with the lowest {self._criterion[1]}. 'Starts at "
            "best' counts the runs of EM that reached the best log likelihood, among those that "
            "were run to their end. 'Chains' counts the sampler's chains that found that number."
        )
        if self.stats.user_weights is not None:
            text += (
                " The weights are scaled to a mean of 1. Design BIC divides the log likelihood and "
                "the number of people by their design effect, as plain BIC finds too many classes."
            )
        return [text]

    def fit_table(self) -> pd.DataFrame | None:
        evidence = self.result.evidence
        counts = evidence[["starts_at_best", "starts", "converged"]].itertuples(index=False)
        starts = [
            f"{n_best} of {n_starts}" + ("" if converged else ", not converged")
            for n_best, n_starts, converged in counts
        ]
        return format_fit_statistics(evidence).assign(**{"starts at best": starts})

    def extra_notes(self) -> list[str]:
        notes = [] if self.result.is_given else self._search_notes()
        notes += self._missing_answer_notes()
        if self.stats.user_weights is not None:
            notes.append(
                "The shares, probabilities and intervals allow for the weights, whose design "
                f"effect is {design_effect(self.stats.user_weights):.2f}. Strata and clusters are "
                "not modelled, so the intervals are too narrow for a clustered sample."
            )
        return notes

    def settings(self) -> dict[str, Any]:
        gaps = "ignore" if self.stats.data.ignores_missing else "category"
        return {"gaps": gaps, "weighted": self.stats.user_weights is not None}

    def _search_notes(self) -> list[str]:
        return [*self._convergence_notes(), *self._criteria_notes()]

    def _convergence_notes(self) -> list[str]:
        if self.stats.n_classes == 1:
            return []
        row = self.result.evidence.loc[self.stats.n_classes]
        if not row["converged"]:
            return ["EM did not converge, so the shares and probabilities may be off."]
        n_best, n_starts = int(row["starts_at_best"]), int(row["starts"])
        caveat = ", so a better one may exist" if n_best == 1 else ""
        return [
            f"EM converged, and {n_best} of {n_starts} starts reached the best log "
            f"likelihood{caveat}."
        ]

    def _criteria_notes(self) -> list[str]:
        """Say where another criterion, or the sampler, prefers another number of classes."""
        evidence = self.result.evidence
        column, name = self._criterion
        best_k, max_k = evidence[column].idxmin(), evidence.index[-1]

        def format_minimum(column: str) -> str:
            k = evidence[column].idxmin()
            return f"{k} or more" if k == max_k else str(k)

        disagreements = [
            f"{other_name} at {format_minimum(other_column)}"
            for other_column, other_name in _CRITERIA.items()
            if evidence[other_column].idxmin() != best_k
        ]
        notes = []
        if disagreements or best_k == max_k or best_k != self.result.n_supported:
            minima = ", ".join([f"{name} is lowest at {format_minimum(column)}", *disagreements])
            notes.append(f"Of the numbers of classes, {minima}.")
        if k := self.result.n_by_chains:
            sampler = "DPMPM" if self.stats.data.ignores_missing else "DPMCPM"
            notes.append(
                f"{sampler}'s chains find {k} classes, and those predict held-out users clearly "
                f"better than {name}'s do. To see them, give n_classes={k} (--classes {k})."
            )
        return notes

    def _missing_answer_notes(self) -> list[str]:
        names = [self.effect_wording.subjects[k] for k in self.stats.find_skipping_classes()]
        if not names:
            return []
        return [
            f"{' and '.join(names)} {'is' if len(names) == 1 else 'are each'} set apart mostly by "
            "skipped questions. To group people only by the answers that they gave, use "
            'gaps="ignore" (--gaps ignore).'
        ]
