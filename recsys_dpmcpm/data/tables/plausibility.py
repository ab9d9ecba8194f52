"""Whether what was read looks like ratings."""

import re

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, count_codes
from recsys_dpmcpm.checks import option, warn
from recsys_dpmcpm.data.rows import Interactions
from recsys_dpmcpm.data.tables.plain import Outline
from recsys_dpmcpm.limits import MAX_LEVELS

_FACTS = {"age", "gender", "sex", "zip", "zipcode", "income", "education", "occupation", "weight"}
_FEWEST_LISTS = 6  # fewer cells may look like lists by chance
_USUAL_CODES = (-1, -9, -99, -999, 98, 99, 999, 9999)


def foreign_columns(matrix: Interactions) -> pd.Index:
    """Items that are more likely facts about the users: by name, or by their scale."""
    is_foreign = np.array([str(item).casefold() in _FACTS for item in matrix.items], bool)
    columns = (
        pd.Series(matrix.values).groupby(matrix.item_codes).agg(["min", "median", "max", "size"])
    )
    columns = columns[columns["size"] >= 3]
    if len(columns) >= 3:
        low, high = columns["min"].median(), columns["max"].median()
        reach = max(high - low, 3)
        is_foreign[columns.index[~columns["median"].between(low - reach, high + reach)]] = True
    return matrix.items[is_foreign]


def likely_marker(rows: Interactions) -> float | None:
    """A level at either end that may rather stand for "not rated"."""
    levels, counts = rows.levels, count_codes(rows.level_codes, len(rows.levels))
    if len(levels) < 3:
        return None
    is_heaped = len(levels) > 5 and counts[0] == counts.max() > 10 * counts[1]
    if (levels[0] == 0 and (levels[1] >= 2 or is_heaped)) or (
        levels[0] in _USUAL_CODES and levels[0] < 0 < levels[1]
    ):
        return float(levels[0])
    is_apart = levels[-1] - levels[-2] > levels[-2] - levels[0]
    return float(levels[-1]) if levels[-1] in _USUAL_CODES and is_apart else None


def is_filled_with_zeros(matrix: Interactions) -> bool:
    """A matrix without a gap, in which 0 is far commoner than any of several ratings."""
    counts = count_codes(matrix.level_codes, len(matrix.levels))
    is_zero = matrix.levels == 0
    is_whole = len(matrix) == matrix.n_users * matrix.n_items
    return bool(
        is_whole and len(counts) > 3 and counts[is_zero].sum() > 1.5 * counts[~is_zero].max()
    )


def names_total(name: object) -> bool:
    return str(name).casefold().rstrip(":") in ("total", "totals", "grand total", "sum", "average")


def are_totals(own: Array, others: Array) -> bool:
    """Whether each of `own` is the sum or the mean of its row of `others`, or far above them."""
    is_given = ~np.isnan(own) & ~np.isnan(others).all(axis=1)
    own, others = own[is_given], others[is_given]
    if not len(own) or (len(own) == 1 and own[0] in others):
        return False
    is_each = [np.allclose(own, f(others, axis=1), atol=0.051) for f in (np.nansum, np.nanmean)]
    return any(is_each) or bool((own > 2 * np.nanmax(np.abs(others))).all())


def warn_of_lists(outline: Outline, roles: dict[str, int], source: str) -> None:
    """Cells of items that each seem to hold several. Titles have spaces too, but few digits."""
    cells, users = (outline.column(roles[role]) for role in ("item", "user"))
    has_one_row_each = len(set(users)) == len(users)
    for marks in (r"\s*[,;|]\s*", r"\s+"):
        parts = [list(filter(None, re.split(marks, cell))) for cell in cells if cell]
        ids = [part for several in parts for part in several]
        are_codes = all(re.search(r"\d", part) for part in ids)
        do_recur = has_one_row_each and 2 * len(set(ids)) < len(ids) and marks != r"\s+"
        lengths = list(map(len, parts))
        is_varied = len(lengths) >= _FEWEST_LISTS and len(set(lengths)) > 1
        if (are_codes or do_recur) and is_varied and np.median(lengths) > 1:
            warn(
                f"{source}: each cell of {outline.heading(roles['item'])} was read as one item, "
                f"but they look like lists, as {max(cells, key=len)[:60]!r} does. For lines of a "
                f"user and their items, give {option('layout', 'lists')}, and name no column."
            )
            return


def look_like_counts(ratings: Interactions) -> bool:
    """Many whole numbers with a long tail, as no rating scale has."""
    levels = ratings.levels
    if len(levels) <= MAX_LEVELS or levels[0] < 0 or (levels % 1).any():
        return False
    return bool(levels[-1] > 20 * levels[int(np.median(ratings.level_codes))])


def warn_of_far_levels(ratings: Interactions, source: str) -> None:
    """A few ratings far off the scale of the rest are often a typo, a marker or another column."""
    levels, gaps = ratings.levels, np.diff(ratings.levels)
    spans_below, spans_above = levels[:-1] - levels[0], levels[-1] - levels[1:]
    for spans, is_far in ((spans_below, np.greater), (spans_above, np.less_equal)):
        for edge in np.flatnonzero((spans > 0) & (gaps > 2 * spans))[:3]:
            far = is_far(levels, levels[edge])
            n_far = int(count_codes(ratings.level_codes, len(levels))[far].sum())
            if n_far <= len(ratings) / 10:
                warn(
                    f"{source}: {n_far:,} rating(s), such as {levels[far][0]:g}, lie far from the "
                    f"rest, which run from {levels[~far][0]:g} to {levels[~far][-1]:g}. They were "
                    f"kept. If they mark missing ratings, say so with {option('missing')}."
                )
                return
