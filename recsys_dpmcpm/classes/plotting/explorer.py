"""Packs the data for the report's interactive map, which explorer.js draws."""

import base64
import zlib
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import Layout, level_grid
from recsys_dpmcpm.classes.colours import (
    MISSING_COLOUR,
    AnswerColours,
    ColourScale,
    Legend,
    Palette,
)
from recsys_dpmcpm.classes.layout import row_names
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.plotting.content import effects_caption, significant_effects
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.report import render
from recsys_dpmcpm.plots.text_layout import contrasting_colour

_MAX_LEVEL_CODE = 2**16 - 1
_N_SHADES = 65
_MAX_LISTED_QUESTIONS = 3  # in the heading of the most widely shared legend


def _pack(values: Array, dtype: str) -> str:
    """Encode an array as compressed base64 text."""
    return base64.b64encode(zlib.compress(np.ascontiguousarray(values, dtype).tobytes())).decode()


def _scale_data(scale: ColourScale) -> dict[str, Any]:
    return {
        "range": [scale.norm.vmin, scale.norm.vmax],
        "shades": [to_hex(colour) for colour in scale.cmap(np.linspace(0, 1, _N_SHADES))],
        "ticks": list(scale.ticks.values()),
        "meaning": scale.description,
        "missingColour": scale.missing_legend[0][1] if scale.missing_label else None,
        "legends": [("", scale.missing_legend)],
    }


def _answer_legend_data(colours: AnswerColours, names: list[str]) -> dict[str, Any]:
    """Return the answers' colours and legends. Questions with the same answers share a legend."""
    questions_by_legend: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for name, legend in zip(names, colours.row_legends, strict=False):
        questions_by_legend.setdefault(tuple(legend), []).append(name)
    legends: list[tuple[str, Legend]] = []
    for entries, questions in sorted(questions_by_legend.items(), key=lambda pair: len(pair[1])):
        is_remainder = (
            len(legends) == len(questions_by_legend) - 1 and len(questions) > _MAX_LISTED_QUESTIONS
        )
        heading = f"The other {len(questions)} questions" if is_remainder else ", ".join(questions)
        legends.append((f"{heading}:", list(entries)))
    legends.append(("", [*colours.shared_legend, ("missing", MISSING_COLOUR)]))
    return {"colours": colours.by_item, "missingColour": MISSING_COLOUR, "legends": legends}


def render_explorer(method: Method, layout: Layout, palette: Palette) -> str:
    """Return the HTML of the interactive map, with its data and its script."""
    stats = method.stats
    ratings, cells, names = (
        stats.ratings,
        method.heatmap.cells(layout, palette),
        row_names(method, layout),
    )
    # A continuous scale is rounded to what two bytes can tell apart.
    step = -(-len(ratings.levels) // _MAX_LEVEL_CODE)
    method_data = method.heatmap.page_data(layout, palette.raw)
    arrays = {name: value for name, value in method_data.items() if isinstance(value, np.ndarray)}
    effects = significant_effects(method, layout, cells)
    data: dict[str, Any] = {
        "by": stats.result.by,
        "sizes": stats.sizes.tolist(),
        "tags": method.effect_wording.tags,
        "classNames": stats.names,
        "classTitles": method.effect_wording.titles,
        "users": [id_text(user) for user in ratings.users[layout.users]],
        "sure": _pack(stats.result.memberships.max(axis=1)[layout.users] * 100 + 0.5, "u1"),
        "isGiven": stats.result.is_given,
        "items": [id_text(item) for item in ratings.items],
        "titles": ratings.item_labels(),
        "rows": layout.items.tolist(),
        "names": names,
        "blocks": [] if layout.blocks is None else layout.blocks.tolist(),
        "grid": _pack((level_grid(ratings, layout).astype(int) + step - 1) // step, "<u2"),
        "levels": ratings.levels[::step].tolist(),
        "columns": -(-ratings.n_users // cells.band_size),
        "effects": [[*effect, contrasting_colour(effect.colour or "white")] for effect in effects],
        "effectsCaption": effects_caption(method),
        "arrays": {name: _pack(value, "<f4") for name, value in arrays.items()},
        **{name: value for name, value in method_data.items() if name not in arrays},
        **(
            _scale_data(cells.legend)
            if isinstance(cells.legend, ColourScale)
            else _answer_legend_data(cells.legend, names)
        ),
    }
    return render("classes.plotting", "explorer", data=data)
