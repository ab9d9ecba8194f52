"""What each class makes of each item.

`strength` is a difference in standard errors, shrunk for few ratings. It picks the items that set a
class apart, and favours those that many rated.
"""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.residuals import MEAN_SHRINKAGE, class_sums, fit_biases
from recsys_dpmcpm.classes.table import Answers
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.titles import split_title
from recsys_dpmcpm.plots.style import short_title

NO_ANSWER = "(missing)"

_Z = 1.96
_PRIOR_RATINGS = 3  # a few ratings cannot tell their own spread, so all residuals' is mixed in


def _tidy(ratings: Ratings, items: Array, columns: dict[str, Array]) -> pd.DataFrame:
    """`columns` are (n_classes, len(items))."""
    n_classes = len(next(iter(columns.values())))
    named = {
        "class": np.repeat(np.arange(1, n_classes + 1), len(items)),
        "item": ratings.items[np.tile(items, n_classes)],
        "title": np.array(ratings.item_labels(), object)[np.tile(items, n_classes)],
    }
    return pd.DataFrame(named | {name: column.ravel() for name, column in columns.items()})


def taste_profiles(ratings: Ratings, labels: Array) -> pd.DataFrame:
    residuals = fit_biases(ratings).residuals(ratings)
    counts, totals, sums, squares = (
        class_sums(ratings, labels, values)
        for values in (None, ratings.values, residuals, residuals**2)
    )
    n, variance = np.where(counts > 0, counts, np.nan), max(residuals.var(), 1e-12)
    spread = (squares - sums**2 / n + _PRIOR_RATINGS * variance) / (n - 1 + _PRIOR_RATINGS)
    margin = _Z * np.sqrt(spread / n)
    columns = {"n": counts, "mean_rating": totals / n, "difference": sums / n}
    columns |= {"low": sums / n - margin, "high": sums / n + margin}
    columns["strength"] = sums / np.sqrt(variance * (counts + MEAN_SHRINKAGE))
    return _tidy(ratings, np.arange(ratings.n_items), columns)


def answer_profiles(answers: Answers, labels: Array) -> pd.DataFrame:
    """Shares have Wilson's interval. `difference` is from the share among all users."""
    ratings, sizes = answers.ratings, np.bincount(labels)[:, None]
    given = [
        class_sums(ratings, labels, ratings.level_codes == c) for c in range(len(ratings.levels))
    ]
    counts = np.dstack([*given, sizes - sum(given)]).astype(int)
    rows = [
        (item, code, choice)
        for item, choices in enumerate(answers.choices)
        for code, choice in (*enumerate(choices), (-1, NO_ANSWER))
    ]
    items, codes, choices = (np.array(part, object) for part in zip(*rows, strict=True))
    counts = counts[:, items.astype(int), codes.astype(int)]
    share, overall = counts / sizes, counts.sum(axis=0) / sizes.sum()
    centre = (counts + _Z**2 / 2) / (sizes + _Z**2)
    margin = _Z * np.sqrt(sizes * share * (1 - share) + _Z**2 / 4) / (sizes + _Z**2)
    columns = {"answer": np.tile(choices, (len(sizes), 1)), "n": counts, "share": share}
    columns |= {
        "low": np.clip(centre - margin, 0, share),
        "high": np.clip(centre + margin, share, 1),
    }
    columns["difference"] = share - overall
    columns["strength"] = (share - overall) * np.sqrt(sizes / (overall * (1 - overall) + 0.05))
    return _tidy(ratings, items.astype(int), columns)


def telling_rows(profiles: pd.DataFrame, n: int, sign: int = 1) -> pd.DataFrame:
    """Each class's `n` strongest items in that direction, of those whose interval shows it."""
    usual = profiles["share"] - profiles["difference"] if "share" in profiles else 0
    clear = profiles[profiles["low"] > usual if sign > 0 else profiles["high"] < usual]
    ranked = clear.sort_values(["class", "strength"], ascending=[True, sign < 0])
    return ranked.drop_duplicates(["class", "item"]).groupby("class").head(n)


def phrase(row: Any, most: int = 50, *, year: bool = True) -> str:
    """A row of the profiles in a few words."""
    title = short_title(row.title if year else split_title(row.title)[0], most)
    title = f"item {title}" if row.title == str(row.item) and title.isdecimal() else title
    return f"{title} = {id_text(row.answer)}" if hasattr(row, "answer") else title
