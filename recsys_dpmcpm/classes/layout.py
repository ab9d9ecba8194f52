"""The order in which the map draws users and items."""

from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings

N_ITEMS = 40


class Layout(NamedTuple):
    users: Array  # codes: by class, and the surest members first
    items: Array  # codes of the items drawn, in blocks
    blocks: Array  # for each of those, the class (from 0) that it marks most


def arrange(ratings: Ratings, memberships: Array, profiles: pd.DataFrame, n_items: int) -> Layout:
    """The classes take turns to pick their most telling items, so that each has some."""
    labels, k = memberships.argmax(axis=1), memberships.shape[1]
    by_item = profiles.groupby(["class", "item"], sort=False)["strength"]
    strength = by_item.max().to_numpy().reshape(k, -1)
    raters = np.bincount(ratings.item_codes, minlength=ratings.n_items)
    if k == 1:
        strength = raters[None]
    wishes = list(np.argsort(-strength, axis=1, kind="stable")[:, :n_items])
    if k > 1 and "answer" not in profiles:
        wishes += list(np.argsort(strength, axis=1, kind="stable")[:, :n_items])
    turns = (item for item in chain(*zip_longest(*wishes)) if item is not None)
    items = np.array(list(dict.fromkeys(turns))[:n_items])
    blocks = strength[:, items].argmax(axis=0)
    order = np.lexsort((-strength[blocks, items], blocks))
    return Layout(np.lexsort((-memberships.max(axis=1), labels)), items[order], blocks[order])


def drawn_cells(ratings: Ratings, layout: Layout) -> tuple[Array, Array, Array]:
    """The ratings that are drawn: their places in `ratings`, and their rows and columns."""
    rows = np.full(ratings.n_items, -1)
    rows[layout.items] = np.arange(len(layout.items))
    kept = np.flatnonzero(rows[ratings.item_codes] >= 0)
    return kept, rows[ratings.item_codes[kept]], np.argsort(layout.users)[ratings.user_codes[kept]]
