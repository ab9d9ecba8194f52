"""The page's own map, which names each cell, zooms, and looks up users and items."""

import base64
import zlib
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import Layout, level_grid
from recsys_dpmcpm.classes.colours import GAP_COLOUR, AnswerColours, Key, Palette, Scale
from recsys_dpmcpm.classes.layout import row_names
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.plotting.content import clear_effects, effects_caption
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.report import render
from recsys_dpmcpm.plots.text_layout import ink_on

_MOST_VALUES = 2**16 - 1
_SHADES = 65
_NAMED_QUESTIONS = 3  # that share a key


def _packed(values: Array, dtype: str) -> str:
    return base64.b64encode(zlib.compress(np.ascontiguousarray(values, dtype).tobytes())).decode()


def _scale(scale: Scale) -> dict[str, Any]:
    return {
        "range": [scale.norm.vmin, scale.norm.vmax],
        "shades": [to_hex(colour) for colour in scale.colours(np.linspace(0, 1, _SHADES))],
        "ticks": list(scale.ticks.values()),
        "meaning": scale.meaning,
        "gap": scale.gap_key[0][1] if scale.gap else None,
        "keys": [("", scale.gap_key)],
    }


def _answer_keys(colours: AnswerColours, names: list[str]) -> dict[str, Any]:
    """Questions with the same answers share a line of the key."""
    sharing: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for name, key in zip(names, colours.row_keys, strict=False):
        sharing.setdefault(tuple(key), []).append(name)
    keys: list[tuple[str, Key]] = []
    for own, questions in sorted(sharing.items(), key=lambda pair: len(pair[1])):
        is_the_rest = len(keys) == len(sharing) - 1 and len(questions) > _NAMED_QUESTIONS
        lead = f"The other {len(questions)} questions" if is_the_rest else ", ".join(questions)
        keys.append((f"{lead}:", list(own)))
    keys.append(("", [*colours.shared_key, ("missing", GAP_COLOUR)]))
    return {"colours": colours.by_item, "gap": GAP_COLOUR, "keys": keys}


def explorer(method: Method, layout: Layout, palette: Palette) -> str:
    stats = method.stats
    ratings, cells, names = (
        stats.ratings,
        method.heatmap.cells(layout, palette),
        row_names(method, layout),
    )
    # A continuous scale is rounded to what two bytes can tell apart.
    step = -(-len(ratings.levels) // _MOST_VALUES)
    own = method.heatmap.page_data(layout, palette.raw)
    arrays = {name: part for name, part in own.items() if isinstance(part, np.ndarray)}
    effects = clear_effects(method, layout, cells)
    data: dict[str, Any] = {
        "by": stats.result.by,
        "sizes": stats.sizes.tolist(),
        "tags": method.effect_wording.tags,
        "classNames": stats.names,
        "classTitles": method.effect_wording.titles,
        "users": [id_text(user) for user in ratings.users[layout.users]],
        "sure": _packed(stats.result.memberships.max(axis=1)[layout.users] * 100 + 0.5, "u1"),
        "isGiven": stats.result.is_given,
        "items": [id_text(item) for item in ratings.items],
        "titles": ratings.item_labels(),
        "rows": layout.items.tolist(),
        "names": names,
        "blocks": [] if layout.blocks is None else layout.blocks.tolist(),
        "grid": _packed((level_grid(ratings, layout).astype(int) + step - 1) // step, "<u2"),
        "levels": ratings.levels[::step].tolist(),
        "columns": -(-ratings.n_users // cells.band),
        "effects": [[*each, ink_on(each.colour or "white")] for each in effects],
        "effectsCaption": effects_caption(method),
        "arrays": {name: _packed(part, "<f4") for name, part in arrays.items()},
        **{name: part for name, part in own.items() if name not in arrays},
        **(_scale(cells.key) if isinstance(cells.key, Scale) else _answer_keys(cells.key, names)),
    }
    return render("classes.plotting", "explorer", data=data)
