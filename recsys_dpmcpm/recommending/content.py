"""Content vectors of items, from their titles and features. They need no interactions."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.recommending.sparse_ops import normalise_rows

_WARM_ITEM_USERS = 10  # from this many users on, interactions say more than content

# Chinese and Japanese have no spaces, so each of their characters is a word.
_WORD = re.compile(r"[\u3040-\u30ff\u4e00-\u9fff]|[^\W_\u3040-\u30ff\u4e00-\u9fff]{2,}")
_N_QUANTILE_BINS = 8  # for a numeric feature
_MAX_CATEGORY_WORDS = 3  # a column whose median text is longer is treated as free text


def tfidf_vectors(ratings: Ratings) -> sparse.csr_array | None:
    """Build the items x terms TF-IDF matrix, with unit rows. None if no two items share a term."""
    item_terms = pd.DataFrame(_iter_terms(ratings), columns=["item", "term"]).drop_duplicates()
    term_codes = pd.factorize(item_terms["term"])[0]
    document_counts = np.bincount(term_codes)[term_codes]
    is_informative = (document_counts > 1) & (
        document_counts < max(item_terms["item"].nunique(), 3)
    )
    if not is_informative.any():
        return None
    idf = np.log((1 + ratings.n_items) / document_counts[is_informative])
    rows = item_terms["item"].to_numpy(int)[is_informative]
    columns = pd.factorize(term_codes[is_informative])[0]
    vectors = sparse.csr_array((idf, (rows, columns)), (ratings.n_items, columns.max() + 1))
    return normalise_rows(vectors, 2).astype(np.float32)


def content_weight(n_users: Any) -> Array:
    """Return the content's weight: 1 with no users, falling to 0 at `_WARM_ITEM_USERS`."""
    return np.asarray(np.maximum(1 - n_users / _WARM_ITEM_USERS, 0))


def _tokenize(text: str) -> list[str]:
    return _WORD.findall(text.casefold())


def _iter_terms(ratings: Ratings) -> Iterator[tuple[int, Any]]:
    """Yield pairs of an item's code and one of its words or categories."""
    for code, item in enumerate(ratings.items if ratings.titles else ()):
        yield from ((code, word) for word in _tokenize(str(ratings.titles.get(item, ""))))
    if ratings.item_features is None:
        return
    for name, column in ratings.item_features.reset_index(drop=True).items():
        if column.dtype.kind == "f" and column.nunique() > _N_QUANTILE_BINS:
            column = np.ceil(column.rank(pct=True) * _N_QUANTILE_BINS)
        values = column.explode().dropna().astype(str)
        if values.str.split().str.len().median() > _MAX_CATEGORY_WORDS:
            yield from values.map(_tokenize).explode().dropna().items()
        else:
            yield from ((code, f"{name}={value}") for code, value in values.items())
