"""The page's own map, which names each cell, zooms, and looks up users and items."""

import base64
import zlib
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.findings import Findings
from recsys_dpmcpm.classes.layout import Layout, row_names
from recsys_dpmcpm.classes.residuals import fit_biases
from recsys_dpmcpm.classes.showing.bands import Scale, cells_of, level_grid
from recsys_dpmcpm.classes.showing.colours import GAP_COLOUR
from recsys_dpmcpm.classes.table import Answers
from recsys_dpmcpm.classes.telling import EFFECT
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.report import render

_MOST_VALUES = 2**16 - 1


def _packed(values: Array, dtype: str) -> str:
    return base64.b64encode(zlib.compress(np.ascontiguousarray(values, dtype).tobytes())).decode()


def _profiles(found: Findings) -> dict[str, Any]:
    """What each class makes of every item: its effect, or its commonest answer."""
    rows, answers = found.profiles, None
    if found.by == "answers":
        rows = rows.loc[rows.groupby(["class", "item"], sort=False)["share"].idxmax()]
        answers = list(map(id_text, rows["answer"]))
    numbers = rows[["n", EFFECT[found.by], "low", "high"]]
    return {"profiles": _packed(numbers.to_numpy(), "<f4"), "commonest": answers}


def explorer(found: Findings, layout: Layout, raw: bool) -> str:
    ratings, answers = found.ratings, found.data
    cells, titles = cells_of(found, layout, raw), ratings.item_labels()
    # A continuous scale is rounded to what two bytes can tell apart.
    step = -(-len(ratings.levels) // _MOST_VALUES)
    data: dict[str, Any] = {
        "sizes": found.sizes.tolist(),
        "by": found.by,
        "users": [id_text(user) for user in ratings.users[layout.users]],
        "sure": _packed(found.memberships.max(axis=1).to_numpy()[layout.users] * 100 + 0.5, "u1"),
        "items": [id_text(item) for item in ratings.items],
        "titles": titles,
        "rows": layout.items.tolist(),
        "names": row_names(found, layout),
        "blocks": layout.blocks.tolist(),
        "grid": _packed((level_grid(ratings, layout).astype(int) + step - 1) // step, "<u2"),
        "gap": GAP_COLOUR,
        "columns": -(-ratings.n_users // cells.band),
        **_profiles(found),
    }
    if isinstance(cells.key, Scale):
        colours, norm, _, ticks = cells.key
        data["range"] = ends = [norm.vmin, norm.vmax]
        data["shades"] = shades = [to_hex(colour) for colour in colours(np.linspace(0, 1, 65))]
        names = [ticks.get(end or 0, f"{end:g}") for end in ends]
        key = list(zip(names, (shades[0], shades[-1]), strict=True))
    else:
        assert isinstance(answers, Answers)
        data["choices"] = [list(map(id_text, answers.choices[item])) for item in layout.items]
        data["colours"], key = cells.key.by_item, cells.key.shared_key
        data["keys"] = cells.key.row_keys
    if found.by == "taste":
        biases = fit_biases(ratings)
        data["taste"] = {
            "levels": ratings.levels[::step].tolist(),
            "users": _packed(biases.users[layout.users], "<f4"),
            "items": biases.items[layout.items].tolist(),
            "raw": raw,
        }
    gaps = [] if found.by == "choices" else [("missing", GAP_COLOUR)]
    return render("classes.showing", "explorer", data=data, key=[*key, *gaps])
