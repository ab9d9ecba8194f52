"""Sanity checks that the parsed values look like ratings. All their thresholds are heuristics."""

import re

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, count_codes
from recsys_dpmcpm.checks import format_option, warn
from recsys_dpmcpm.data.interactions import Interactions
from recsys_dpmcpm.data.tables.base import Schema
from recsys_dpmcpm.limits import MAX_LEVELS

_COVARIATE_NAMES = {
    "age",
    "gender",
    "sex",
    "zip",
    "zipcode",
    "income",
    "education",
    "occupation",
    "weight",
}
_MIN_LIST_CELLS = 6  # fewer cells may look like lists by chance
_COMMON_MISSING_CODES = (-1, -9, -99, -999, 98, 99, 999, 9999)


def find_covariate_columns(matrix: Interactions) -> pd.Index:
    """Return the items that are more likely user covariates, by their name or their scale."""
    is_covariate = np.array(
        [str(item).casefold() in _COVARIATE_NAMES for item in matrix.items], bool
    )
    stats = (
        pd.Series(matrix.values).groupby(matrix.item_codes).agg(["min", "median", "max", "size"])
    )
    stats = stats[stats["size"] >= 3]
    if len(stats) >= 3:
        low, high = stats["min"].median(), stats["max"].median()
        margin = max(high - low, 3)
        is_covariate[stats.index[~stats["median"].between(low - margin, high + margin)]] = True
    return matrix.items[is_covariate]


def find_likely_missing_code(ratings: Interactions) -> float | None:
    """Return the lowest or highest level if it probably means "not rated", or else None."""
    levels, counts = ratings.levels, count_codes(ratings.level_codes, len(ratings.levels))
    if len(levels) < 3:
        return None
    has_spike = len(levels) > 5 and counts[0] == counts.max() > 10 * counts[1]
    is_suspicious_zero = levels[0] == 0 and (levels[1] >= 2 or has_spike)
    is_negative_code = levels[0] in _COMMON_MISSING_CODES and levels[0] < 0 < levels[1]
    if is_suspicious_zero or is_negative_code:
        return float(levels[0])
    is_outlier = levels[-1] - levels[-2] > levels[-2] - levels[0]
    return float(levels[-1]) if levels[-1] in _COMMON_MISSING_CODES and is_outlier else None


def is_filled_with_zeros(matrix: Interactions) -> bool:
    """Return whether a matrix has no missing value, and 0 is by far its most frequent level."""
    counts = count_codes(matrix.level_codes, len(matrix.levels))
    is_zero = matrix.levels == 0
    is_complete = len(matrix) == matrix.n_users * matrix.n_items
    return bool(
        is_complete and len(counts) > 3 and counts[is_zero].sum() > 1.5 * counts[~is_zero].max()
    )


def is_total_label(name: object) -> bool:
    return str(name).casefold().rstrip(":") in ("total", "totals", "grand total", "sum", "average")


def are_totals(totals: Array, values: Array) -> bool:
    """Return whether each of `totals` is the sum or mean of its row of `values`, or far above.

    `totals` has shape (n,), and `values` (n, n_values).
    """
    is_observed = ~np.isnan(totals) & ~np.isnan(values).all(axis=1)
    totals, values = totals[is_observed], values[is_observed]
    if not len(totals) or (len(totals) == 1 and totals[0] in values):
        return False
    matches = [
        np.allclose(totals, aggregate(values, axis=1), atol=0.051)
        for aggregate in (np.nansum, np.nanmean)
    ]
    return any(matches) or bool((totals > 2 * np.nanmax(np.abs(values))).all())


def warn_if_item_lists(schema: Schema, roles: dict[str, int], source: str) -> None:
    """Warn if each cell of the item column seems to hold a list of items.

    Titles contain spaces too, but few digits.
    """
    cells, users = (schema.column(roles[role]) for role in ("item", "user"))
    has_one_row_each = len(set(users)) == len(users)
    for separator in (r"\s*[,;|]\s*", r"\s+"):
        token_lists = [list(filter(None, re.split(separator, cell))) for cell in cells if cell]
        ids = [token for tokens in token_lists for token in tokens]
        have_digits = all(re.search(r"\d", token) for token in ids)
        ids_recur = has_one_row_each and 2 * len(set(ids)) < len(ids) and separator != r"\s+"
        lengths = list(map(len, token_lists))
        lengths_vary = len(lengths) >= _MIN_LIST_CELLS and len(set(lengths)) > 1
        if (have_digits or ids_recur) and lengths_vary and np.median(lengths) > 1:
            warn(
                f"{source}: each cell of {schema.describe_column(roles['item'])} was read as one "
                f"item, but they look like lists, as {max(cells, key=len)[:60]!r} does. For lines "
                f"of a user and their items, give {format_option('layout', 'lists')}, and name no "
                "column."
            )
            return


def look_like_counts(ratings: Interactions) -> bool:
    """Return whether the levels are many integers with a long tail, unlike any rating scale."""
    levels = ratings.levels
    if len(levels) <= MAX_LEVELS or levels[0] < 0 or (levels % 1).any():
        return False
    return bool(levels[-1] > 20 * levels[int(np.median(ratings.level_codes))])


def warn_outlier_levels(ratings: Interactions, source: str) -> None:
    """Warn of a few ratings far off the scale: often typos, missing codes or another column."""
    levels, steps = ratings.levels, np.diff(ratings.levels)
    spans_below, spans_above = levels[:-1] - levels[0], levels[-1] - levels[1:]
    for spans, compare in ((spans_below, np.greater), (spans_above, np.less_equal)):
        for edge in np.flatnonzero((spans > 0) & (steps > 2 * spans))[:3]:
            is_outlier = compare(levels, levels[edge])
            n_outliers = int(count_codes(ratings.level_codes, len(levels))[is_outlier].sum())
            if n_outliers <= len(ratings) / 10:
                warn(
                    f"{source}: {n_outliers:,} rating(s), such as {levels[is_outlier][0]:g}, lie "
                    f"far from the rest, which run from {levels[~is_outlier][0]:g} to "
                    f"{levels[~is_outlier][-1]:g}. They were kept. If they mark missing ratings, "
                    f"say so with {format_option('missing')}."
                )
                return
