"""The colour scales and legends of the static and the interactive map."""

from typing import NamedTuple

import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize, to_hex

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.category_order import infer_order
from recsys_dpmcpm.classes.input_data import Answers
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.style import level_colours, with_missing_colour

MISSING_COLOUR, OTHER_ANSWERS_COLOUR = "#d6d6d6", "#111111"
# Okabe and Ito's palette, then three of Tol's.
QUALITATIVE_COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9"),
    *("#D55E00", "#F0E442", "#332288", "#882255", "#999933"),
)
OTHER_ANSWERS = "(other answers)"

_MAX_ROW_LEGEND_ENTRIES = 6
_MAX_SHARED_LEGEND_ENTRIES = 12
MAX_QUALITATIVE_COLOURS = 20  # a palette this small, such as tab20, is used from its start

Legend = list[tuple[str, str]]  # each entry's name and colour


class Palette(NamedTuple):
    """The caller's options for the colours."""

    cmap: Colormap | None = None
    vmax: float | None = None
    raw: bool = False

    def cmap_or(self, default: Colormap) -> Colormap:
        return default if self.cmap is None else with_missing_colour(self.cmap, MISSING_COLOUR)


class ColourScale(NamedTuple):
    """A continuous scale, with the text of its colour bar."""

    cmap: Colormap
    norm: Normalize
    label: str  # what the colours show, in a few words
    description: str  # and in full
    ticks: dict[float, str]
    missing_label: str | None  # what a cell without a value is called, if there can be one

    @property
    def missing_legend(self) -> Legend:
        if not self.missing_label:
            return []
        return [(self.missing_label, to_hex(self.cmap.get_bad().tolist()))]


def diverging_cmap() -> Colormap:
    """Return orange for less than expected to blue for more. The middle is not the missing grey."""
    colours = ["#8c2d04", "#d95f0e", "#fdb863", "#fffdf5", "#92c5de", "#2b7bba", "#08306b"]
    return LinearSegmentedColormap.from_list("taste", colours).with_extremes(bad=MISSING_COLOUR)


def blues_cmap() -> Colormap:
    return LinearSegmentedColormap.from_list(
        "choices", ["#fffdf5", "#92c5de", "#2b7bba", "#08306b"]
    )


def sequential_cmap() -> Colormap:
    return level_colours(3).with_extremes(bad=MISSING_COLOUR)


class AnswerColours(NamedTuple):
    """The colours of a survey's answers, with either one legend or one for each row."""

    by_item: list[list[str]]  # for each item drawn, the colour of each of its choices
    shared_legend: Legend  # empty if each item needs a legend of its own
    row_legends: list[Legend]


class Distribution(NamedTuple):
    """One class's probabilities of the answers to one question, in the legend's order."""

    shares: list[float]
    colours: list[str]
    first_interval: tuple[float, float]  # the 95% interval of the first share
    skipped: float  # the share who skipped it, where that is not among `shares`


def ordered_choices(answers: Answers, items: Array) -> list[list[str]]:
    """Return each item's choices from low to high, or an empty list if they have no known order."""
    choices = [[id_text(choice) for choice in answers.choices[item]] for item in items]
    return [
        names if answers.are_ordered or item in answers.ordered_items else infer_order(names)
        for item, names in zip(items, choices, strict=True)
    ]


def _assign_colours(names: list[str], is_ordered: bool, cmap: Colormap | None) -> dict[str, str]:
    """Map each name to a colour: a gradient if the names are ordered, else distinct colours."""
    if cmap is None and not (is_ordered and len(names) > 2):
        return dict(zip(names, QUALITATIVE_COLOURS, strict=False))
    cmap = sequential_cmap() if cmap is None else cmap
    is_qualitative = len(names) <= cmap.N <= MAX_QUALITATIVE_COLOURS and not is_ordered
    positions = np.arange(len(names)) if is_qualitative else np.linspace(0, 1, len(names))
    return dict(zip(names, map(to_hex, cmap(positions)), strict=True))


def _make_legend(colours: dict[str, str], max_entries: int) -> Legend:
    """Return at most `max_entries` entries, evenly spaced."""
    entries = list(colours.items())
    positions = np.unique(np.linspace(0, len(entries) - 1, max_entries).round().astype(int))
    return [entries[position] for position in positions]


def answer_colours(
    answers: Answers, items: Array, counts: Array, cmap: Colormap | None = None
) -> AnswerColours:
    """Colour the answers to `items`. `counts` has the shape (len(items), n_levels).

    There is one legend if some question has all the answers, and else one for each question.
    """
    choices = [[id_text(choice) for choice in answers.choices[item]] for item in items]
    scales = ordered_choices(answers, items)
    longest = int(np.argmax([len(names) for names in choices]))
    is_shared = set().union(*choices) == set(choices[longest])
    if is_shared and (scales[longest] or len(choices[longest]) <= len(QUALITATIVE_COLOURS)):
        colours = _assign_colours(scales[longest] or choices[longest], bool(scales[longest]), cmap)
        by_item = [[colours[name] for name in names] for names in choices]
        return AnswerColours(by_item, _make_legend(colours, _MAX_SHARED_LEGEND_ENTRIES), [])

    by_item, legends = [], []
    for names, scale, item_counts in zip(choices, scales, counts, strict=True):
        n_coloured = _MAX_ROW_LEGEND_ENTRIES
        if len(names) > n_coloured:  # the last entry is for all the other answers
            n_coloured -= 1
        most_common = np.sort(np.argsort(-item_counts[: len(names)], kind="stable")[:n_coloured])
        colours = _assign_colours(scale or [names[code] for code in most_common], bool(scale), cmap)
        by_item.append([colours.get(name, OTHER_ANSWERS_COLOUR) for name in names])
        legend = _make_legend(colours, _MAX_ROW_LEGEND_ENTRIES + 1)
        if len(colours) < len(names):
            legend.append((OTHER_ANSWERS, OTHER_ANSWERS_COLOUR))
        legends.append(legend)
    return AnswerColours(by_item, [], legends)
