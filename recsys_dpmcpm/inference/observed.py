"""The observed correlations between items, and a test of a model's correlations against them."""

import numpy as np
import pandas as pd
from scipy import sparse, stats

from recsys_dpmcpm.data.ratings import Ratings

_SIGNIFICANCE_LEVEL = 0.001  # family-wise
_MIN_DIFFERENCE = 0.05  # with very many users, a significant difference can still be trivial


def add_observed_correlations(pairs: pd.DataFrame, ratings: Ratings) -> pd.DataFrame:
    """Add `observed`, Pearson's correlation among the `n_users` who rated both items, to `pairs`.

    The correlation is NaN where those users all gave one of the items the same rating.
    """
    coordinates = (ratings.user_codes, ratings.item_codes)
    shape = (ratings.n_users, ratings.n_items)
    values = ratings.values - ratings.values.mean()
    rated, centred, squared = (
        sparse.csr_array((values**power, coordinates), shape) for power in range(3)
    )
    first, second = (ratings.items.get_indexer(pairs[name]) for name in ("item_1", "item_2"))
    counts, sums, squares = ((matrix.T @ rated).toarray() for matrix in (rated, centred, squared))
    scatter = counts * squares - sums**2
    scatter[scatter <= 1e-9 * counts * squares] = np.nan
    products = counts * (centred.T @ centred).toarray() - sums * sums.T
    observed = (products / np.sqrt(scatter * scatter.T)).clip(-1, 1)
    return pairs.assign(observed=observed[first, second], n_users=counts[first, second].astype(int))


def describe_misfit(pairs: pd.DataFrame) -> str | None:
    """Return a warning's text if the model's correlations differ from the observed, or else None.

    A pair counts if its difference is statistically significant, with Bonferroni's correction. A
    correlation's standard error is taken as that under independence, which is about its largest.
    """
    differences = (pairs["observed"] - pairs["correlation"]).abs()
    z_scores = differences * np.sqrt(pairs["n_users"])
    critical_value = stats.norm.isf(_SIGNIFICANCE_LEVEL / 2 / max(len(pairs), 1))
    is_misfit = (z_scores > critical_value) & (differences > _MIN_DIFFERENCE)
    if not is_misfit.any():
        return None
    n_misfits = is_misfit.sum()
    worst = pairs.loc[differences[is_misfit].idxmax()]
    return (
        f"The model fits the correlations badly: for {n_misfits:,} of {len(pairs):,} pairs the "
        "observed one is further from the model's than chance allows. The worst is "
        f"{worst['title_1']} with {worst['title_2']}, where {worst['observed']:.2f} is observed "
        f"and the model gives {worst['correlation']:.2f}. The intervals do not allow for this, so "
        "go by the observed correlations."
    )
