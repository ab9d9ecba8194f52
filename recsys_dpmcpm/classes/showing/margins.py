"""What stands around the map: class labels, strips of facts, and keys. The unit is an inch."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.colours import GAP_COLOUR, Key
from recsys_dpmcpm.classes.facts import OTHER, UNKNOWN, category_shares, is_amount
from recsys_dpmcpm.classes.profiles import phrase, telling_rows
from recsys_dpmcpm.classes.result import Classes
from recsys_dpmcpm.plots.style import literal

Spans = list[tuple[float, float]]

_INK = "#333333"
# Unlike the cells' blue and orange, which mean more and less.
_FACT_COLOURS = ("#44BB99", "#EEDD88", "#FFAABB", "#9988CC", "#AAAA00", "#99DDFF")
_USUAL_FONT, _LINE, _LINE_WIDTH = 8.5, 0.15, 2.85
_KEY_LETTERS = 22


def text_width(text: str, font: float = _USUAL_FONT) -> float:
    """Letters that the font lacks are drawn as boxes, which are about as wide as an M."""
    known = "".join(letter if 32 <= ord(letter) < 0x2100 else "M" for letter in text)
    return (
        text_to_path.get_text_width_height_descent(known, FontProperties(size=font), False)[0] / 72
    )


def _cut(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: letters - 1].rstrip() + "…"


def _box(axes: Axes, x: float, y: float, width: float, height: float, colour: str) -> None:
    axes.add_patch(Rectangle((x, y), width, height, facecolor=colour, linewidth=0))


def key_width(key: Key, font: float) -> float:
    return sum(0.25 + text_width(_cut(name, _KEY_LETTERS), font) for name, _ in key) + 0.1


def draw_key(axes: Axes, key: Key, x: float, y: float, font: float, room: float = np.inf) -> None:
    """One line of colours and names, which shrinks to fit `room`."""
    fit = min(1.0, room / key_width(key, _USUAL_FONT))
    for name, colour in key:
        _box(axes, x, y - 0.055, 0.11 * fit, 0.11, colour)
        name = _cut(name, _KEY_LETTERS)
        axes.text(x + 0.14 * fit, y, literal(name), va="center", size=font * fit)
        x += fit * (0.25 + text_width(name))


def draw_class_strip(axes: Axes, classes: Classes, spans: Spans, top: float, font: float) -> None:
    axes.text(-0.06, top + 0.2, "class", ha="right", va="center", size=font, weight="bold")
    for number, (start, stop) in zip(classes.memberships.columns, spans, strict=True):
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
        -0.06, middle, literal(_cut(str(column.name), 24)), ha="right", va="center", size=font
    )
    if is_amount(column):
        low, high = column.quantile([0.1, 0.9])
        for median, (start, stop) in zip(column.groupby(labels).median(), spans, strict=True):
            shade = np.clip((median - low) / ((high - low) or 1), 0, 1)
            colour = (
                GAP_COLOUR if np.isnan(median) else to_hex(1 - shade * np.array([0.45, 0.55, 0.2]))
            )
            _box(axes, start, top + 0.04, stop - start, 0.2, colour)
            text = (
                ""
                if np.isnan(median)
                else f"{median:,.0f}"
                if abs(median) >= 100
                else f"{median:.3g}"
            )
            if text_width(text) < stop - start:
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


def _filled(lead: str, phrases: list[str], n_lines: int) -> list[str]:
    """As many whole phrases as fit in that many lines."""
    letters, lines = int(_LINE_WIDTH / text_width("n") * 1.08), list[str]()
    for count in range(1, len(phrases) + 1):
        wrapped = textwrap.wrap(lead + "; ".join(phrases[:count]), letters)
        if count > 1 and len(wrapped) > n_lines:
            break
        lines = wrapped[:n_lines]
    return lines


def class_labels(classes: Classes, n_lines: int) -> list[list[str]]:
    """For each class a heading, then up to `n_lines` on what sets it apart."""
    leads = {"likes ": 1, "dislikes ": -1} if classes.by == "taste" else {"typical: ": 1}
    found = {lead: telling_rows(classes.profiles, 4, sign) for lead, sign in leads.items()}
    labels, each = [], int(np.clip(n_lines // len(leads), 1, 4 // len(leads)))
    for number, size in classes.labels.value_counts().sort_index().items():
        share = f"{size / len(classes.labels):.0%}".replace(
            "0%", "<1%", size * 200 < len(classes.labels)
        )
        lines = [f"Class {number}: {size:,} user{'s' * (size > 1)} ({share})"]
        for lead, rows in found.items() if classes.n_classes > 1 else ():
            phrases = [
                phrase(row, 36, year=False) for row in rows[rows["class"] == number].itertuples()
            ]
            lines += _filled(lead, phrases, each + (lead == "likes " and n_lines == 3))
        labels.append(lines)
    return labels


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
