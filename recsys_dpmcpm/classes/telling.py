"""Which items set a class apart, and how to say so."""

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.classes.facts import fact_columns
from recsys_dpmcpm.classes.findings import Findings
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.shortening import distinct_titles

# By each way of grouping: the words for a class's items, and on which side of the usual they lie.
DIRECTIONS = {
    "taste": {"likes": 1, "dislikes": -1},
    "choices": {"chooses": 1, "avoids": -1},
    "answers": {"answers": 1},
}
EFFECT = {"taste": "difference", "choices": "ratio", "answers": "share"}  # its column


def confirmed_signs(found: Findings) -> Array:
    """For each row of the profiles: 1 if its interval lies above the usual, -1 if below, else 0."""
    rows = found.profiles
    if found.n_classes == 1 or found.grouping.supported == 1:
        return np.zeros(len(rows), int)
    usual = (
        rows["share"] - rows["difference"] if found.by == "answers" else int(found.by == "choices")
    )
    return np.asarray((rows["low"] > usual).to_numpy(int) - (rows["high"] < usual).to_numpy(int))


def telling_rows(found: Findings, n: int, sign: int) -> pd.DataFrame:
    """Each class's `n` strongest confirmed items in that direction."""
    clear = found.profiles[confirmed_signs(found) == sign]
    ranked = clear.sort_values(["class", "strength"], ascending=[True, sign < 0])
    return ranked.drop_duplicates(["class", "item"]).groupby("class").head(n)


def phrases(found: Findings, rows: pd.DataFrame, most: int = 50, *, year: bool = True) -> pd.Series:
    """Rows of the profiles in a few words each."""
    # A survey's questions often begin alike, so each must be told from all the others.
    titles = (found.profiles if found.by == "answers" else rows)["title"].unique().tolist()
    short = dict(zip(titles, distinct_titles(titles, most, year=year), strict=True))

    def phrase(row: pd.Series) -> str:
        title = short[row["title"]]
        is_bare = row["title"] == str(row["item"]) and title.isdecimal()
        title = f"item {title}" if is_bare else title
        return f"{title} = {id_text(row['answer'])}" if "answer" in row else title

    return pd.Series([phrase(row) for _, row in rows.iterrows()], rows.index, object)


def summary_table(found: Findings) -> pd.DataFrame:
    labels = found.labels
    sure = found.memberships.max(axis=1).groupby(labels).mean()
    columns = {"size": found.sizes, "share": found.shares, "sure": sure}
    table = pd.DataFrame(columns | {"stability": found.grouping.stability})
    for name, sign in DIRECTIONS[found.by].items():
        rows = telling_rows(found, 3, sign)
        words = phrases(found, rows)
        table[name] = ["; ".join(words[rows["class"] == number]) for number in table.index]
    if found.grouping.shares.size:
        table["share_low"], table["share_high"] = found.grouping.shares[1:]
    return table.join(fact_columns(found.facts, labels))


def membership_table(chances: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame({"class": chances.idxmax(axis=1), "probability": chances.max(axis=1)})
    return table.join(chances.add_prefix("p_")).round(6)
