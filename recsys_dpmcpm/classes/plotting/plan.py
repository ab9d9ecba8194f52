"""Where each part of the map goes. Text keeps its size, and the rows and parts give way.

From left to right lie the rows' names, the cells, the rows' keys or the effects, the items' facts,
the dendrogram and the classes' labels. All lengths are in inches.
"""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.classes.colours import GAP_COLOUR, Key, Scale
from recsys_dpmcpm.classes.layout import NAME_LETTERS
from recsys_dpmcpm.classes.plotting.content import Content, Spans
from recsys_dpmcpm.classes.plotting.labelling import ClassWords
from recsys_dpmcpm.classes.plotting.strips import ItemStrip, UserStrip
from recsys_dpmcpm.plots.shortening import beginning
from recsys_dpmcpm.plots.text_layout import Entry, Lettering, Line

# In ems.
STRIP, CLASS_STRIP, ITEM_STRIP, BAR, GAP, LEADER = 1.8, 2.2, 1.35, 0.9, 0.6, 2.2
_MARGIN, _DENDROGRAM, _LABELS, _ITEM_HEADINGS = 1.0, 5.0, 26.0, 7.0
_NARROW_LABELS = 18.0
_SHORT_BAR, _LONG_BAR = 10.0, 22.0
_WIDE = 60  # from here on, the heading is large

# As shares of the width.
_NAMES = (0.24, 0.38)  # the least and the most for the rows' names
_CELLS, _CELLS_IF_ASKED = 0.3, 0.18  # the least, beside a usual part and one that was asked for
_THINNEST_CLASS = 0.025
_KEY_LETTERS = 22


class Material(NamedTuple):
    """All that could be drawn."""

    content: Content
    titles: list[str]  # of the rows
    heading: str
    headline: str
    effects_caption: str
    words: ClassWords
    user_strips: list[UserStrip]
    item_strips: list[ItemStrip]


def _entries(key: Key) -> Line:
    return [Entry(beginning(name, _KEY_LETTERS), colour) for name, colour in key]


class Plan:
    """The parts that fit across `width`, and the height that they leave out of the rows'.

    Besides the public parts, `parts` may hold "headline", "key", "names" of the classes, and
    "side", which lets the labels stand beside the map.
    """

    def __init__(
        self,
        material: Material,
        parts: frozenset[str],
        asked: frozenset[str],
        lettering: Lettering,
        width: float,
    ) -> None:
        self.material, self.parts, self.lettering, self.width = material, parts, lettering, width
        self.margin = _MARGIN * lettering.em
        self.room = width - 2 * self.margin
        self.user_strips = material.user_strips if "facts" in parts else []
        self._place_columns(asked)
        self._place_heading()
        self._place_key()
        self._place_foot()
        em, line = lettering.em, lettering.line
        self.top = self.strips_top + (len(self.user_strips) * STRIP + CLASS_STRIP) * em
        foot = self.key_height + len(self.foot + self.footnote) * line
        self.fixed_height = self.top + GAP * em + foot + self.margin
        self.least_row = line * max([1, *map(len, self.row_keys)])
        self.least_row += 0.3 * em * (self.least_row > line)

    def _place_columns(self, asked: frozenset[str]) -> None:
        material, lettering, em = self.material, self.lettering, self.lettering.em
        content, n_classes = material.content, len(material.words.tags)
        texts = [effect.text for effect in content.effects]
        self.effect_width = max(
            lettering.widest(texts), lettering.widest(material.words.tags, True)
        )
        self.effect_width += 0.4 * em
        keys = [] if isinstance(content.key, Scale) else list(map(_entries, content.key.row_keys))
        needs = {
            "key": min(max(map(lettering.line_width, keys), default=0), 0.35 * self.room),
            "item_facts": len(material.item_strips) * ITEM_STRIP * em,
            "dendrogram": min(_DENDROGRAM * em, 0.08 * self.room)
            * (content.layout.tree is not None),
            "effects": n_classes * self.effect_width * bool(texts),
            "side": _LABELS * em * ("labels" in self.parts and content.labels_beside),
        }
        needs = {
            part: GAP * em + need for part, need in needs.items() if need and part in self.parts
        }
        firm = {part for part in needs if part in asked or part == "key"}

        spare = (1 - _CELLS_IF_ASKED) * self.room - GAP * em - sum(needs[part] for part in firm)
        name_room = float(np.clip(spare, _NAMES[0] * self.room, _NAMES[1] * self.room))
        self.names = lettering.titles(material.titles, name_room, NAME_LETTERS)
        self.strip_names = [lettering.clip(strip.name, name_room) for strip in self.user_strips]
        self.corner = lettering.clip("class", name_room, bold=True)
        widest = max(
            lettering.widest(self.names + self.strip_names), lettering.width(self.corner, True)
        )
        self.left = self.margin + widest + GAP * em

        self.across = self.width - self.margin - self.left
        self.columns: dict[str, float] = {}  # the widths of those that fit
        for part in sorted(needs, key=lambda part: part not in firm):
            if part == "side":  # it comes last, and makes do with what is left
                left_over = self.across - _CELLS * self.room
                needs[part] = float(np.clip(left_over, _NARROW_LABELS * em, needs[part]))
            if (
                self.across - needs[part]
                >= (_CELLS_IF_ASKED if part in firm else _CELLS) * self.room - 1e-9
            ):
                self.across -= needs[part]
                self.columns[part] = needs[part] - GAP * em
        self.too_wide = needs.keys() - self.columns.keys()
        self.starts: dict[str, float] = {}
        x = self.left + self.across
        for part in ("key", "effects", "item_facts", "dendrogram", "side"):
            if part in self.columns:
                self.starts[part] = x + GAP * em
                x += GAP * em + self.columns[part]
        room = self.columns.get("key", 0) + 1e-9
        self.row_keys = [lettering.flow(key, room) for key in keys if "key" in self.columns]
        self.spans = self._spans()

    def _spans(self) -> Spans:
        sizes, em = self.material.content.widths, self.lettering.em
        gap = min(GAP * em, self.across / len(sizes) / 10)
        thinnest = min(max(_THINNEST_CLASS, 1.3 * em / self.across), 0.6 / len(sizes))
        widths = np.maximum(sizes / sizes.sum(), thinnest)
        widths *= (self.across - gap * (len(sizes) - 1)) / widths.sum()
        starts = self.left + np.cumsum(widths + gap) - widths - gap
        return list(zip(starts, starts + widths, strict=True))

    def _place_heading(self) -> None:
        material, lettering = self.material, self.lettering
        is_wide = self.width > _WIDE * lettering.em
        self.heading: list[tuple[str, Lettering, bool]] = []  # each line, and whether it is bold
        if "heading" in self.parts:
            large = lettering.scaled(1.6 if is_wide else 1.15)
            lines = large.wrap(material.heading, self.room, 2, bold=True)
            self.heading += [(line, large, True) for line in lines]
            if "headline" in self.parts:
                middling = lettering.scaled(1.15 if is_wide else 1)
                lines = middling.wrap(material.headline, self.room)
                self.heading += [(line, middling, False) for line in lines]
        height = sum(own.line for _, own, _ in self.heading)
        self.strips_top = self.margin + height + GAP * lettering.em * bool(height)

    def _place_key(self) -> None:
        """The band under the rows: the colour bar, its words, and the headings of item strips."""
        content, lettering, em = self.material.content, self.lettering, self.lettering.em
        strips = self.material.item_strips if "item_facts" in self.columns else []
        self.item_headings = [lettering.clip(strip.name, _ITEM_HEADINGS * em) for strip in strips]
        right = self.starts["item_facts"] - GAP * em if strips else self.width - self.margin
        room, entries = right - self.margin, [Entry(content.caption)]
        self.bar_width, self.key_left, self.key_top = 0.0, self.margin, 0.0
        self.key_lines: list[Line] = []
        bar_height = 0.0
        if "key" in self.parts:
            if isinstance(content.key, Scale):
                entries += _entries(content.key.gap_key)
                ticks = content.key.ticks.values()
                least = max(len(ticks) * (lettering.widest(ticks) + 0.3 * em), _SHORT_BAR * em)
                if least <= room:
                    self.bar_width = max(least, min(0.25 * room, _LONG_BAR * em))
                    bar_height = (BAR + 0.2) * em + lettering.line
                if room - self.bar_width > _SHORT_BAR * em:
                    self.key_left += self.bar_width + 2 * GAP * em
                else:
                    self.key_top = bar_height
            else:
                entries = [*_entries([*content.key.shared_key, ("missing", GAP_COLOUR)]), *entries]
            self.key_lines = lettering.flow(entries, right - self.key_left)
            if "effects" in self.columns:
                caption = [Entry(self.material.effects_caption)]
                self.key_lines += lettering.flow(caption, right - self.key_left)
        words = self.key_top + len(self.key_lines) * lettering.line
        self.key_height = max(bar_height, words, lettering.widest(self.item_headings))
        self.key_height += 0.4 * em * bool(self.key_height)

    def _place_foot(self) -> None:
        material, lettering, words = self.material, self.lettering, self.material.words
        widths = [stop - start for start, stop in self.spans]
        self.class_texts = words.on_strip(lettering, widths, "labels" not in self.parts)
        self.foot: list[Line] = []
        if "labels" in self.parts and "side" not in self.columns:
            self.foot += [words.line(at, lettering, self.room) for at in range(len(widths))]
        elif "names" in self.parts and "side" not in self.columns and words.are_named:
            is_on_strip = self.class_texts[0].startswith(words.titles[0])
            self.foot += lettering.flow(map(Entry, [] if is_on_strip else words.titles), self.room)

        beside = self.width - self.margin - self.left - self.across - GAP * lettering.em
        self.is_key_beside = [lettering.line_width(s.key) <= beside for s in self.user_strips]
        keyed: list[UserStrip | ItemStrip] = [
            strip
            for strip, fits in zip(self.user_strips, self.is_key_beside, strict=True)
            if not fits
        ]
        keyed += material.item_strips if "item_facts" in self.columns else []
        keys: list[Line] = []
        for strip in (strip for strip in keyed if strip.key):
            line = [Entry(strip.name, bold=True), *strip.key]
            if keys and lettering.line_width(keys[-1] + line) <= self.room:
                keys[-1] += line
            else:
                keys += lettering.flow(line, self.room)
        self.foot += keys
        note = [Entry(material.content.footnote)] if "footnote" in self.parts else []
        self.footnote = lettering.flow(note, self.room)

    def n_rows_in(self, height: float) -> int:
        return int((height - self.fixed_height) / self.least_row + 1e-9)

    def label_lines_in(self, height: float) -> int:
        """For each class beside the map."""
        each = (height - self.fixed_height) / len(self.spans) / self.lettering.line
        return int(each - 0.4)
