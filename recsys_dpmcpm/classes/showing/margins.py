"""What stands around the map: class labels, strips of facts, and keys. The unit is an inch."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, to_hex
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.facts import OTHER, UNKNOWN, category_shares, is_amount
from recsys_dpmcpm.classes.findings import Findings
from recsys_dpmcpm.classes.showing.colours import GAP_COLOUR, Key, diverging
from recsys_dpmcpm.classes.telling import DIRECTIONS, EFFECT, confirmed_signs, phrases, telling_rows
from recsys_dpmcpm.plots.shortening import beginning, letter_width
from recsys_dpmcpm.plots.style import literal

Spans = list[tuple[float, float]]

_INK = "#333333"
# Unlike the cells' blue and orange, which mean more and less.
_FACT_COLOURS = ("#44BB99", "#EEDD88", "#FFAABB", "#9988CC", "#AAAA00", "#99DDFF")
_USUAL_FONT, _LINE, _LINE_WIDTH = 8.5, 0.15, 2.85
_KEY_LETTERS = 22
_LEADS = {"choices": "chooses", "answers": "typical:"}
_LARGEST_DOUBLINGS = 4.0  # a ratio of 16 gets the darkest colour
EFFECT_WIDTH = 0.32


def text_width(text: str, font: float = _USUAL_FONT) -> float:
    """Letters that the usual font lacks are taken to be square, as an em dash is."""
    known = "".join(letter if 32 <= ord(letter) < 0x2100 else "\N{EM DASH}" for letter in text)
    return (
        text_to_path.get_text_width_height_descent(known, FontProperties(size=font), False)[0] / 72
    )


def _box(axes: Axes, x: float, y: float, width: float, height: float, colour: str) -> None:
    axes.add_patch(Rectangle((x, y), width, height, facecolor=colour, linewidth=0))


def key_width(key: Key, font: float) -> float:
    return sum(0.25 + text_width(beginning(name, _KEY_LETTERS), font) for name, _ in key) + 0.1


def draw_key(axes: Axes, key: Key, x: float, y: float, font: float, room: float = np.inf) -> None:
    """One line of colours and names, which shrinks to fit `room`."""
    fit = min(1.0, room / key_width(key, _USUAL_FONT))
    for name, colour in key:
        _box(axes, x, y - 0.055, 0.11 * fit, 0.11, colour)
        name = beginning(name, _KEY_LETTERS)
        axes.text(x + 0.14 * fit, y, literal(name), va="center", size=font * fit)
        x += fit * (0.25 + text_width(name))


def draw_class_strip(axes: Axes, found: Findings, spans: Spans, top: float, font: float) -> None:
    axes.text(-0.06, top + 0.2, "class", ha="right", va="center", size=font, weight="bold")
    for number, (start, stop) in enumerate(spans, 1):
        _box(axes, start, top + 0.08, stop - start, 0.24, _INK)
        size = font * min(1.2, (stop - start) / text_width("88"))
        style = {"ha": "center", "va": "center", "size": size, "color": "white", "weight": "bold"}
        axes.text((start + stop) / 2, top + 0.21, str(number), style)


def draw_fact(
    axes: Axes,
    column: pd.Series,
    labels: pd.Series,
    spans: Spans,
    top: float,
    room: float,
    font: float,
) -> None:
    """Over each class, its median of an amount or its shares of categories."""
    middle, end = top + 0.14, spans[-1][1] + 0.12
    axes.text(
        -0.06, middle, literal(beginning(str(column.name), 24)), ha="right", va="center", size=font
    )
    if is_amount(column):
        low, high = column.quantile([0.1, 0.9])
        for median, (start, stop) in zip(column.groupby(labels).median(), spans, strict=True):
            shade = np.clip((median - low) / ((high - low) or 1), 0, 1)
            colour = (
                GAP_COLOUR if np.isnan(median) else to_hex(1 - shade * np.array([0.45, 0.55, 0.2]))
            )
            _box(axes, start, top + 0.04, stop - start, 0.2, colour)
            text = f"{median:,.0f}" if abs(median) >= 100 else f"{median:.3g}"
            if not np.isnan(median) and text_width(text) < stop - start:
                axes.text((start + stop) / 2, middle, text, ha="center", va="center", size=font)
        axes.text(end, middle, "median", va="center", size=font)
        return
    shares = category_shares(column, labels)
    colours = dict(zip(shares.columns, _FACT_COLOURS, strict=False)) | {
        OTHER: "#e8e8e8",
        UNKNOWN: "#b0b0b0",
    }
    for (_, row), (start, stop) in zip(shares.iterrows(), spans, strict=True):
        for name, width in (row * (stop - start)).items():
            _box(axes, start, top + 0.04, width, 0.2, colours[name])
            start += width
    key = [(str(name), colours[name]) for name in shares if name != OTHER]
    draw_key(axes, key, end, middle, font, room - 0.2)


def _filled(lead: str, words: list[str], n_lines: int) -> list[str]:
    """As many whole phrases as fit in that many lines."""
    lines: list[str] = []
    for count in range(1, len(words) + 1):
        text = lead + "; ".join(words[:count])
        letters = int(_LINE_WIDTH / text_width("n") * 1.08 * len(text) / letter_width(text))
        wrapped = textwrap.wrap(text, letters)
        if count > 1 and len(wrapped) > n_lines:
            break
        lines = wrapped[:n_lines]
    return lines


def class_labels(found: Findings, n_lines: int) -> list[list[str]]:
    """For each class a heading, then up to `n_lines` on what sets it apart."""
    leads = DIRECTIONS[found.by] if found.by == "taste" else {_LEADS[found.by]: 1}
    rows = {lead: telling_rows(found, 4, sign) for lead, sign in leads.items()}
    words = {lead: phrases(found, rows[lead], 36, year=False) for lead in leads}
    labels, each = [], int(np.clip(n_lines // len(leads), 1, 4 // len(leads)))
    for number, (size, share) in enumerate(zip(found.sizes, found.shares, strict=True), 1):
        percent = "<1%" if share < 0.005 else f"{share:.0%}"
        percent = f"estimated share {percent}" if found.grouping.shares.size else percent
        lines = [f"Class {number}: {size:,} user{'s' * int(size > 1)} ({percent})"]
        for lead in leads:
            own = list(words[lead][rows[lead]["class"] == number])
            lines += _filled(f"{lead} ", own, each + (lead == "likes" and n_lines == 3))
        labels.append(lines)
    return labels


def draw_effects(
    axes: Axes, found: Findings, items: Array, x: float, rows: float, font: float
) -> None:
    """A column for each class, with its effect on each item where held-out data confirms one."""
    is_ratio, shape = found.by == "choices", (found.n_classes, -1)
    effects = found.profiles[EFFECT[found.by]].to_numpy().reshape(shape)[:, items]
    is_confirmed = confirmed_signs(found).reshape(shape)[:, items] != 0
    # Most classes avoid most items, so those ratios are drawn paler.
    shades = np.log2(effects) * np.where(effects < 1, 0.15, 1) if is_ratio else effects
    reach = _LARGEST_DOUBLINGS if is_ratio else 1.3 * np.abs(shades[is_confirmed]).max(initial=1e-9)
    colours, row = diverging()(Normalize(-reach, reach)(shades)), rows / len(items)
    digits = 1 if is_ratio else int(np.clip(-np.floor(np.log10(reach / 4)), 0, 3))
    style = {"ha": "center", "va": "center", "size": 0.8 * font}
    for column in range(found.n_classes):
        left = x + column * EFFECT_WIDTH
        _box(axes, left, -0.29, EFFECT_WIDTH - 0.02, 0.24, _INK)
        middle = left + EFFECT_WIDTH / 2 - 0.01
        axes.text(middle, -0.16, str(column + 1), style, color="white", weight="bold")
        _box(axes, left, 0, EFFECT_WIDTH - 0.02, rows, "#f4f4f4")
        for place in np.flatnonzero(is_confirmed[column]):
            value, colour = effects[column, place], colours[column, place]
            _box(axes, left, place * row, EFFECT_WIDTH - 0.02, row, to_hex(colour))
            text = f"{value:.{int(value < 9.95)}f}" if is_ratio else f"{value:+.{digits}f}"
            ink = "white" if abs(shades[column, place]) > 0.6 * reach else "black"
            axes.text(middle, (place + 0.55) * row, text, style, color=ink)
    heading = "times as often" if is_ratio else "confirmed effect"
    axes.text(x + found.n_classes * EFFECT_WIDTH + 0.05, -0.16, heading, va="center", size=font)


def draw_class_labels(
    axes: Axes, labels: list[list[str]], blocks: Array, x: float, rows: float, font: float
) -> None:
    """Each label stands by its class's block of items, or as near as the others allow."""
    edges = np.searchsorted(blocks, np.arange(len(labels) + 1)) * rows / len(blocks)
    heights = np.array([(len(lines) + 0.4) * _LINE for lines in labels])
    tops = np.maximum((edges[:-1] + edges[1:] - heights) / 2, 0)
    above = np.cumsum(heights) - heights
    tops = above + np.minimum(np.maximum.accumulate(tops - above), rows - heights.sum())
    for lines, top, start, stop in zip(labels, tops, edges, edges[1:], strict=False):
        if stop > start:
            _box(axes, x + 0.06, start + 0.025, 0.035, stop - start - 0.05, _INK)
            ends = np.clip(top + 0.8 * _LINE, start + 0.05, stop - 0.05), top + 0.8 * _LINE
            axes.plot([x + 0.09, x + 0.23], ends, color=_INK, linewidth=font / 12)
        for place, line in enumerate(lines):
            size = font * min(1.0, (_LINE_WIDTH + 0.1) / text_width(line))
            weight = "normal" if place else "bold"
            axes.text(x + 0.27, top + (place + 1) * _LINE, literal(line), size=size, weight=weight)
