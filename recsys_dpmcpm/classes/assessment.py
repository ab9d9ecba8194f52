"""Assesses a set of classes in sentences: the report's headline and `Classes.notes`."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.classes.clustering_result import ClusteringResult
from recsys_dpmcpm.classes.methods import Method

# A heuristic for the adjusted Rand index. Two halves of a search are noisier than two whole runs.
_MIN_AGREEMENT = 0.6
_MIN_STABILITY = 0.6  # Hennig's (2007) threshold for a cluster that shows a pattern


class Assessment(NamedTuple):
    headline: str
    notes: list[str]


_GIVEN_LABELS_ASSESSMENT = Assessment(
    "The classes were given: their effects are overstated if they came from this same data",
    [
        "These classes were given, so they are described here and not tested.",
        "If the labels came from this same data, as those of k-means do, the effects are "
        "overstated and their intervals are too narrow: such blocks show up in pure noise too. If "
        "they came from elsewhere, as regions do, the effects stand.",
    ],
)


def disagreement_warning(result: ClusteringResult) -> str | None:
    """Return a warning if two independent searches gave different classes, and else None."""
    if not result.agreement < _MIN_AGREEMENT:
        return None
    return (
        f"Two independent searches agree on these classes only at {result.agreement:.2f} "
        "(adjusted Rand index), so another seed will draw other borders. Ask for fewer classes."
    )


def assess(method: Method) -> Assessment:
    """Say how well the classes are supported, with every caveat that applies."""
    stats = method.stats
    if stats.result.model:
        headline, notes = _assess_posterior(method)
    else:
        headline, notes = _GIVEN_LABELS_ASSESSMENT if stats.result.is_given else _assess_fit(method)
    notes = notes + method.fit_wording.extra_notes()
    if n_unfitted := stats.result.n_unfitted:
        notes.append(
            f"{n_unfitted:,} of the {stats.ratings.n_users:,} users have too few events to shape "
            "the classes. They were placed afterwards, and are not in the held-out test."
        )
    return Assessment(headline, notes)


def _assess_posterior(method: Method) -> Assessment:
    """Describe classes that are the consensus of a model's posterior."""
    result = method.stats.result
    if method.stats.n_classes == 1:
        headline = f"No classes were found: the draws of {result.model} agree on none"
        return Assessment(headline, [f"{headline}."])
    headline = f"These classes are the consensus of {result.model}'s posterior"
    certainty = result.memberships.max(axis=1).mean()
    notes = [
        f"{headline}. On average it gives a user's class the probability {certainty:.0%}.",
        "Nothing was held out to test them. The effects come from the same ratings as the classes, "
        "so they are overstated and their intervals are too narrow.",
    ]
    if result.model != "OrdinalDPM" and result.by == "taste":
        notes.append(
            f"{result.model}'s classes also differ in how generously they rate, which this map "
            "takes out. To see that, draw it with raw=True (--raw)."
        )
    return Assessment(headline, notes)


def _assess_fit(method: Method) -> Assessment:
    """Describe the held-out score, the separation and the stability of fitted classes."""
    stats = method.stats
    result, k = stats.result, stats.n_classes
    if k == 1:
        headline = f"One class was asked for; the data supports {result.n_supported}"
        if result.n_supported == 1:
            headline = f"No classes were found: {method.fit_wording.explain_one_class()}"
        return Assessment(headline, [f"{headline}."])

    clause, score_sentence = method.fit_wording.describe_score(
        *result.evidence.loc[k, ["explained", "low", "high"]]
    )
    phrase, separation = method.fit_wording.describe_separation()
    if result.n_supported == 1:
        phrase = "The data does not confirm these classes"
        separation = (
            f"{phrase}. They exist because {k} were asked for, and such blocks show up in pure "
            "noise too."
        )
    notes = [score_sentence, separation]
    if result.n_supported not in (1, k):
        notes.append(f"Left to choose, the data gives {result.n_supported} classes.")
    if unstable := [
        stats.names[index] for index in np.flatnonzero(result.stability < _MIN_STABILITY)
    ]:
        notes.append(
            "These classes change much when a fifth of the data is left out: "
            f"{', '.join(unstable)}."
        )
    if warning := disagreement_warning(result):
        notes.append(warning)
    return Assessment(f"{phrase}: {clause}", notes)
