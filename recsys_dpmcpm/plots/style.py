"""What all figures share. They are plain `Figure` objects, so no window or backend is needed."""

import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.figure import Figure

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.titles import split_title
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, atomic_path
from recsys_dpmcpm.plots.fonts import with_fonts
from recsys_dpmcpm.plots.tables import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
SERIES_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
SERIES_MARKERS = "osD^vPX"
MISSING_COLOUR = "#ebebeb"
FIGURE_FORMATS = ("png", "svg", "pdf")

_NO_DATE: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def level_colours(n_levels: int) -> Colormap:
    """From light for the lowest level to dark for the highest, so it also prints in grey."""
    if n_levels <= 2:
        colours: Any = ["#F2A900", "#0B5394"]
    else:
        colours = matplotlib.colormaps["viridis_r"](np.linspace(0.02, 0.95, 64))
    return LinearSegmentedColormap.from_list("levels", colours).with_extremes(bad=MISSING_COLOUR)


def literal(text: object) -> str:
    """Text that matplotlib will not read as a formula, and that an SVG file can hold."""
    return printable(str(text)).replace("$", r"\$")


def short_title(title: str, most: int = 36) -> str:
    """'Usual Suspects, The (1995)' becomes 'The Usual Suspects (1995)'; long titles are cut."""
    name, year = split_title(title)
    room = most - len(year)
    if len(name) > room and " - " in name:
        name = name.partition(" - ")[0]
    if len(name) > room:  # sequels and a survey's questions differ at their ends
        head, tail = name[: room * 2 // 5 + 1], name[room * 2 // 5 + 1 - room :]
        name = f"{head.rpartition(' ')[0] or head[:-1]}… {tail.partition(' ')[2] or tail[1:]}"
    return name + year


def item_ticks(titles: list[str], order: Array, most: int = 36) -> list[str]:
    return [literal(short_title(titles[item], most)) for item in order]


def series_style(index: int) -> dict[str, Any]:
    return {
        "color": SERIES_COLOURS[index % len(SERIES_COLOURS)],
        "marker": SERIES_MARKERS[(index + index // len(SERIES_COLOURS)) % len(SERIES_MARKERS)],
        "markersize": 4,
    }


def tidy_axes(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)


def figure_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FIGURE_FORMATS:
        raise InputError(f"Cannot write {path}: a figure's name must end in .png, .svg or .pdf.")
    return suffix


def save_figure(figure: Figure, path: PathLike, dpi: int = 200) -> None:
    kind = figure_format(path)
    with_fonts(figure)  # which also says what to install, if a letter is in no font
    settings: Any = {"svg.hashsalt": "recsys-dpmcpm", "pdf.fonttype": 42}
    with atomic_path(path) as scratch, matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(scratch, format=kind, dpi=dpi, metadata=_NO_DATE.get(kind))
