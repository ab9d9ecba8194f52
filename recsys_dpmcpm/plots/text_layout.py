"""Measuring, wrapping and drawing text, so that a layout can adapt to it. Lengths are in inches."""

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

from recsys_dpmcpm.plots.fonts import font_codepoints
from recsys_dpmcpm.plots.shortening import display_width, shorten_titles
from recsys_dpmcpm.plots.tables import replace_control_characters

MIN_FONT_SIZE = 6.0  # points; the minimum that journals accept
LITERAL_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a title may hold $ or &

_DEFAULT_FONT_SCALE = 0.85  # relative to matplotlib's font size
_LINE_SPACING = 1.34
_MISSING_GLYPH_WIDTH = 1.15  # ems, which is a little wider than a Chinese character
# Hinting changes the width of small text with the resolution, and most on a screen.
_OUTLINE_MARGIN, _SCREEN_MARGIN = 1.06, 1.02
# In ems: a colour swatch with its padding, and the space after an entry.
_SWATCH_WIDTH, _ENTRY_SPACING = 1.2, 0.9


class TextSpan(NamedTuple):
    """A piece of a line of text, with a colour swatch if it is a legend entry."""

    text: str
    colour: str | None = None
    bold: bool = False


Line = list[TextSpan]


def to_single_line(text: object) -> str:
    return " ".join(replace_control_characters(str(text)).split())


@lru_cache(maxsize=10_000)
def _measure_width(text: str, font: FontProperties, dpi: float) -> float:
    """Return a text's width. A character that the font lacks counts as a placeholder box."""
    codepoints = font_codepoints(font)
    supported = "".join(character for character in text if ord(character) in codepoints)
    missing_width = (
        _MISSING_GLYPH_WIDTH * (len(text) - len(supported)) * font.get_size_in_points() / 72
    )
    outlines = text_to_path.get_text_width_height_descent(supported, font, False)[0] / 72
    on_screen = (
        RendererAgg(1, 1, dpi).get_text_width_height_descent(supported, font, False)[0] / dpi
    )
    return float(
        max(
            _OUTLINE_MARGIN * (outlines + missing_width),
            _SCREEN_MARGIN * (on_screen + missing_width),
        )
    )


class FontMetrics:
    """Measures and fits text in matplotlib's current font, at one size in points."""

    def __init__(self, size: float) -> None:
        self.size = float(max(size, MIN_FONT_SIZE))
        self.em = self.size / 72
        self.line = _LINE_SPACING * self.em
        self._fonts = {
            False: FontProperties(size=self.size),
            True: FontProperties(size=self.size, weight="bold"),
        }

    @classmethod
    def default(cls, scale: float = 1.0) -> "FontMetrics":
        return cls(_DEFAULT_FONT_SCALE * scale * matplotlib.rcParams["font.size"])

    def scaled(self, scale: float) -> "FontMetrics":
        return FontMetrics(scale * self.size)

    def width(self, text: str, bold: bool = False) -> float:
        return _measure_width(
            to_single_line(text), self._fonts[bold], matplotlib.rcParams["figure.dpi"]
        )

    def widest(self, texts: Iterable[str], bold: bool = False) -> float:
        return max((self.width(text, bold) for text in texts), default=0.0)

    def clip(self, text: str, max_width: float, bold: bool = False) -> str:
        """Return as much of the beginning of `text` as fits, with an ellipsis for the rest."""
        text = to_single_line(text)
        if (width := self.width(text, bold)) <= max_width:
            return text
        n = min(int(len(text) * max_width / width) + 2, len(text))
        while n > 0 and self.width(text[:n].rstrip() + "…", bold) > max_width:
            n -= 1
        return text[:n].rstrip() + "…" if n > 0 else ""

    def titles(self, titles: Sequence[str], max_width: float, max_length: int) -> list[str]:
        """Shorten titles until all fit, without their years if that leaves little else."""
        for length in [*range(max_length, 6, -3), 6]:
            names = shorten_titles(titles, length, year=length > 28)
            if self.widest(name for name in names if display_width(name) <= length) <= max_width:
                break
        return [self._clip_middle(name, max_width) for name in names]

    def _clip_middle(self, text: str, max_width: float) -> str:
        """Cut the middle out of a title, since only its end may tell it from another."""
        if self.width(text) <= max_width:
            return text
        end = self.clip(text[::-1], max_width / 2)[::-1].removeprefix("…")
        return self.clip(text, max_width - self.width(end)) + end

    def wrap(
        self, text: str, max_width: float, max_lines: int = 99, bold: bool = False
    ) -> list[str]:
        """Wrap text to at most `max_lines` lines, the last of which is clipped."""
        lines: list[str] = []
        for word in to_single_line(text).split():
            if lines and (
                len(lines) == max_lines or self.width(f"{lines[-1]} {word}", bold) <= max_width
            ):
                lines[-1] += f" {word}"
            else:
                lines.append(word)
        return [self.clip(line, max_width, bold) for line in lines]

    def entry_width(self, entry: TextSpan) -> float:
        return self.width(entry.text, entry.bold) + self.em * _SWATCH_WIDTH * bool(entry.colour)

    def line_width(self, line: Line) -> float:
        return sum(map(self.entry_width, line)) + _ENTRY_SPACING * self.em * max(len(line) - 1, 0)

    def flow(self, entries: Iterable[TextSpan], max_width: float) -> list[Line]:
        """Arrange the entries in lines. A long one is wrapped, or clipped if it has a colour."""
        lines: list[Line] = []
        for entry in entries:
            texts = [self.clip(entry.text, max_width - _SWATCH_WIDTH * self.em)]
            for text in (
                texts if entry.colour else self.wrap(entry.text, max_width, bold=entry.bold)
            ):
                piece = entry._replace(text=text)
                if lines and self.line_width([*lines[-1], piece]) <= max_width:
                    lines[-1].append(piece)
                else:
                    lines.append([piece])
        return lines


def contrasting_colour(colour: Any) -> str:
    """Return black or white, whichever reads better on `colour` (by ITU-R BT.601's luma)."""
    return "white" if np.dot(to_rgb(colour), (0.299, 0.587, 0.114)) < 0.5 else "black"


class Canvas:
    """Axes that fill a figure, and count inches from its top left corner."""

    def __init__(
        self, figure: Figure | SubFigure, size: tuple[float, float], lettering: FontMetrics
    ) -> None:
        self.lettering = lettering
        self.axes = figure.add_axes((0, 0, 1, 1), xticks=[], yticks=[])
        self.axes.set(xlim=(0, size[0]), ylim=(size[1], 0), autoscale_on=False)
        self.axes.set_axis_off()
        self.foreground = to_hex(matplotlib.rcParams["text.color"])
        self.background = "#ffffff" if contrasting_colour(self.foreground) == "white" else "#000000"

    def tint(self, share: float) -> str:
        """Return the background colour mixed with this share of the text colour."""
        mixed = share * np.array(to_rgb(self.foreground)) + (1 - share) * np.array(
            to_rgb(self.background)
        )
        return to_hex(tuple(mixed))

    def text(self, x: float, y: float, text: str, bold: bool = False, **style: Any) -> None:
        defaults: dict[str, Any] = LITERAL_TEXT | {"size": self.lettering.size, "va": "center"}
        if bold:
            defaults["weight"] = "bold"
        if text:
            self.axes.text(x, y, to_single_line(text), **defaults | style)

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
        """Draw a box with centred text, which is left out if it does not fit."""
        self.box(x, y, width, height, colour)
        if self.lettering.width(text, bold) <= width and 1.15 * self.lettering.em <= height:
            middle = x + width / 2, y + height / 2 + 0.05 * self.lettering.em
            self.text(*middle, text, bold, ha="center", color=contrasting_colour(colour))

    def lines(self, x: float, top: float, lines: list[Line], **style: Any) -> float:
        """Draw lines of entries from `top` down, and return the y at which they end."""
        em, height = self.lettering.em, self.lettering.line
        for index, line in enumerate(lines):
            left, y = x, top + (index + 0.5) * height
            for entry in line:
                if entry.colour:
                    self.box(left, y - 0.5 * em, 0.9 * em, 0.9 * em, entry.colour)
                self.text(
                    left + _SWATCH_WIDTH * em * bool(entry.colour),
                    y,
                    entry.text,
                    entry.bold,
                    **style,
                )
                left += self.lettering.entry_width(entry) + _ENTRY_SPACING * em
        return top + len(lines) * height
