"""Drawing the map by its plan."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, SubFigure
from scipy.cluster import hierarchy

from recsys_dpmcpm.classes.colours import Scale
from recsys_dpmcpm.classes.plotting.plan import (
    BAR,
    CLASS_STRIP,
    GAP,
    ITEM_STRIP,
    LEADER,
    STRIP,
    Plan,
)
from recsys_dpmcpm.plots.text_layout import Sheet

_DARK, _MUTED, _FAINT = 0.8, 0.72, 0.045  # shares of ink


class Drawing:
    def __init__(self, figure: Figure | SubFigure, plan: Plan, height: float) -> None:
        self._plan, self._height, self._content = plan, height, plan.material.content
        self._sheet = Sheet(figure, (plan.width, height), plan.lettering)
        self._em = plan.lettering.em
        self._bottom = plan.top + max(height - plan.fixed_height, self._em)
        self._row = (self._bottom - plan.top) / len(plan.names)

    def draw(self) -> None:
        self._heading()
        self._user_strips()
        self._rows()
        columns = {
            "key": self._row_keys,
            "effects": self._effects,
            "item_facts": self._item_strips,
            "dendrogram": self._dendrogram,
            "side": self._class_labels,
        }
        for part, x in self._plan.starts.items():
            columns[part](x)
        self._foot()

    def _middle(self, row: float) -> float:
        return self._plan.top + (row + 0.5) * self._row

    def _heading(self) -> None:
        sheet, y = self._sheet, self._plan.margin
        for text, lettering, bold in self._plan.heading:
            style = {"size": lettering.size, "color": sheet.tint(1 if bold else _MUTED)}
            sheet.text(self._plan.margin, y + lettering.line / 2, text, bold, **style)
            y += lettering.line

    def _name(self, y: float, text: str, bold: bool = False) -> None:
        self._sheet.text(self._plan.left - GAP * self._em, y, text, bold, ha="right")

    def _class_box(self, x: float, width: float, text: str) -> None:
        top, height = (
            self._plan.top - (CLASS_STRIP - 0.2) * self._em,
            (CLASS_STRIP - 0.6) * self._em,
        )
        self._sheet.labelled_box(x, top, width, height, self._sheet.tint(_DARK), text, bold=True)

    def _user_strips(self) -> None:
        plan, sheet, em = self._plan, self._sheet, self._em
        for place, strip in enumerate(plan.user_strips):
            top, height = plan.strips_top + place * STRIP * em, (STRIP - 0.3) * em
            self._name(top + height / 2, plan.strip_names[place])
            for pieces, (start, stop) in zip(strip.by_class, plan.spans, strict=True):
                x = start
                for share, colour, text in pieces:
                    sheet.labelled_box(x, top, share * (stop - start), height, colour, text)
                    x += share * (stop - start)
            if plan.is_key_beside[place]:
                x = plan.left + plan.across + GAP * em
                sheet.lines(x, top + (height - plan.lettering.line) / 2, [strip.key])
        self._name(plan.top - CLASS_STRIP * em / 2 - 0.1 * em, plan.corner, bold=True)
        for text, (start, stop) in zip(plan.class_texts, plan.spans, strict=True):
            self._class_box(start, stop - start, text)

    def _rows(self) -> None:
        plan, sheet, blocks = self._plan, self._sheet, self._content.layout.blocks
        self._content.paint(sheet, plan.spans, plan.top, self._bottom)
        for row, name in enumerate(plan.names):
            self._name(self._middle(row), name)
        edges = np.arange(1, len(plan.row_keys))
        if blocks is not None:
            edges = np.union1d(edges, np.flatnonzero(np.diff(blocks)) + 1)
        ends = plan.left, plan.left + plan.across
        width = 0.3 * plan.lettering.size
        sheet.axes.hlines(plan.top + edges * self._row, *ends, color=sheet.paper, linewidth=width)

    def _row_keys(self, x: float) -> None:
        for row, lines in enumerate(self._plan.row_keys):
            self._sheet.lines(
                x, self._middle(row) - len(lines) * self._plan.lettering.line / 2, lines
            )

    def _effects(self, x: float) -> None:
        plan, sheet = self._plan, self._sheet
        width = plan.effect_width - 0.15 * self._em
        for at, tag in enumerate(plan.material.words.tags):
            left = x + at * plan.effect_width
            self._class_box(left, width, tag)
            sheet.box(left, plan.top, width, self._bottom - plan.top, sheet.tint(_FAINT))
        for at, row, text, colour in self._content.effects:
            corner = x + at * plan.effect_width, plan.top + row * self._row
            sheet.labelled_box(*corner, width, self._row, colour or sheet.tint(_FAINT), text)

    def _item_strips(self, x: float) -> None:
        plan, sheet, step = self._plan, self._sheet, ITEM_STRIP * self._em
        for place, strip in enumerate(plan.material.item_strips):
            for row, colour in enumerate(strip.colours):
                sheet.box(
                    x + place * step, plan.top + row * self._row, 0.88 * step, self._row, colour
                )
            below = x + (place + 0.44) * step, self._bottom + GAP * self._em
            sheet.text(*below, plan.item_headings[place], rotation=90, ha="center", va="top")

    def _dendrogram(self, x: float) -> None:
        tree = hierarchy.dendrogram(self._content.layout.tree, no_plot=True)
        # SciPy puts the leaves at 5, 15, 25 and so on.
        rows, depths = np.array(tree["icoord"]) / 10 - 0.5, np.array(tree["dcoord"])
        depths *= self._plan.columns["dendrogram"] / max(depths.max(), 1e-12)
        ys = self._plan.top + (rows + 0.5) * self._row
        style = {"color": self._sheet.tint(_DARK), "linewidth": 0.6, "linestyle": "-", "marker": ""}
        self._sheet.axes.plot((x + depths).T, ys.T, **style)  # type: ignore[arg-type]

    def _class_labels(self, x: float) -> None:
        """Each stands by its class's block of rows, or as near as the others allow."""
        plan, sheet, em, blocks = self._plan, self._sheet, self._em, self._content.layout.blocks
        k, line, height = len(plan.spans), plan.lettering.line, self._bottom - plan.top
        indent = 0 if blocks is None else LEADER * em
        room, n_lines = plan.columns["side"] - indent, plan.label_lines_in(self._height)
        labels = [plan.material.words.label(at, plan.lettering, room, n_lines) for at in range(k)]
        heights = np.array([(len(lines) + 0.4) * line for lines in labels])
        tops = np.cumsum(heights) - heights
        if blocks is not None:
            edges = np.searchsorted(blocks, np.arange(k + 1)) * self._row
            wanted = np.maximum((edges[:-1] + edges[1:] - heights) / 2, 0)
            tops += np.minimum(np.maximum.accumulate(wanted - tops), height - heights.sum())
            for y, start, stop in zip(tops + line / 2, edges, edges[1:], strict=False):
                if stop > start:
                    dark, start, stop = sheet.tint(_DARK), start + 0.2 * em, stop - 0.2 * em
                    sheet.box(x, plan.top + start, 0.3 * em, stop - start, dark)
                    ends = plan.top + np.array([np.clip(y, start, stop), y])
                    sheet.axes.plot([x, x + 0.8 * indent], ends, "-", color=dark, linewidth=0.7)
        for top, lines in zip(tops, labels, strict=True):
            sheet.lines(x + indent, plan.top + top, lines)

    def _foot(self) -> None:
        plan, sheet, top = self._plan, self._sheet, self._bottom + GAP * self._em
        if isinstance(self._content.key, Scale) and plan.bar_width:
            self._colour_bar(self._content.key, top + 0.2 * self._em)
        sheet.lines(plan.key_left, top + plan.key_top, plan.key_lines)
        top = sheet.lines(plan.margin, top + plan.key_height, plan.foot)
        sheet.lines(plan.margin, top, plan.footnote, color=sheet.tint(_MUTED))

    def _colour_bar(self, scale: Scale, top: float) -> None:
        plan, axes, height = self._plan, self._sheet.axes, BAR * self._em
        bar = axes.inset_axes((plan.margin, top, plan.bar_width, height), transform=axes.transData)
        shades = ScalarMappable(scale.norm, scale.colours)
        axes.figure.colorbar(shades, cax=bar, orientation="horizontal", ticks=[]).minorticks_off()
        bar.spines["outline"].set_linewidth(0.4)
        # Its numbers are kept within its ends, where the plan has left room for them.
        for value, text in scale.ticks.items():
            along = float(scale.norm(value))
            align = "left" if along < 0.25 else "right" if along > 0.75 else "center"
            place = plan.margin + along * plan.bar_width, top + height + 0.6 * plan.lettering.line
            self._sheet.text(*place, text, ha=align)
