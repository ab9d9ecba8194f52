"""What a set of classes is worth, in plain words."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.checks import listed
from recsys_dpmcpm.classes.grouping import Grouping

AGREEING = 0.6  # two halves of the chains are noisier than two whole runs

_STABLE = 0.6  # Hennig's (2007) bar for a class that shows a pattern
_WEAK = {"taste": 0.1, "answers": 0.15}


class Verdict(NamedTuple):
    headline: str
    notes: list[str]


def disagreement(grouping: Grouping) -> str | None:
    if not grouping.agreement < AGREEING:
        return None
    return (
        f"Two halves of the chains agree on these classes only at {grouping.agreement:.2f} "
        "(adjusted Rand index), so another seed will draw other borders. Ask for fewer classes."
    )


def verdict(grouping: Grouping, by: str) -> Verdict:
    k = grouping.memberships.shape[1]
    if k == 1 and grouping.supported == 1:
        found = "No classes were found: grouping the users does not predict held-out data"
        return Verdict(found, [f"{found} clearly better than keeping them in one class."])
    if k == 1:
        asked = f"One class was asked for; the data supports {grouping.supported}"
        return Verdict(asked, [f"{asked}."])
    explained, low, high = grouping.evidence.loc[k, ["explained", "low", "high"]]
    what = (
        "taste, which is the variance of ratings after generosity and item quality are taken out"
        if by == "taste"
        else "answers' variation, when each is predicted from the person's other answers"
    )
    notes = [
        f"The {k} classes explain {explained:.1%} (95% interval {low:.1%} to {high:.1%}) of "
        f"held-out {what}."
    ]
    if grouping.supported == 1:
        kind = "Held-out data does not confirm these classes"
        notes.append(
            f"{kind}. They exist because {k} were asked for, and such blocks show up in "
            "pure noise too."
        )
    elif grouping.are_distinct:
        kind = "Distinct classes"
        notes.append("They are distinct: few users lie between one class and the next.")
    else:
        weak = "weak " if explained < _WEAK[by] else ""
        kind = f"{weak}segments of a continuum".capitalize()
        notes.append(
            f"As far as this data shows, they are {weak}segments of a continuum, not natural "
            "kinds: at least two of them run into each other without a gap."
        )
    if grouping.supported not in (1, k):
        notes.append(f"Left to choose, the data gives {grouping.supported} classes.")
    if len(loose := np.flatnonzero(grouping.stability < _STABLE) + 1):
        notes.append(
            f"These classes change much when a fifth of the data is left out: {listed(loose, 20)}."
        )
    notes += filter(None, [disagreement(grouping)])
    return Verdict(f"{kind}: they explain {explained:.1%} of held-out {by}", notes)
