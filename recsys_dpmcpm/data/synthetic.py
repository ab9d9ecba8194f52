"""The generator of the "synthetic" data set, which describes no real people or movies."""

import numpy as np
import pandas as pd

from recsys_dpmcpm.data.ratings import Ratings

HALF_STARS = np.arange(1, 11) / 2


def synthetic_ratings() -> Ratings:
    """Generate fixed ratings of 120 items by 900 users in four taste groups, with a dense core."""
    rng = np.random.default_rng(2020)
    n_users, n_items, n_popular = 900, 120, 30
    tastes = rng.normal(0, 0.7, (4, n_items)) + rng.normal(0, 0.35, (4, 1))
    scores = rng.normal(3.5, 0.35, n_items) + tastes[rng.choice(4, n_users, p=[0.4, 0.3, 0.2, 0.1])]
    stars = np.clip(np.round(2 * rng.normal(scores, 0.7)), 1, 10).astype(int)
    activity = np.where(rng.random((n_users, 1)) < 0.4, 0.99, 0.3)
    p_observed = np.where(np.arange(n_items) < n_popular, activity, 0.08)
    users, items = np.nonzero(rng.random((n_users, n_items)) < p_observed)
    return Ratings(
        pd.RangeIndex(1, n_users + 1),
        pd.RangeIndex(1, n_items + 1),
        HALF_STARS,
        users,
        items,
        stars[users, items] - 1,
        rng.integers(10**9, 11 * 10**8, len(users)),
        {item: f"Synthetic movie {item}" for item in range(1, n_items + 1)},
        "synthetic",
    )
