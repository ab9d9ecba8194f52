"""What items are like by their titles' words and their features, which needs no event."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.recommending.sparse_ops import normalise_rows

_FEW_USERS = 10  # from this many users on, an item's own events say more than its words

# Chinese and Japanese have no spaces, so each of their characters is a word.
_WORD = re.compile(r"[\u3040-\u30ff\u4e00-\u9fff]|[^\W_\u3040-\u30ff\u4e00-\u9fff]{2,}")
_BANDS = 8  # of a feature that is a number
_MOST_CATEGORY_WORDS = 3  # a column whose texts are usually longer is a description


def tfidf_vectors(ratings: Ratings) -> sparse.csr_array | None:
    """Items x terms, as TF-IDF in rows of length 1. None if no two items share a term."""
    cells = pd.DataFrame(_terms(ratings), columns=["item", "term"]).drop_duplicates()
    terms = pd.factorize(cells["term"])[0]
    n_holders = np.bincount(terms)[terms]
    is_shared = (n_holders > 1) & (n_holders < max(cells["item"].nunique(), 3))
    if not is_shared.any():
        return None
    rarities = np.log((1 + ratings.n_items) / n_holders[is_shared])
    places = cells["item"].to_numpy(int)[is_shared], pd.factorize(terms[is_shared])[0]
    vectors = sparse.csr_array((rarities, places), (ratings.n_items, places[1].max() + 1))
    return normalise_rows(vectors, 2).astype(np.float32)


def content_weight(n_users: Any) -> Array:
    """1 for an item that nobody has, falling to 0 at `_FEW_USERS`."""
    return np.asarray(np.maximum(1 - n_users / _FEW_USERS, 0))


def _words(text: str) -> list[str]:
    return _WORD.findall(text.casefold())


def _terms(ratings: Ratings) -> Iterator[tuple[int, Any]]:
    """Pairs of an item's code and one of its words or categories."""
    for code, item in enumerate(ratings.items if ratings.titles else ()):
        yield from ((code, word) for word in _words(str(ratings.titles.get(item, ""))))
    if ratings.item_features is None:
        return
    for name, column in ratings.item_features.reset_index(drop=True).items():
        if column.dtype.kind == "f" and column.nunique() > _BANDS:
            column = np.ceil(column.rank(pct=True) * _BANDS)
        cells = column.explode().dropna().astype(str)
        if cells.str.split().str.len().median() > _MOST_CATEGORY_WORDS:
            yield from cells.map(_words).explode().dropna().items()
        else:
            yield from ((code, f"{name}={cell}") for code, cell in cells.items())
