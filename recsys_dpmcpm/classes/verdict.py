"""What a set of classes is worth, in plain words."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.checks import listed
from recsys_dpmcpm.classes.grouping import Grouping

AGREEING = 0.6  # two halves of a search are noisier than two whole runs
WELL_SEPARATED, _FAIRLY_SEPARATED = 0.8, 0.6  # the usual bars for relative entropy

_STABLE = 0.6  # Hennig's (2007) bar for a class that shows a pattern
_WEAK = {"taste": 0.1, "answers": 0.15, "choices": 0.25}
_MEASURES = {
    "taste": "of held-out taste, which is the variance of ratings after generosity and item "
    "quality are taken out",
    "answers": "of held-out answers' variation, when each is predicted from the person's other "
    "answers",
    "choices": "on held-out choices, where one bit would make a user's items twice as likely as "
    "popularity does",
}


class Verdict(NamedTuple):
    headline: str
    notes: list[str]


def amount(value: float, by: str) -> str:
    """Of the held-out measure."""
    return f"{value:z.2f}" if by == "choices" else f"{value:z.1%}"


def disagreement(grouping: Grouping) -> str | None:
    if not grouping.agreement < AGREEING:
        return None
    return (
        f"Two independent searches agree on these classes only at {grouping.agreement:.2f} "
        "(adjusted Rand index), so another seed will draw other borders. Ask for fewer classes."
    )


def _kind(grouping: Grouping, k: int) -> tuple[str, str]:
    """A few words for the heading, and a sentence."""
    if grouping.supported == 1:
        kind = "The data does not confirm these classes"
        return kind, (
            f"{kind}. They exist because {k} were asked for, and such blocks show up in pure "
            "noise too."
        )
    if "entropy" in grouping.evidence:
        entropy = grouping.evidence.loc[k, "entropy"]
        bars = (entropy >= _FAIRLY_SEPARATED) + int(entropy >= WELL_SEPARATED)
        how = ("poorly", "moderately", "well")[bars]
        return f"{how} separated classes".capitalize(), (
            f"They are {how} separated: the relative entropy is {entropy:.2f}, and about "
            f"{grouping.memberships.max(axis=1).mean():.0%} of the users are in their right class."
        )
    if grouping.are_distinct:
        return (
            "Distinct classes",
            "They are distinct: few users lie between one class and the next.",
        )
    weak = "weak " if grouping.evidence.loc[k, "explained"] < _WEAK[grouping.by] else ""
    return f"{weak}segments of a continuum".capitalize(), (
        f"As far as this data shows, they are {weak}segments of a continuum, not natural kinds: "
        "at least two of them run into each other without a gap."
    )


def verdict(grouping: Grouping) -> Verdict:
    k, by = grouping.memberships.shape[1], grouping.by
    hints = []
    if grouping.n_by_choices > 1:
        hints.append(
            f"The users do differ in which items they rate: by='choices' (--by choices) finds "
            f"{grouping.n_by_choices} classes."
        )
    if k == 1 and grouping.supported == 1:
        found = "No classes were found: grouping the users does not predict held-out data"
        return Verdict(found, [f"{found} clearly better than keeping them in one class.", *hints])
    if k == 1:
        asked = f"One class was asked for; the data supports {grouping.supported}"
        return Verdict(asked, [f"{asked}."])

    explained, low, high = (
        amount(value, by) for value in grouping.evidence.loc[k, ["explained", "low", "high"]]
    )
    gain = f"gain {explained} bits" if by == "choices" else f"explain {explained}"
    kind, sentence = _kind(grouping, k)
    notes = [f"The {k} classes {gain} (95% interval {low} to {high}) {_MEASURES[by]}.", sentence]
    if grouping.supported not in (1, k):
        notes.append(f"Left to choose, the data gives {grouping.supported} classes.")
    if len(loose := np.flatnonzero(grouping.stability < _STABLE) + 1):
        notes.append(
            f"These classes change much when a fifth of the data is left out: {listed(loose, 20)}."
        )
    notes += filter(None, [disagreement(grouping)])
    return Verdict(f"{kind}: they {gain} {_MEASURES[by][:2]} held-out {by}", notes + hints)
