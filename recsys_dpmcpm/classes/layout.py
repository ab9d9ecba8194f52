"""Selects the map's items, and orders its users and items."""

from itertools import chain, zip_longest
from typing import Any

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count
from recsys_dpmcpm.classes.cells import Layout
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.plots.ordering import average_linkage, resolve_item_codes
from recsys_dpmcpm.plots.shortening import shorten_titles

DEFAULT_N_ITEMS = 40
MAX_NAME_LENGTH = 44


def make_layout(
    method: Method, n_items: int, items: Any = None, dendrogram: bool = False
) -> Layout:
    """Order the map. Its rows are `items`, as ids or titles, or else the most distinctive ones."""
    stats = method.stats
    check_count("n_items", n_items)
    users = np.lexsort((-stats.result.memberships.max(axis=1), stats.labels))
    if items is None:
        layout = Layout(users, *_distinctive_rows(method, n_items))
    else:
        layout = Layout(users, resolve_item_codes(items, stats.ratings))
    if not dendrogram or len(layout.items) < 2:
        return layout
    order, linkage = average_linkage(method.heatmap.row_distances(layout))
    return Layout(users, layout.items[order], linkage=linkage)


def _distinctive_rows(method: Method, n_items: int) -> tuple[Array, Array]:
    """Return the most distinctive items, sorted into a block for each class, and each one's class.

    The classes' rankings are interleaved, so that each class gets some rows.
    """
    stats = method.stats
    strength, signs = stats.item_strengths()
    if stats.n_classes == 1:
        strength = np.bincount(stats.ratings.item_codes, minlength=stats.ratings.n_items)[None]
    # An item that is significantly distinctive comes before any that is not.
    priority = strength + 2 * np.abs(strength).max() * signs
    rankings = list(np.argsort(-priority, axis=1, kind="stable")[:, :n_items])
    if stats.n_classes > 1 and -1 in method.effect_wording.map_headings.values():
        rankings += list(np.argsort(priority, axis=1, kind="stable")[:, :n_items])
    interleaved = (item for item in chain(*zip_longest(*rankings)) if item is not None)
    items = np.array(list(dict.fromkeys(interleaved))[:n_items])
    blocks = strength[:, items].argmax(axis=0)
    order = np.lexsort((-strength[blocks, items], blocks))
    return items[order], blocks[order]


def row_names(method: Method, layout: Layout, max_length: int = MAX_NAME_LENGTH) -> list[str]:
    """Return the rows' titles, shortened but still distinct."""
    titles = method.stats.ratings.item_labels()
    return shorten_titles([titles[item] for item in layout.items], max_length)
