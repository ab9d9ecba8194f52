"""Colours, option checks and saving, which all figures share.

The figures are plain `Figure` objects, so no window or backend is needed.
"""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure, SubFigure

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_positive, format_suggestion
from recsys_dpmcpm.data.titles import split_title
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, atomic_path
from recsys_dpmcpm.plots.fonts import add_fallback_fonts
from recsys_dpmcpm.plots.tables import replace_control_characters

# Okabe and Ito's palette, which colour-blind readers can tell apart.
SERIES_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
SERIES_MARKERS = "osD^vPX"
MISSING_COLOUR = "#ebebeb"
FIGURE_FORMATS = ("png", "svg", "pdf")

_NO_DATE: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_EDITABLE_TEXT: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "ps.fonttype": 42}
_MIN_COLOUR_DISTANCE = 0.1  # in RGB, so that a missing value is not mistaken for a rating
_MAX_SIDE = 60  # inches


class EditableFigure(Figure):
    """A figure whose SVG and PDF files keep text as text, with no change to rcParams."""

    def __init__(self, size: tuple[float, float]) -> None:
        super().__init__(size)
        self.set_layout_engine("none")  # everything is placed by its measured size

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with matplotlib.rc_context(_EDITABLE_TEXT):
            super().savefig(*args, **kwargs)


def resolve_figure_size(size: Any, figure: Any) -> tuple[float, float] | None:
    """Return the width and height in inches, from the caller's `size` or `figure`, if any."""
    if figure is not None:
        if not isinstance(figure, Figure | SubFigure):
            raise InputError(
                "figure must be a matplotlib Figure, or one of its subfigures(); got "
                f"{type(figure).__name__}."
            )
        if size is not None:
            raise InputError("Give size or figure, not both: a figure has its own size.")
        return figure.bbox.width / figure.dpi, figure.bbox.height / figure.dpi
    if size is None:
        return None
    sides = list(size) if np.iterable(size) else []
    if len(sides) != 2:
        raise InputError(f"size must be a width and a height in inches; got {size!r}.")
    if not all(1 <= check_positive("A side of size", side) <= _MAX_SIDE for side in sides):
        raise InputError(f"size is in inches, each from 1 to {_MAX_SIDE}; got {size!r}.")
    return float(sides[0]), float(sides[1])


def root_figure(figure: Figure | SubFigure) -> Figure:
    """Return the top-level figure that a subfigure belongs to."""
    return figure if isinstance(figure, Figure) else root_figure(figure.figure)


def check_parts(parts: Any, choices: Collection[str]) -> frozenset[str]:
    """Validate the option `parts`, which is one name or several."""
    parts = parts if np.iterable(parts) and not isinstance(parts, str) else [parts]
    return frozenset(check_choice("Each of parts", part, choices) for part in parts)


def check_cmap(cmap: Any) -> Colormap | None:
    """Validate the option `cmap`, and return it as a colormap."""
    if cmap is None or isinstance(cmap, Colormap):
        return cmap
    if not isinstance(cmap, str) or cmap not in matplotlib.colormaps:
        by_lower = {name.lower(): name for name in matplotlib.colormaps}
        match = by_lower.get(str(cmap).lower())
        raise InputError(
            f"cmap must be a matplotlib colormap or its name, such as 'PiYG'; got {cmap!r}."
            + (
                f" Did you mean {match!r}?"
                if match
                else format_suggestion(cmap, matplotlib.colormaps)
            )
        )
    return matplotlib.colormaps[cmap]


def with_missing_colour(cmap: Colormap, default: str) -> Colormap:
    """Return `cmap` with a distinct colour for missing values, unless the caller has set one."""
    if cmap.get_bad()[3] > 0:
        return cmap
    shades = cmap(np.linspace(0, 1, 64))[:, :3]
    for colour in (default, "#999999", "#ffffff"):
        if np.linalg.norm(shades - to_rgb(colour), axis=1).min() > _MIN_COLOUR_DISTANCE:
            return cmap.with_extremes(bad=colour)
    return cmap.with_extremes(bad="#f3dfb0")  # for a palette of greys


def level_colours(n_levels: int) -> Colormap:
    """Return a colormap from light for the lowest level to dark, which also prints in grey."""
    if n_levels <= 2:
        colours: Any = ["#F2A900", "#0B5394"]
    else:
        colours = matplotlib.colormaps["viridis_r"](np.linspace(0.02, 0.95, 64))
    return LinearSegmentedColormap.from_list("levels", colours).with_extremes(bad=MISSING_COLOUR)


def escape_text(text: object) -> str:
    """Return text that matplotlib will not read as a formula, and that an SVG file can hold."""
    return replace_control_characters(str(text)).replace("$", r"\$")


def short_title(title: str, max_length: int = 36) -> str:
    """Shorten a title. 'Usual Suspects, The (1995)' becomes 'The Usual Suspects (1995)'."""
    name, year = split_title(title)
    name_length = max_length - len(year)
    if len(name) > name_length and " - " in name:
        name = name.partition(" - ")[0]
    if len(name) > name_length:  # sequels and a survey's questions differ at their ends
        head, tail = (
            name[: name_length * 2 // 5 + 1],
            name[name_length * 2 // 5 + 1 - name_length :],
        )
        name = f"{head.rpartition(' ')[0] or head[:-1]}… {tail.partition(' ')[2] or tail[1:]}"
    return name + year


def item_tick_labels(titles: list[str], order: Array, max_length: int = 36) -> list[str]:
    return [escape_text(short_title(titles[item], max_length)) for item in order]


def series_style(index: int) -> dict[str, Any]:
    """Return the colour and marker of the series with this index."""
    return {
        "color": SERIES_COLOURS[index % len(SERIES_COLOURS)],
        "marker": SERIES_MARKERS[(index + index // len(SERIES_COLOURS)) % len(SERIES_MARKERS)],
        "markersize": 4,
    }


def tidy_axes(axes: Axes) -> None:
    """Remove the top and right spines, and add a light grid."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)


def figure_format(path: PathLike) -> str:
    """Return the image format that a path's suffix names."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FIGURE_FORMATS:
        raise InputError(f"Cannot write {path}: a figure's name must end in .png, .svg or .pdf.")
    return suffix


def save_figure(figure: Figure, path: PathLike, dpi: int = 200) -> None:
    """Save a figure atomically, with editable text and the same bytes on every run."""
    file_format = figure_format(path)
    add_fallback_fonts(figure)  # which also says what to install, if a character is in no font
    settings: Any = _EDITABLE_TEXT | {"svg.hashsalt": "recsys-dpmcpm"}
    with atomic_path(path) as temporary, matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(temporary, format=file_format, dpi=dpi, metadata=_NO_DATE.get(file_format))
