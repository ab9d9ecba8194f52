"""Whether what was read looks like ratings."""

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import count_codes
from recsys_dpmcpm.data.rows import Rows

_FACTS = {"age", "gender", "sex", "zip", "zipcode", "income", "education", "occupation", "weight"}
_USUAL_CODES = (-1, -9, -99, -999, 98, 99, 999, 9999)


def foreign_columns(matrix: Rows) -> pd.Index:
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


def likely_marker(rows: Rows) -> float | None:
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
