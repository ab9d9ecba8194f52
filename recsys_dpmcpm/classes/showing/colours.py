"""What the map's cells hold, and their colours. The page's map uses the same."""

from typing import Any, NamedTuple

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
_MOST_ORDERED = 12

Key = list[tuple[str, str]]  # a name and its colour


def diverging() -> Colormap:
    """From orange for less than expected to blue for more, with a middle that is not a gap's."""
    colours = ["#8c2d04", "#d95f0e", "#fdb863", "#fffdf5", "#92c5de", "#2b7bba", "#08306b"]
    return LinearSegmentedColormap.from_list("taste", colours).with_extremes(bad=GAP_COLOUR)


def sequential() -> Colormap:
    return level_colours(3).with_extremes(bad=GAP_COLOUR)


class AnswerColours(NamedTuple):
    by_item: list[list[str]]  # each drawn item's colour for each of its choices
    shared_key: Key  # empty if each item needs a key of its own
    row_keys: list[Key]


def _in_order(names: list[Any]) -> list[Any]:
    """Numbers from a file are text, which would put 10 before 2."""
    try:
        return sorted(names, key=float)
    except ValueError:
        return []


def answer_colours(answers: Answers, items: Array, counts: Array) -> AnswerColours:
    """`counts` is (len(items), n_levels)."""
    choices = [[id_text(choice) for choice in answers.choices[item]] for item in items]
    names = list(dict.fromkeys(name for each in choices for name in each))
    ordered = names if answers.are_ordered else _in_order(names)
    # Numbers that only stand for categories, like 1 to 3 here and 10 to 12 there, are no scale.
    is_scale = len(ordered) > 2 and (answers.are_ordered or len(ordered) <= _MOST_ORDERED)
    if is_scale or len(names) <= len(DISTINCT):
        shades = map(to_hex, sequential()(np.linspace(0, 1, len(names))))
        shared = dict(
            zip(*((ordered, shades) if is_scale else (sorted(names), DISTINCT)), strict=False)
        )
        shown = np.unique(np.linspace(0, len(shared) - 1, _MOST_ORDERED).round().astype(int))
        key = [list(shared.items())[place] for place in shown]
        return AnswerColours([[shared[name] for name in each] for each in choices], key, [])
    by_item, keys = [], []
    for each, given in zip(choices, counts, strict=True):
        room = _MOST_IN_A_ROW - (len(each) > _MOST_IN_A_ROW)
        commonest = np.sort(np.argsort(-given[: len(each)], kind="stable")[:room])
        own = dict(zip((each[code] for code in commonest), DISTINCT, strict=False))
        by_item.append([own.get(name, REST_COLOUR) for name in each])
        keys.append([*own.items(), *([(REST, REST_COLOUR)] if len(own) < len(each) else [])])
    return AnswerColours(by_item, [], keys)
