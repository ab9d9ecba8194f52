"""Items that the same people like, or that are described alike."""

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
from recsys_dpmcpm.recommending.liking import liking_level

_SHRINKAGE = 5  # in people, so that two items with one fan in common are not twins


def find_similar_items(
    item: Any, train: Ratings, n: int, get_vectors: Callable[[], sparse.csr_array | None]
) -> pd.DataFrame:
    """By the cosine between the sets of people who liked them. Where the item has no fans, by
    those who rated them. The cosine of their `tfidf_vectors` makes up for few ratings."""
    code = _code_of(item, train)
    is_like = train.values >= liking_level(train)
    chosen = train.take(is_like) if (train.item_codes[is_like] == code).any() else train
    is_fan = np.zeros(train.n_users)
    is_fan[chosen.user_codes[chosen.item_codes == code]] = 1
    shared = np.bincount(chosen.item_codes, is_fan[chosen.user_codes], train.n_items)
    fans = np.bincount(chosen.item_codes, minlength=train.n_items)
    scores = shared / (np.sqrt(fans * fans[code]) + _SHRINKAGE)
    share = content_weight(np.count_nonzero(train.item_codes == code))
    if share and (vectors := get_vectors()) is not None:
        scores += share * (1 - scores) * np.minimum(vectors @ vectors[[code]].toarray()[0], 1)
    scores[code] = 0
    best = np.argsort(-scores, kind="stable")[: min(n, np.count_nonzero(scores))]
    items = train.items[best]
    return pd.DataFrame(
        {"item": items, "score": scores[best], "title": list(map(train.titles.get, items))}
    )


def _code_of(item: Any, train: Ratings) -> int:
    if (code := int(find_codes([item], train.items)[0])) >= 0:
        return code
    finder = ItemFinder(train)
    try:
        return finder(id_text(item))
    except BadValueError as error:
        hint = finder.hint(id_text(item)) if isinstance(error, UnknownItemError) else ""
        raise InputError(f"{item!r} {error}.{hint}") from None
