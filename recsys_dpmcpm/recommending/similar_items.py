"""Item-to-item recommendations, by cosine similarity of likes and of content."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from recsys_dpmcpm.data.ids import find_codes, id_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.titles import ItemFinder, UnknownItemError
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.recommending.content import content_weight
from recsys_dpmcpm.recommending.likes import get_like_threshold

_SHRINKAGE = 5  # in users, so that one shared user cannot give a similarity of 1


def find_similar_items(
    item: Any, train: Ratings, n: int, get_vectors: Callable[[], sparse.csr_array | None]
) -> pd.DataFrame:
    """Return the `n` items most similar to `item`, by the cosine of the users who liked them.

    If nobody liked the item, all ratings count. For an item with few ratings, the cosine of the
    `tfidf_vectors` is blended in.
    """
    code = _resolve_item(item, train)
    is_like = train.values >= get_like_threshold(train)
    interactions = train.take(is_like) if (train.item_codes[is_like] == code).any() else train
    has_item = np.zeros(train.n_users)
    has_item[interactions.user_codes[interactions.item_codes == code]] = 1
    n_shared_users = np.bincount(
        interactions.item_codes, has_item[interactions.user_codes], train.n_items
    )
    n_users = np.bincount(interactions.item_codes, minlength=train.n_items)
    scores = n_shared_users / (np.sqrt(n_users * n_users[code]) + _SHRINKAGE)
    weight = content_weight(np.count_nonzero(train.item_codes == code))
    vectors = get_vectors() if weight else None
    if vectors is not None:
        content_similarity = np.minimum(vectors @ vectors[[code]].toarray()[0], 1)
        scores += weight * (1 - scores) * content_similarity
    scores[code] = 0
    best = np.argsort(-scores, kind="stable")[: min(n, np.count_nonzero(scores))]
    items = train.items[best]
    return pd.DataFrame(
        {"item": items, "score": scores[best], "title": list(map(train.titles.get, items))}
    )


def _resolve_item(item: Any, train: Ratings) -> int:
    """Return the code of the item with this id or title, or raise an `InputError`."""
    code = int(find_codes([item], train.items)[0])
    if code >= 0:
        return code
    finder = ItemFinder(train)
    try:
        return finder(id_text(item))
    except BadValueError as error:
        hint = finder.hint(id_text(item)) if isinstance(error, UnknownItemError) else ""
        raise InputError(f"{item!r} {error}.{hint}") from None
