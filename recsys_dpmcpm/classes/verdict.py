"""What a set of classes is worth, in plain words."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.classes.clustering_result import ClusteringResult
from recsys_dpmcpm.classes.methods import Method

AGREEING = 0.6  # two halves of a search are noisier than two whole runs

_STABLE = 0.6  # Hennig's (2007) bar for a class that shows a pattern


class Verdict(NamedTuple):
    headline: str
    notes: list[str]


_OF_GIVEN_CLASSES = Verdict(
    "The classes were given: their effects are overstated if they came from this same data",
    [
        "These classes were given, so they are described here and not tested.",
        "If the labels came from this same data, as those of k-means do, the effects are "
        "overstated and their intervals are too narrow: such blocks show up in pure noise too. If "
        "they came from elsewhere, as regions do, the effects stand.",
    ],
)


def disagreement(grouping: ClusteringResult) -> str | None:
    if not grouping.agreement < AGREEING:
        return None
    return (
        f"Two independent searches agree on these classes only at {grouping.agreement:.2f} "
        "(adjusted Rand index), so another seed will draw other borders. Ask for fewer classes."
    )


def verdict(method: Method) -> Verdict:
    stats = method.stats
    headline, notes = _OF_GIVEN_CLASSES if stats.result.is_given else _of_found_classes(method)
    notes = notes + method.fit_wording.extra_notes()
    if n_placed := stats.result.n_placed:
        notes.append(
            f"{n_placed:,} of the {stats.ratings.n_users:,} users have too few events to shape the "
            "classes. They were placed afterwards, and are not in the held-out test."
        )
    return Verdict(headline, notes)


def _of_found_classes(method: Method) -> Verdict:
    stats = method.stats
    grouping, k = stats.result, stats.n_classes
    if k == 1:
        headline = f"One class was asked for; the data supports {grouping.supported}"
        if grouping.supported == 1:
            headline = f"No classes were found: {method.fit_wording.explain_one_class()}"
        return Verdict(headline, [f"{headline}."])

    clause, worth = method.fit_wording.describe_score(
        *grouping.evidence.loc[k, ["explained", "low", "high"]]
    )
    kind, separation = method.fit_wording.describe_separation()
    if grouping.supported == 1:
        kind = "The data does not confirm these classes"
        separation = (
            f"{kind}. They exist because {k} were asked for, and such blocks show up in pure "
            "noise too."
        )
    notes = [worth, separation]
    if grouping.supported not in (1, k):
        notes.append(f"Left to choose, the data gives {grouping.supported} classes.")
    if loose := [stats.names[at] for at in np.flatnonzero(grouping.stability < _STABLE)]:
        notes.append(
            f"These classes change much when a fifth of the data is left out: {', '.join(loose)}."
        )
    notes += filter(None, [disagreement(grouping)])
    return Verdict(f"{kind}: {clause}", notes)
