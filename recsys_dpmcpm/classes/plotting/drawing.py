"""Draws the map at the positions that its `MapGeometry` gives."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, SubFigure
from scipy.cluster import hierarchy

from recsys_dpmcpm.classes.colours import ColourScale
from recsys_dpmcpm.classes.plotting.geometry import (
    BAR_HEIGHT,
    CLASS_STRIP_HEIGHT,
    ITEM_STRIP_WIDTH,
    LEADER_WIDTH,
    PADDING,
    USER_STRIP_HEIGHT,
    MapGeometry,
)
from recsys_dpmcpm.plots.text_layout import Canvas

_DARK, _MUTED, _FAINT = (
    0.8,
    0.72,
    0.045,
)  # tints, from 0 for the background to 1 for the text colour


class MapPainter:
    """Draws one map into a figure of that height, in inches."""

    def __init__(self, figure: Figure | SubFigure, geometry: MapGeometry, height: float) -> None:
        self._geometry, self._height, self._content = geometry, height, geometry.elements.content
        self._sheet = Canvas(figure, (geometry.width, height), geometry.lettering)
        self._em = geometry.lettering.em
        self._bottom = geometry.top + max(height - geometry.fixed_height, self._em)
        self._row_height = (self._bottom - geometry.top) / len(geometry.names)

    def draw(self) -> None:
        self._draw_heading()
        self._draw_user_strips()
        self._draw_rows()
        draw_column = {
            "legend": self._draw_row_legends,
            "effects": self._draw_effects,
            "item_facts": self._draw_item_strips,
            "dendrogram": self._draw_dendrogram,
            "side": self._draw_class_labels,
        }
        for part, x in self._geometry.starts.items():
            draw_column[part](x)
        self._draw_footer()

    def _row_centre(self, row: float) -> float:
        return self._geometry.top + (row + 0.5) * self._row_height

    def _draw_heading(self) -> None:
        sheet, y = self._sheet, self._geometry.margin
        for text, lettering, bold in self._geometry.heading:
            style = {"size": lettering.size, "color": sheet.tint(1 if bold else _MUTED)}
            sheet.text(self._geometry.margin, y + lettering.line / 2, text, bold, **style)
            y += lettering.line

    def _draw_row_name(self, y: float, text: str, bold: bool = False) -> None:
        self._sheet.text(self._geometry.left - PADDING * self._em, y, text, bold, ha="right")

    def _draw_class_box(self, x: float, width: float, text: str) -> None:
        top = self._geometry.top - (CLASS_STRIP_HEIGHT - 0.2) * self._em
        height = (CLASS_STRIP_HEIGHT - 0.6) * self._em
        self._sheet.labelled_box(x, top, width, height, self._sheet.tint(_DARK), text, bold=True)

    def _draw_user_strips(self) -> None:
        geometry, sheet, em = self._geometry, self._sheet, self._em
        for index, strip in enumerate(geometry.user_strips):
            top, height = (
                geometry.strips_top + index * USER_STRIP_HEIGHT * em,
                (USER_STRIP_HEIGHT - 0.3) * em,
            )
            self._draw_row_name(top + height / 2, geometry.strip_names[index])
            for segments, (start, stop) in zip(strip.by_class, geometry.spans, strict=True):
                x = start
                for share, colour, text in segments:
                    sheet.labelled_box(x, top, share * (stop - start), height, colour, text)
                    x += share * (stop - start)
            if geometry.is_legend_beside[index]:
                x = geometry.left + geometry.cells_width + PADDING * em
                sheet.lines(x, top + (height - geometry.lettering.line) / 2, [strip.legend])
        self._draw_row_name(
            geometry.top - CLASS_STRIP_HEIGHT * em / 2 - 0.1 * em, geometry.corner, bold=True
        )
        for text, (start, stop) in zip(geometry.class_texts, geometry.spans, strict=True):
            self._draw_class_box(start, stop - start, text)

    def _draw_rows(self) -> None:
        geometry, sheet, blocks = self._geometry, self._sheet, self._content.layout.blocks
        self._content.paint(sheet, geometry.spans, geometry.top, self._bottom)
        for row, name in enumerate(geometry.names):
            self._draw_row_name(self._row_centre(row), name)
        edges = np.arange(1, len(geometry.row_legends))
        if blocks is not None:
            edges = np.union1d(edges, np.flatnonzero(np.diff(blocks)) + 1)
        ends = geometry.left, geometry.left + geometry.cells_width
        width = 0.3 * geometry.lettering.size
        sheet.axes.hlines(
            geometry.top + edges * self._row_height, *ends, color=sheet.background, linewidth=width
        )

    def _draw_row_legends(self, x: float) -> None:
        for row, lines in enumerate(self._geometry.row_legends):
            self._sheet.lines(
                x, self._row_centre(row) - len(lines) * self._geometry.lettering.line / 2, lines
            )

    def _draw_effects(self, x: float) -> None:
        geometry, sheet = self._geometry, self._sheet
        width = geometry.effect_width - 0.15 * self._em
        for index, tag in enumerate(geometry.elements.class_labels.tags):
            left = x + index * geometry.effect_width
            self._draw_class_box(left, width, tag)
            sheet.box(left, geometry.top, width, self._bottom - geometry.top, sheet.tint(_FAINT))
        for index, row, text, colour in self._content.effects:
            corner = x + index * geometry.effect_width, geometry.top + row * self._row_height
            sheet.labelled_box(*corner, width, self._row_height, colour or sheet.tint(_FAINT), text)

    def _draw_item_strips(self, x: float) -> None:
        geometry, sheet, step = self._geometry, self._sheet, ITEM_STRIP_WIDTH * self._em
        for index, strip in enumerate(geometry.elements.item_strips):
            for row, colour in enumerate(strip.colours):
                sheet.box(
                    x + index * step,
                    geometry.top + row * self._row_height,
                    0.88 * step,
                    self._row_height,
                    colour,
                )
            anchor = x + (index + 0.44) * step, self._bottom + PADDING * self._em
            sheet.text(*anchor, geometry.item_headings[index], rotation=90, ha="center", va="top")

    def _draw_dendrogram(self, x: float) -> None:
        tree = hierarchy.dendrogram(self._content.layout.linkage, no_plot=True)
        # SciPy puts the leaves at 5, 15, 25 and so on.
        rows, depths = np.array(tree["icoord"]) / 10 - 0.5, np.array(tree["dcoord"])
        depths *= self._geometry.columns["dendrogram"] / max(depths.max(), 1e-12)
        ys = self._geometry.top + (rows + 0.5) * self._row_height
        style = {"color": self._sheet.tint(_DARK), "linewidth": 0.6, "linestyle": "-", "marker": ""}
        self._sheet.axes.plot((x + depths).T, ys.T, **style)  # type: ignore[arg-type]

    def _draw_class_labels(self, x: float) -> None:
        """Draw each label beside its class's block of rows, or as near as there is space."""
        geometry, sheet, em, blocks = (
            self._geometry,
            self._sheet,
            self._em,
            self._content.layout.blocks,
        )
        k, line, height = len(geometry.spans), geometry.lettering.line, self._bottom - geometry.top
        indent = 0 if blocks is None else LEADER_WIDTH * em
        width, n_lines = geometry.columns["side"] - indent, geometry.max_label_lines(self._height)
        labels = [
            geometry.elements.class_labels.side_label(index, geometry.lettering, width, n_lines)
            for index in range(k)
        ]
        heights = np.array([(len(lines) + 0.4) * line for lines in labels])
        tops = np.cumsum(heights) - heights
        if blocks is not None:
            edges = np.searchsorted(blocks, np.arange(k + 1)) * self._row_height
            ideal_tops = np.maximum((edges[:-1] + edges[1:] - heights) / 2, 0)
            tops += np.minimum(np.maximum.accumulate(ideal_tops - tops), height - heights.sum())
            for y, start, stop in zip(tops + line / 2, edges, edges[1:], strict=False):
                if stop > start:
                    dark, start, stop = sheet.tint(_DARK), start + 0.2 * em, stop - 0.2 * em
                    sheet.box(x, geometry.top + start, 0.3 * em, stop - start, dark)
                    ends = geometry.top + np.array([np.clip(y, start, stop), y])
                    sheet.axes.plot([x, x + 0.8 * indent], ends, "-", color=dark, linewidth=0.7)
        for top, lines in zip(tops, labels, strict=True):
            sheet.lines(x + indent, geometry.top + top, lines)

    def _draw_footer(self) -> None:
        geometry, sheet, top = self._geometry, self._sheet, self._bottom + PADDING * self._em
        if isinstance(self._content.legend, ColourScale) and geometry.bar_width:
            self._draw_colour_bar(self._content.legend, top + 0.2 * self._em)
        sheet.lines(geometry.legend_left, top + geometry.legend_top, geometry.legend_lines)
        top = sheet.lines(geometry.margin, top + geometry.legend_height, geometry.footer)
        sheet.lines(geometry.margin, top, geometry.footnote, color=sheet.tint(_MUTED))

    def _draw_colour_bar(self, scale: ColourScale, top: float) -> None:
        geometry, axes, height = self._geometry, self._sheet.axes, BAR_HEIGHT * self._em
        bar = axes.inset_axes(
            (geometry.margin, top, geometry.bar_width, height), transform=axes.transData
        )
        mappable = ScalarMappable(scale.norm, scale.cmap)
        axes.figure.colorbar(mappable, cax=bar, orientation="horizontal", ticks=[]).minorticks_off()
        bar.spines["outline"].set_linewidth(0.4)
        # Tick labels are kept within the bar's ends, since no space is reserved beyond them.
        for value, text in scale.ticks.items():
            fraction = float(scale.norm(value))
            align = "center"
            if not 0.25 <= fraction <= 0.75:
                align = "left" if fraction < 0.25 else "right"
            position = (
                geometry.margin + fraction * geometry.bar_width,
                top + height + 0.6 * geometry.lettering.line,
            )
            self._sheet.text(*position, text, ha=align)
