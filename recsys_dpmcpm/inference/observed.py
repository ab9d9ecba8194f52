"""The correlations in the ratings themselves, and whether a model's agree with them."""

import numpy as np
import pandas as pd
from scipy import sparse, stats

from recsys_dpmcpm.data.ratings import Ratings

_FALSE_ALARM = 0.001
_LEAST_GAP = 0.05  # with very many users, a gap that is beyond chance can still be trivial


def observed_pairs(pairs: pd.DataFrame, ratings: Ratings) -> pd.DataFrame:
    """`pairs` with `observed`, Pearson's correlation among the `n_users` who rated both items.

    It is NaN where those users gave one of the items a single rating.
    """
    places, shape = (ratings.user_codes, ratings.item_codes), (ratings.n_users, ratings.n_items)
    values = ratings.values - ratings.values.mean()
    rated, plain, squared = (sparse.csr_array((values**k, places), shape) for k in range(3))
    first, second = (ratings.items.get_indexer(pairs[name]) for name in ("item_1", "item_2"))
    counts, sums, squares = ((part.T @ rated).toarray() for part in (rated, plain, squared))
    scatter = counts * squares - sums**2
    scatter[scatter <= 1e-9 * counts * squares] = np.nan
    products = counts * (plain.T @ plain).toarray() - sums * sums.T
    observed = (products / np.sqrt(scatter * scatter.T)).clip(-1, 1)
    return pairs.assign(observed=observed[first, second], n_users=counts[first, second].astype(int))


def misfit(pairs: pd.DataFrame) -> str | None:
    """What to tell the reader if the model's correlations are not the data's.

    A pair counts if its gap is beyond chance, with Bonferroni's correction. A correlation's
    standard error is taken as that under independence, which is about its largest.
    """
    gaps = (pairs["observed"] - pairs["correlation"]).abs()
    bound = stats.norm.isf(_FALSE_ALARM / 2 / max(len(pairs), 1))
    is_off = (gaps * np.sqrt(pairs["n_users"]) > bound) & (gaps > _LEAST_GAP)
    if not is_off.any():
        return None
    worst = pairs.loc[gaps[is_off].idxmax()]
    return (
        f"The model fits the correlations badly: for {is_off.sum():,} of {len(pairs):,} pairs the "
        "observed one is further from the model's than chance allows. The worst is "
        f"{worst['title_1']} with {worst['title_2']}, where {worst['observed']:.2f} is observed "
        f"and the model gives {worst['correlation']:.2f}. The intervals do not allow for this, so "
        "go by the observed correlations."
    )
