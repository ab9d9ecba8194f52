"""What the map's cells hold, and their colours. The page's map uses the same."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_hex

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.table import Answers
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.style import level_colours

GAP_COLOUR, REST_COLOUR = "#d6d6d6", "#111111"
# Okabe and Ito's palette, then three of Tol's.
DISTINCT = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9"),
    *("#D55E00", "#F0E442", "#332288", "#882255", "#999933"),
)
REST = "(other answers)"

_MOST_IN_A_ROW = 6
_MOST_IN_A_KEY = 12
# Patterns for the answers of the usual rating scales, from low to high.
_MIDDLE = "neutral|undecided|neither .*"
_WORDED_SCALES = (
    *(
        f"(strongly|very|completely) {no}, {no}, (somewhat|slightly) {no}, {_MIDDLE}, "
        f"(somewhat|slightly) {yes}, {yes}, (strongly|very|completely) {yes}"
        for no, yes in (
            ("disagree", "agree"),
            ("(dis|un)satisfied", "satisfied"),
            ("unlikely", "likely"),
        )
    ),
    "never, rarely|seldom, sometimes|occasionally, often|frequently|usually, very often, always",
    "never, yearly, monthly, weekly, daily",
    "very (poor|bad), poor|bad, fair|average|ok, good, very good, excellent",
    "none, very low, low, medium|moderate, high, very high",
)

Key = list[tuple[str, str]]  # a name and its colour


def diverging() -> Colormap:
    """From orange for less than expected to blue for more, with a middle that is not a gap's."""
    colours = ["#8c2d04", "#d95f0e", "#fdb863", "#fffdf5", "#92c5de", "#2b7bba", "#08306b"]
    return LinearSegmentedColormap.from_list("taste", colours).with_extremes(bad=GAP_COLOUR)


def blues() -> Colormap:
    return LinearSegmentedColormap.from_list(
        "choices", ["#fffdf5", "#92c5de", "#2b7bba", "#08306b"]
    )


def sequential() -> Colormap:
    return level_colours(3).with_extremes(bad=GAP_COLOUR)


class AnswerColours(NamedTuple):
    by_item: list[list[str]]  # each drawn item's colour for each of its choices
    shared_key: Key  # empty if each item needs a key of its own
    row_keys: list[Key]


def _rank_on(scale: str, name: str) -> int | None:
    plain = re.sub(r"[^a-z]+", " ", name.casefold()).strip()
    return next(
        (at for at, words in enumerate(scale.split(", ")) if re.fullmatch(words, plain)), None
    )


def _in_order(names: list[str]) -> list[str]:
    """From low to high, if they are numbers or the words of a usual scale, and else nothing."""
    with suppress(ValueError):
        return sorted(names, key=float)  # a file's numbers are text, which puts 10 before 2
    for scale in _WORDED_SCALES:
        ranks = {name: rank for name in names if (rank := _rank_on(scale, name)) is not None}
        if len(ranks) == len(names):
            return sorted(names, key=ranks.__getitem__)
    return []


def scales_of(answers: Answers, items: Array) -> list[list[str]]:
    """Each item's choices from low to high, or nothing if they have no known order."""
    choices = [[id_text(choice) for choice in answers.choices[item]] for item in items]
    return [
        own if answers.are_ordered or item in answers.ordered_items else _in_order(own)
        for item, own in zip(items, choices, strict=True)
    ]


def _palette(names: list[str], is_scale: bool) -> dict[str, str]:
    shades = map(to_hex, sequential()(np.linspace(0, 1, len(names))))
    return dict(zip(names, shades if is_scale and len(names) > 2 else DISTINCT, strict=False))


def _key(palette: dict[str, str], most: int) -> Key:
    shown = np.unique(np.linspace(0, len(palette) - 1, most).round().astype(int))
    return [list(palette.items())[place] for place in shown]


def answer_colours(answers: Answers, items: Array, counts: Array) -> AnswerColours:
    """One key if one question has all the answers, and else a key beside each question.

    `counts` is (len(items), n_levels).
    """
    choices = [[id_text(choice) for choice in answers.choices[item]] for item in items]
    scales = scales_of(answers, items)
    widest = int(np.argmax([len(each) for each in choices]))
    is_shared = set().union(*choices) == set(choices[widest])
    if is_shared and (scales[widest] or len(choices[widest]) <= len(DISTINCT)):
        shared = _palette(scales[widest] or choices[widest], bool(scales[widest]))
        by_item = [[shared[name] for name in each] for each in choices]
        return AnswerColours(by_item, _key(shared, _MOST_IN_A_KEY), [])
    by_item, keys = [], []
    for each, scale, given in zip(choices, scales, counts, strict=True):
        room = _MOST_IN_A_ROW - (len(each) > _MOST_IN_A_ROW)
        commonest = np.sort(np.argsort(-given[: len(each)], kind="stable")[:room])
        own = _palette(scale or [each[code] for code in commonest], bool(scale))
        by_item.append([own.get(name, REST_COLOUR) for name in each])
        rest = [(REST, REST_COLOUR)] if len(own) < len(each) else []
        keys.append(_key(own, _MOST_IN_A_ROW + 1) + rest)
    return AnswerColours(by_item, [], keys)
