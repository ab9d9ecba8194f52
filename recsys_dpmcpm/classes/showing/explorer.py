"""The page's own map, which names each cell, zooms, and looks up users and items."""

import base64
import zlib
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.cells import Scale, level_grid
from recsys_dpmcpm.classes.colours import GAP_COLOUR
from recsys_dpmcpm.classes.layout import Layout
from recsys_dpmcpm.classes.residuals import fit_biases
from recsys_dpmcpm.classes.result import Classes, answers_of, cells_of, ratings_of
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.report import render
from recsys_dpmcpm.plots.style import short_title

_MOST_VALUES = 2**16 - 1


def _packed(values: Array, dtype: str) -> str:
    return base64.b64encode(zlib.compress(np.ascontiguousarray(values, dtype).tobytes())).decode()


def _profiles(classes: Classes) -> dict[str, Any]:
    """What each class makes of every item: its difference, or its commonest answer."""
    rows = classes.profiles
    if classes.by == "answers":
        rows = rows.loc[rows.groupby(["class", "item"], sort=False)["share"].idxmax()]
    numbers = rows[["n", "share" if classes.by == "answers" else "difference", "low", "high"]]
    answers = list(map(id_text, rows["answer"])) if classes.by == "answers" else None
    return {"profiles": _packed(numbers.to_numpy(), "<f4"), "commonest": answers}


def explorer(classes: Classes, layout: Layout, raw: bool) -> str:
    ratings, answers = ratings_of(classes), answers_of(classes)
    cells, titles = cells_of(classes, layout, raw), ratings.item_labels()
    # A continuous scale is rounded to what two bytes can tell apart.
    step = -(-len(ratings.levels) // _MOST_VALUES)
    data: dict[str, Any] = {
        "sizes": np.bincount(classes.labels)[1:].tolist(),
        "users": [id_text(user) for user in ratings.users[layout.users]],
        "sure": _packed(classes.memberships.max(axis=1).to_numpy()[layout.users] * 100 + 0.5, "u1"),
        "items": [id_text(item) for item in ratings.items],
        "titles": titles,
        "rows": layout.items.tolist(),
        "names": [short_title(titles[item], 44) for item in layout.items],
        "blocks": layout.blocks.tolist(),
        "grid": _packed((level_grid(ratings, layout).astype(int) + step - 1) // step, "<u2"),
        "gap": GAP_COLOUR,
        "columns": -(-ratings.n_users // cells.band),
        **_profiles(classes),
    }
    if isinstance(cells.key, Scale):
        biases, norm = fit_biases(ratings), cells.key.norm
        data["taste"] = {
            "levels": ratings.levels[::step].tolist(),
            "users": _packed(biases.users[layout.users], "<f4"),
            "items": biases.items[layout.items].tolist(),
            "raw": raw,
            "range": [norm.vmin, norm.vmax],
            "colours": [to_hex(colour) for colour in cells.key.colours(np.linspace(0, 1, 65))],
        }
        key = [
            (f"{norm.vmin:g}", data["taste"]["colours"][0]),
            (f"{norm.vmax:g}", data["taste"]["colours"][-1]),
        ]
        key = key if raw else [("less than expected", key[0][1]), ("more than expected", key[1][1])]
    else:
        assert answers is not None
        data["choices"] = [list(map(id_text, answers.choices[item])) for item in layout.items]
        data["colours"], key = cells.key.by_item, cells.key.shared_key
    return render("classes", "explorer", data=data, key=[*key, ("missing", GAP_COLOUR)])
