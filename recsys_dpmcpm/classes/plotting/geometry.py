"""Computes where each part of the map goes, from the measured size of its text.

From left to right lie the rows' names, the cells, the rows' legends or the effects, the items'
covariates, the dendrogram and the class labels. All lengths are in inches. Text is never scaled
here: a column that does not fit is left out.
"""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.classes.colours import MISSING_COLOUR, ColourScale, Legend
from recsys_dpmcpm.classes.layout import MAX_NAME_LENGTH
from recsys_dpmcpm.classes.plotting.class_labels import ClassLabels
from recsys_dpmcpm.classes.plotting.content import Content, Spans
from recsys_dpmcpm.classes.plotting.strips import ItemStrip, UserStrip
from recsys_dpmcpm.plots.shortening import truncate_words
from recsys_dpmcpm.plots.text_layout import FontMetrics, Line, TextSpan

# Sizes in ems. Like the shares below, they are heuristics.
USER_STRIP_HEIGHT, CLASS_STRIP_HEIGHT, ITEM_STRIP_WIDTH = 1.8, 2.2, 1.35
BAR_HEIGHT = 0.9  # the colour bar's height
PADDING = 0.6
LEADER_WIDTH = 2.2  # for the line from a block of rows to its class's label
_MARGIN, _DENDROGRAM_WIDTH, _ITEM_HEADING_LENGTH = 1.0, 5.0, 7.0
_MIN_LABELS_WIDTH, _MAX_LABELS_WIDTH = 18.0, 26.0
_MIN_BAR_WIDTH, _MAX_BAR_WIDTH = 10.0, 22.0
_MIN_WIDTH_FOR_LARGE_HEADING = 60

# Sizes as shares of the width.
_MIN_NAMES_SHARE, _MAX_NAMES_SHARE = 0.24, 0.38  # for the rows' names
_MIN_CELLS_SHARE, _MIN_CELLS_SHARE_IF_REQUESTED = 0.3, 0.18  # beside a default or a requested part
_MIN_CLASS_SHARE = 0.025

_MAX_LEGEND_TEXT_LENGTH = 22  # characters


class MapElements(NamedTuple):
    """Everything that the map could show, before it is fitted to a size."""

    content: Content
    titles: list[str]  # the row labels
    heading: str
    headline: str
    effects_caption: str
    class_labels: ClassLabels
    user_strips: list[UserStrip]
    item_strips: list[ItemStrip]


def _legend_entries(legend: Legend) -> Line:
    return [
        TextSpan(truncate_words(name, _MAX_LEGEND_TEXT_LENGTH), colour) for name, colour in legend
    ]


class MapGeometry:
    """The positions of the parts that fit in `width`, and the height that all but the rows take.

    Besides the public parts, `parts` may hold "headline", "legend", "names" of the classes, and
    "side", which lets the labels stand beside the map.
    """

    def __init__(
        self,
        elements: MapElements,
        parts: frozenset[str],
        requested: frozenset[str],
        lettering: FontMetrics,
        width: float,
    ) -> None:
        self.elements, self.parts, self.lettering, self.width = elements, parts, lettering, width
        self.margin = _MARGIN * lettering.em
        self.inner_width = width - 2 * self.margin
        self.user_strips = elements.user_strips if "facts" in parts else []
        self._place_columns(requested)
        self._place_heading()
        self._place_legend()
        self._place_footer()
        em, line = lettering.em, lettering.line
        self.top = (
            self.strips_top + (len(self.user_strips) * USER_STRIP_HEIGHT + CLASS_STRIP_HEIGHT) * em
        )
        footer_height = self.legend_height + len(self.footer + self.footnote) * line
        self.fixed_height = self.top + PADDING * em + footer_height + self.margin
        self.min_row_height = line * max([1, *map(len, self.row_legends)])
        if self.min_row_height > line:  # rows with a legend of several lines need padding
            self.min_row_height += 0.3 * em

    def _measure_columns(self, legends: list[Line]) -> dict[str, float]:
        """Return the width, with padding, that each enabled column right of the cells needs."""
        content, em = self.elements.content, self.lettering.em
        widths = {
            "legend": min(
                max(map(self.lettering.line_width, legends), default=0), 0.35 * self.inner_width
            ),
            "item_facts": len(self.elements.item_strips) * ITEM_STRIP_WIDTH * em,
        }
        if content.layout.linkage is not None:
            widths["dendrogram"] = min(_DENDROGRAM_WIDTH * em, 0.08 * self.inner_width)
        if content.effects:
            widths["effects"] = len(self.elements.class_labels.tags) * self.effect_width
        if "labels" in self.parts and content.labels_beside:
            widths["side"] = _MAX_LABELS_WIDTH * em
        return {
            part: PADDING * em + width
            for part, width in widths.items()
            if width and part in self.parts
        }

    def _place_row_names(self, required_width: float) -> None:
        """Shorten the rows' names to the width that the cells and the required columns leave."""
        lettering, em = self.lettering, self.lettering.em
        spare = (
            (1 - _MIN_CELLS_SHARE_IF_REQUESTED) * self.inner_width - PADDING * em - required_width
        )
        max_width = float(
            np.clip(spare, _MIN_NAMES_SHARE * self.inner_width, _MAX_NAMES_SHARE * self.inner_width)
        )
        self.names = lettering.titles(self.elements.titles, max_width, MAX_NAME_LENGTH)
        self.strip_names = [lettering.clip(strip.name, max_width) for strip in self.user_strips]
        self.corner = lettering.clip("class", max_width, bold=True)
        widest = max(
            lettering.widest(self.names + self.strip_names), lettering.width(self.corner, True)
        )
        self.left = self.margin + widest + PADDING * em

    def _place_columns(self, requested: frozenset[str]) -> None:
        """Share the width between the rows' names, the cells and the columns on their right."""
        content, lettering, em = self.elements.content, self.lettering, self.lettering.em
        widest_effect = lettering.widest([effect.text for effect in content.effects])
        widest_tag = lettering.widest(self.elements.class_labels.tags, True)
        self.effect_width = max(widest_effect, widest_tag) + 0.4 * em
        legends = []
        if not isinstance(content.legend, ColourScale):
            legends = list(map(_legend_entries, content.legend.row_legends))
        widths = self._measure_columns(legends)
        required = [part for part in widths if part in requested or part == "legend"]
        self._place_row_names(sum(widths[part] for part in required))

        self.cells_width = self.width - self.margin - self.left
        self.columns: dict[str, float] = {}  # the widths of those that fit
        for part in sorted(widths, key=lambda part: part not in required):
            width = widths[part]
            if part == "side":  # it comes last, and shrinks to what is left
                remaining = self.cells_width - _MIN_CELLS_SHARE * self.inner_width
                width = float(np.clip(remaining, _MIN_LABELS_WIDTH * em, width))
            min_share = _MIN_CELLS_SHARE_IF_REQUESTED if part in required else _MIN_CELLS_SHARE
            if self.cells_width - width >= min_share * self.inner_width - 1e-9:
                self.cells_width -= width
                self.columns[part] = width - PADDING * em
        self.too_wide = widths.keys() - self.columns.keys()

        self.starts: dict[str, float] = {}  # each column's left edge
        x = self.left + self.cells_width
        for part in ("legend", "effects", "item_facts", "dendrogram", "side"):
            if part in self.columns:
                self.starts[part] = x + PADDING * em
                x += PADDING * em + self.columns[part]
        self.row_legends: list[list[Line]] = []
        if "legend" in self.columns:
            max_width = self.columns["legend"] + 1e-9
            self.row_legends = [lettering.flow(legend, max_width) for legend in legends]
        self.spans = self._class_spans()

    def _class_spans(self) -> Spans:
        """Return each class's left and right edge. A tiny class is widened so that it shows."""
        sizes, em = self.elements.content.widths, self.lettering.em
        spacing = min(PADDING * em, self.cells_width / len(sizes) / 10)
        min_share = min(max(_MIN_CLASS_SHARE, 1.3 * em / self.cells_width), 0.6 / len(sizes))
        widths = np.maximum(sizes / sizes.sum(), min_share)
        widths *= (self.cells_width - spacing * (len(sizes) - 1)) / widths.sum()
        starts = self.left + np.cumsum(widths + spacing) - widths - spacing
        return list(zip(starts, starts + widths, strict=True))

    def _place_heading(self) -> None:
        """Wrap the title and the headline, and find where the strips start below them."""
        elements, lettering = self.elements, self.lettering
        is_wide = self.width > _MIN_WIDTH_FOR_LARGE_HEADING * lettering.em
        self.heading: list[tuple[str, FontMetrics, bool]] = []  # each line, and whether it is bold
        if "heading" in self.parts:
            large = lettering.scaled(1.6 if is_wide else 1.15)
            lines = large.wrap(elements.heading, self.inner_width, 2, bold=True)
            self.heading += [(line, large, True) for line in lines]
            if "headline" in self.parts:
                medium = lettering.scaled(1.15 if is_wide else 1)
                lines = medium.wrap(elements.headline, self.inner_width)
                self.heading += [(line, medium, False) for line in lines]
        height = sum(line_lettering.line for _, line_lettering, _ in self.heading)
        self.strips_top = self.margin + height + PADDING * lettering.em * bool(height)

    def _place_legend(self) -> None:
        """Lay out the band under the rows: the colour bar, legend and item strips' headings."""
        content, lettering, em = self.elements.content, self.lettering, self.lettering.em
        strips = self.elements.item_strips if "item_facts" in self.columns else []
        self.item_headings = [
            lettering.clip(strip.name, _ITEM_HEADING_LENGTH * em) for strip in strips
        ]
        right = self.starts["item_facts"] - PADDING * em if strips else self.width - self.margin
        max_width, entries = right - self.margin, [TextSpan(content.caption)]
        self.bar_width, self.legend_left, self.legend_top = 0.0, self.margin, 0.0
        self.legend_lines: list[Line] = []
        bar_height = 0.0
        if "legend" in self.parts:
            if isinstance(content.legend, ColourScale):
                entries += _legend_entries(content.legend.missing_legend)
                ticks = content.legend.ticks.values()
                min_bar_width = max(
                    len(ticks) * (lettering.widest(ticks) + 0.3 * em), _MIN_BAR_WIDTH * em
                )
                if min_bar_width <= max_width:
                    self.bar_width = max(min_bar_width, min(0.25 * max_width, _MAX_BAR_WIDTH * em))
                    bar_height = (BAR_HEIGHT + 0.2) * em + lettering.line
                if max_width - self.bar_width > _MIN_BAR_WIDTH * em:
                    self.legend_left += self.bar_width + 2 * PADDING * em
                else:
                    self.legend_top = bar_height
            else:
                entries = [
                    *_legend_entries([*content.legend.shared_legend, ("missing", MISSING_COLOUR)]),
                    *entries,
                ]
            self.legend_lines = lettering.flow(entries, right - self.legend_left)
            if "effects" in self.columns:
                caption = [TextSpan(self.elements.effects_caption)]
                self.legend_lines += lettering.flow(caption, right - self.legend_left)
        text_height = self.legend_top + len(self.legend_lines) * lettering.line
        self.legend_height = max(bar_height, text_height, lettering.widest(self.item_headings))
        if self.legend_height:
            self.legend_height += 0.4 * em

    def _place_footer(self) -> None:
        """Lay out the class labels and covariate legends that do not fit beside the map."""
        elements, lettering = self.elements, self.lettering
        class_labels = elements.class_labels
        widths = [stop - start for start, stop in self.spans]
        self.class_texts = class_labels.strip_texts(lettering, widths, "labels" not in self.parts)
        self.footer: list[Line] = []
        if "labels" in self.parts and "side" not in self.columns:
            self.footer += [
                class_labels.footer_label(index, lettering, self.inner_width)
                for index in range(len(widths))
            ]
        elif "names" in self.parts and "side" not in self.columns and class_labels.are_named:
            is_on_strip = self.class_texts[0].startswith(class_labels.titles[0])
            if not is_on_strip:
                self.footer += lettering.flow(map(TextSpan, class_labels.titles), self.inner_width)

        width_beside = (
            self.width - self.margin - self.left - self.cells_width - PADDING * lettering.em
        )
        self.is_legend_beside = [
            lettering.line_width(strip.legend) <= width_beside for strip in self.user_strips
        ]
        footer_strips: list[UserStrip | ItemStrip] = [
            strip
            for strip, fits in zip(self.user_strips, self.is_legend_beside, strict=True)
            if not fits
        ]
        footer_strips += elements.item_strips if "item_facts" in self.columns else []
        legends: list[Line] = []
        for strip in (strip for strip in footer_strips if strip.legend):
            line = [TextSpan(strip.name, bold=True), *strip.legend]
            if legends and lettering.line_width(legends[-1] + line) <= self.inner_width:
                legends[-1] += line
            else:
                legends += lettering.flow(line, self.inner_width)
        self.footer += legends
        note = [TextSpan(elements.content.footnote)] if "footnote" in self.parts else []
        self.footnote = lettering.flow(note, self.inner_width)

    def max_rows(self, height: float) -> int:
        """Return how many rows fit in a figure of that height."""
        return int((height - self.fixed_height) / self.min_row_height + 1e-9)

    def max_label_lines(self, height: float) -> int:
        """Return how many lines each class's label beside the map can have."""
        n_lines = (height - self.fixed_height) / len(self.spans) / self.lettering.line
        return int(n_lines - 0.4)
