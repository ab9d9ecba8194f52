"""The order in which the map draws users and items."""

from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count
from recsys_dpmcpm.classes.findings import Findings
from recsys_dpmcpm.classes.telling import confirmed_signs
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.plots.shortening import distinct_titles

N_ITEMS = 40

_NAME_LETTERS = 44


class Layout(NamedTuple):
    users: Array  # codes: by class, and the surest members first
    items: Array  # codes of the items drawn, in blocks
    blocks: Array  # for each of those, the class (from 0) that it marks most


def arrange(found: Findings, n_items: int) -> Layout:
    """The classes take turns to pick their most telling items, so that each has some."""
    ratings, profiles, memberships = found.ratings, found.profiles, found.grouping.memberships
    labels, k = memberships.argmax(axis=1), found.n_classes
    check_count("n_items", n_items)
    by_item = profiles.groupby(["class", "item"], sort=False)["strength"]
    strength = by_item.max().to_numpy().reshape(k, -1)
    raters = np.bincount(ratings.item_codes, minlength=ratings.n_items)
    if k == 1:
        strength = raters[None]
    # What held-out data confirms comes before anything that it does not.
    signs = confirmed_signs(found).reshape(k, -1) if found.by != "answers" else 0
    keys = strength + 2 * np.abs(strength).max() * signs
    wishes = list(np.argsort(-keys, axis=1, kind="stable")[:, :n_items])
    if k > 1 and found.by == "taste":
        wishes += list(np.argsort(keys, axis=1, kind="stable")[:, :n_items])
    turns = (item for item in chain(*zip_longest(*wishes)) if item is not None)
    items = np.array(list(dict.fromkeys(turns))[:n_items])
    blocks = strength[:, items].argmax(axis=0)
    order = np.lexsort((-strength[blocks, items], blocks))
    return Layout(np.lexsort((-memberships.max(axis=1), labels)), items[order], blocks[order])


def row_names(found: Findings, layout: Layout) -> list[str]:
    titles = found.ratings.item_labels()
    return distinct_titles([titles[item] for item in layout.items], _NAME_LETTERS)


def drawn_cells(ratings: Ratings, layout: Layout) -> tuple[Array, Array, Array]:
    """The ratings that are drawn: their places in `ratings`, and their rows and columns."""
    rows = np.full(ratings.n_items, -1)
    rows[layout.items] = np.arange(len(layout.items))
    kept = np.flatnonzero(rows[ratings.item_codes] >= 0)
    return kept, rows[ratings.item_codes[kept]], np.argsort(layout.users)[ratings.user_codes[kept]]
