"""A synthetic log shaped like ml-20m: long-tailed users and movies, half stars, sorted by user."""

import numpy as np
import pandas as pd

import recsys_dpmcpm as rd

N_USERS, N_ITEMS, N_RATINGS = 138_493, 26_744, 20_000_263


def large_log(share: float = 1.0, n_items: int = N_ITEMS) -> rd.Ratings:
    """`share` of ml-20m's users and ratings, by default over all its movies."""
    rng = np.random.default_rng(0)
    n_users, n_ratings = round(share * N_USERS), round(share * N_RATINGS)
    activity, popularity = rng.lognormal(0, 1.25, n_users), (np.arange(n_items) + 160.0) ** -1.7
    keys = np.empty(0, np.int64)
    while len(keys) < n_ratings:
        wanted = int(1.4 * (n_ratings - len(keys))) + 1000
        users = np.repeat(np.arange(n_users), rng.multinomial(wanted, activity / activity.sum()))
        items = rng.choice(n_items, wanted, p=popularity / popularity.sum())
        keys = np.sort(np.concatenate([keys, users * n_items + items]))
        keys = keys[np.append(True, keys[1:] != keys[:-1])]
    keys = np.delete(keys, rng.choice(len(keys), len(keys) - n_ratings, replace=False))
    users, items = np.divmod(keys, n_items)
    scores = rng.normal(3.5, 0.75, n_ratings)
    scores += rng.normal(0, 0.4, n_users)[users] + rng.normal(0, 0.4, n_items)[items]
    for _ in range(3):
        scores += rng.normal(0, 0.5, n_users)[users] * rng.normal(0, 0.5, n_items)[items]
    return rd.Ratings(
        pd.RangeIndex(1, n_users + 1),
        pd.RangeIndex(1, n_items + 1),
        np.arange(1, 11) / 2,
        users,
        items,
        np.clip(np.round(2 * scores), 1, 10) - 1,
        rng.integers(8 * 10**8, 14 * 10**8, n_ratings),
        name="synthetic",
    )
