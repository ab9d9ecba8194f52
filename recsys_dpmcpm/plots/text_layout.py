"""Text that is measured before it is drawn, so that a layout can give way to it. In inches."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path

from recsys_dpmcpm.plots.fonts import letters_of
from recsys_dpmcpm.plots.shortening import distinct_titles, letter_width
from recsys_dpmcpm.plots.tables import printable

SMALLEST = 6.0  # points; the least that journals take
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # a title may hold $ or &

_USUAL = 0.85  # of matplotlib's font size
_LEADING = 1.34
_BOX = 1.15  # ems, which is a little wider than a Chinese letter
# Hinting changes the width of small text with the resolution, and most on a screen.
_SLACK, _SCREEN_SLACK = 1.06, 1.02
_SWATCH, _BETWEEN = 1.2, 0.9  # in ems: a colour with its gap, and the space after an entry


class Entry(NamedTuple):
    """Some words of a line, with the colour that they explain."""

    text: str
    colour: str | None = None
    bold: bool = False


Line = list[Entry]


def one_line(text: object) -> str:
    return " ".join(printable(str(text)).split())


@lru_cache(maxsize=10_000)
def _inches(text: str, font: FontProperties, dpi: float) -> float:
    """Letters that the font lacks count as the box that may be drawn for them."""
    letters = letters_of(font)
    known = "".join(letter for letter in text if ord(letter) in letters)
    boxes = _BOX * (len(text) - len(known)) * font.get_size_in_points() / 72
    outlines = text_to_path.get_text_width_height_descent(known, font, False)[0] / 72
    on_screen = RendererAgg(1, 1, dpi).get_text_width_height_descent(known, font, False)[0] / dpi
    return float(max(_SLACK * (outlines + boxes), _SCREEN_SLACK * (on_screen + boxes)))


class Lettering:
    """matplotlib's present font, at one size in points."""

    def __init__(self, size: float) -> None:
        self.size = float(max(size, SMALLEST))
        self.em = self.size / 72
        self.line = _LEADING * self.em
        self._fonts = {
            False: FontProperties(size=self.size),
            True: FontProperties(size=self.size, weight="bold"),
        }

    @classmethod
    def usual(cls, scale: float = 1.0) -> "Lettering":
        return cls(_USUAL * scale * matplotlib.rcParams["font.size"])

    def scaled(self, scale: float) -> "Lettering":
        return Lettering(scale * self.size)

    def width(self, text: str, bold: bool = False) -> float:
        return _inches(one_line(text), self._fonts[bold], matplotlib.rcParams["figure.dpi"])

    def widest(self, texts: Iterable[str], bold: bool = False) -> float:
        return max((self.width(text, bold) for text in texts), default=0.0)

    def clip(self, text: str, room: float, bold: bool = False) -> str:
        """As much of its beginning as fits."""
        text = one_line(text)
        if (width := self.width(text, bold)) <= room:
            return text
        n = min(int(len(text) * room / width) + 2, len(text))
        while n > 0 and self.width(text[:n].rstrip() + "…", bold) > room:
            n -= 1
        return text[:n].rstrip() + "…" if n > 0 else ""

    def titles(self, titles: Sequence[str], room: float, letters: int) -> list[str]:
        """Shortened until all fit, without their years if that leaves little else."""
        for most in [*range(letters, 6, -3), 6]:
            names = distinct_titles(titles, most, year=most > 28)
            if self.widest(name for name in names if letter_width(name) <= most) <= room:
                break
        return [self._clip_middle(name, room) for name in names]

    def _clip_middle(self, text: str, room: float) -> str:
        """For a title that only its end tells from another."""
        if self.width(text) <= room:
            return text
        end = self.clip(text[::-1], room / 2)[::-1].removeprefix("…")
        return self.clip(text, room - self.width(end)) + end

    def wrap(self, text: str, room: float, most: int = 99, bold: bool = False) -> list[str]:
        """At most that many lines, the last of which is clipped."""
        lines: list[str] = []
        for word in one_line(text).split():
            if lines and (len(lines) == most or self.width(f"{lines[-1]} {word}", bold) <= room):
                lines[-1] += f" {word}"
            else:
                lines.append(word)
        return [self.clip(line, room, bold) for line in lines]

    def entry_width(self, entry: Entry) -> float:
        return self.width(entry.text, entry.bold) + self.em * _SWATCH * bool(entry.colour)

    def line_width(self, line: Line) -> float:
        return sum(map(self.entry_width, line)) + _BETWEEN * self.em * max(len(line) - 1, 0)

    def flow(self, entries: Iterable[Entry], room: float) -> list[Line]:
        """The entries in lines. A long one is wrapped, or clipped if it has a colour."""
        lines: list[Line] = []
        for entry in entries:
            texts = [self.clip(entry.text, room - _SWATCH * self.em)]
            for text in texts if entry.colour else self.wrap(entry.text, room, bold=entry.bold):
                part = entry._replace(text=text)
                if lines and self.line_width([*lines[-1], part]) <= room:
                    lines[-1].append(part)
                else:
                    lines.append([part])
        return lines


def ink_on(colour: Any) -> str:
    """Black or white, whichever reads better on that colour (by the luma of ITU-R BT.601)."""
    return "white" if np.dot(to_rgb(colour), (0.299, 0.587, 0.114)) < 0.5 else "black"


class Sheet:
    """Axes that fill a figure, and count inches from its top left corner."""

    def __init__(
        self, figure: Figure | SubFigure, size: tuple[float, float], lettering: Lettering
    ) -> None:
        self.lettering = lettering
        self.axes = figure.add_axes((0, 0, 1, 1), xticks=[], yticks=[])
        self.axes.set(xlim=(0, size[0]), ylim=(size[1], 0), autoscale_on=False)
        self.axes.set_axis_off()
        self.ink = to_hex(matplotlib.rcParams["text.color"])
        self.paper = "#ffffff" if ink_on(self.ink) == "white" else "#000000"

    def tint(self, share: float) -> str:
        """That share of ink on the paper."""
        mixed = share * np.array(to_rgb(self.ink)) + (1 - share) * np.array(to_rgb(self.paper))
        return to_hex(tuple(mixed))

    def text(self, x: float, y: float, text: str, bold: bool = False, **style: Any) -> None:
        usual: dict[str, Any] = PLAIN | {"size": self.lettering.size, "va": "center"}
        if bold:
            usual["weight"] = "bold"
        if text:
            self.axes.text(x, y, one_line(text), **usual | style)

    def box(self, x: float, y: float, width: float, height: float, colour: Any) -> None:
        self.axes.add_artist(Rectangle((x, y), width, height, facecolor=colour, linewidth=0))

    def labelled_box(
        self,
        x: float,
        y: float,
        width: float,
        height: float,
        colour: Any,
        text: str,
        bold: bool = False,
    ) -> None:
        """The text is left out if it does not fit."""
        self.box(x, y, width, height, colour)
        if self.lettering.width(text, bold) <= width and 1.15 * self.lettering.em <= height:
            middle = x + width / 2, y + height / 2 + 0.05 * self.lettering.em
            self.text(*middle, text, bold, ha="center", color=ink_on(colour))

    def lines(self, x: float, top: float, lines: list[Line], **style: Any) -> float:
        """Returns where they end."""
        em, height = self.lettering.em, self.lettering.line
        for place, line in enumerate(lines):
            left, y = x, top + (place + 0.5) * height
            for entry in line:
                if entry.colour:
                    self.box(left, y - 0.5 * em, 0.9 * em, 0.9 * em, entry.colour)
                self.text(
                    left + _SWATCH * em * bool(entry.colour), y, entry.text, entry.bold, **style
                )
                left += self.lettering.entry_width(entry) + _BETWEEN * em
        return top + len(lines) * height
