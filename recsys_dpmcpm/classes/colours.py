"""The map's colours and their keys. The page's map uses the same."""

from typing import NamedTuple

import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize, to_hex

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.input_data import Answers
from recsys_dpmcpm.classes.orders import in_order
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.style import level_colours, with_gap_colour

GAP_COLOUR, REST_COLOUR = "#d6d6d6", "#111111"
# Okabe and Ito's palette, then three of Tol's.
DISTINCT = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9"),
    *("#D55E00", "#F0E442", "#332288", "#882255", "#999933"),
)
REST = "(other answers)"

_MOST_IN_A_ROW = 6
_MOST_IN_A_KEY = 12
_MOST_QUALITATIVE = 20  # colours in a palette such as tab20, which is used from its start

Key = list[tuple[str, str]]  # a name and its colour


class Palette(NamedTuple):
    """What the caller asked of the colours."""

    cmap: Colormap | None = None
    vmax: float | None = None
    raw: bool = False

    def colours(self, usual: Colormap) -> Colormap:
        return usual if self.cmap is None else with_gap_colour(self.cmap, GAP_COLOUR)


class Scale(NamedTuple):
    colours: Colormap
    norm: Normalize
    label: str  # what the colours show, in a few words
    meaning: str  # and in full
    ticks: dict[float, str]
    gap: str | None  # what a cell without a value is called, if there can be one

    @property
    def gap_key(self) -> Key:
        return [(self.gap, to_hex(self.colours.get_bad().tolist()))] if self.gap else []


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


class Distribution(NamedTuple):
    """One class's answers to one question, in the order of their key."""

    shares: list[float]
    colours: list[str]
    first_interval: tuple[float, float]
    skipped: float  # the share who skipped it, where that is not among `shares`


def scales_of(answers: Answers, items: Array) -> list[list[str]]:
    """Each item's choices from low to high, or nothing if they have no known order."""
    choices = [[id_text(choice) for choice in answers.choices[item]] for item in items]
    return [
        own if answers.are_ordered or item in answers.ordered_items else in_order(own)
        for item, own in zip(items, choices, strict=True)
    ]


def _palette(names: list[str], is_scale: bool, cmap: Colormap | None) -> dict[str, str]:
    if cmap is None and not (is_scale and len(names) > 2):
        return dict(zip(names, DISTINCT, strict=False))
    cmap = sequential() if cmap is None else cmap
    is_qualitative = len(names) <= cmap.N <= _MOST_QUALITATIVE and not is_scale
    places = np.arange(len(names)) if is_qualitative else np.linspace(0, 1, len(names))
    return dict(zip(names, map(to_hex, cmap(places)), strict=True))


def _key(palette: dict[str, str], most: int) -> Key:
    shown = np.unique(np.linspace(0, len(palette) - 1, most).round().astype(int))
    return [list(palette.items())[place] for place in shown]


def answer_colours(
    answers: Answers, items: Array, counts: Array, cmap: Colormap | None = None
) -> AnswerColours:
    """One key if one question has all the answers, and else a key beside each question.

    `counts` is (len(items), n_levels).
    """
    choices = [[id_text(choice) for choice in answers.choices[item]] for item in items]
    scales = scales_of(answers, items)
    widest = int(np.argmax([len(each) for each in choices]))
    is_shared = set().union(*choices) == set(choices[widest])
    if is_shared and (scales[widest] or len(choices[widest]) <= len(DISTINCT)):
        shared = _palette(scales[widest] or choices[widest], bool(scales[widest]), cmap)
        by_item = [[shared[name] for name in each] for each in choices]
        return AnswerColours(by_item, _key(shared, _MOST_IN_A_KEY), [])
    by_item, keys = [], []
    for each, scale, given in zip(choices, scales, counts, strict=True):
        room = _MOST_IN_A_ROW - (len(each) > _MOST_IN_A_ROW)
        commonest = np.sort(np.argsort(-given[: len(each)], kind="stable")[:room])
        own = _palette(scale or [each[code] for code in commonest], bool(scale), cmap)
        by_item.append([own.get(name, REST_COLOUR) for name in each])
        rest = [(REST, REST_COLOUR)] if len(own) < len(each) else []
        keys.append(_key(own, _MOST_IN_A_ROW + 1) + rest)
    return AnswerColours(by_item, [], keys)
