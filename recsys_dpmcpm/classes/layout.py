"""The order in which the map draws users and items."""

from itertools import chain, zip_longest
from typing import Any

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count
from recsys_dpmcpm.classes.cells import Layout
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.plots.ordering import chosen_items, cluster
from recsys_dpmcpm.plots.shortening import distinct_titles

N_ITEMS = 40
NAME_LETTERS = 44


def arrange(method: Method, n_items: int, items: Any = None, dendrogram: bool = False) -> Layout:
    """The rows are `items`, as ids or titles, or else the `n_items` most distinctive."""
    stats = method.stats
    check_count("n_items", n_items)
    users = np.lexsort((-stats.result.memberships.max(axis=1), stats.labels))
    if items is None:
        layout = Layout(users, *_distinctive_rows(method, n_items))
    else:
        layout = Layout(users, chosen_items(items, stats.ratings))
    if not dendrogram or len(layout.items) < 2:
        return layout
    order, tree = cluster(method.heatmap.row_distances(layout))
    return Layout(users, layout.items[order], tree=tree)


def _distinctive_rows(method: Method, n_items: int) -> tuple[Array, Array]:
    """The items in blocks, and each one's class. The classes take turns, so that each has some."""
    stats = method.stats
    strength, named = stats.item_strengths()
    if stats.n_classes == 1:
        strength = np.bincount(stats.ratings.item_codes, minlength=stats.ratings.n_items)[None]
    # An item that may be named for a class comes before any that may not.
    keys = strength + 2 * np.abs(strength).max() * named
    wishes = list(np.argsort(-keys, axis=1, kind="stable")[:, :n_items])
    if stats.n_classes > 1 and -1 in method.effect_wording.map_headings.values():
        wishes += list(np.argsort(keys, axis=1, kind="stable")[:, :n_items])
    turns = (item for item in chain(*zip_longest(*wishes)) if item is not None)
    items = np.array(list(dict.fromkeys(turns))[:n_items])
    blocks = strength[:, items].argmax(axis=0)
    order = np.lexsort((-strength[blocks, items], blocks))
    return items[order], blocks[order]


def row_names(method: Method, layout: Layout, letters: int = NAME_LETTERS) -> list[str]:
    titles = method.stats.ratings.item_labels()
    return distinct_titles([titles[item] for item in layout.items], letters)
