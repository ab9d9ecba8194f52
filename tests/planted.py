"""Made-up ratings with a known structure."""

import numpy as np
import pandas as pd

import recsys_dpmcpm as rd


def planted_classes(sizes=(70, 50, 30), n_items=16, missing=0.2, seed=0):
    """Five-level ratings from well-separated classes, and each user's class."""
    rng = np.random.default_rng(seed)
    classes = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    favourite = rng.integers(1, 6, (len(sizes), n_items))[classes]
    noise = rng.integers(1, 6, favourite.shape)
    matrix = np.where(rng.random(favourite.shape) < 0.8, favourite, noise).astype(float)
    matrix[rng.random(matrix.shape) < missing] = np.nan
    frame = pd.DataFrame(matrix, 100 + np.arange(len(classes)), [f"m{j}" for j in range(n_items)])
    titles = {item: f"Movie {item[1:]} (1999)" for item in frame.columns}
    return rd.Ratings.from_matrix(frame, levels=range(1, 6), titles=titles), classes


def triples(ratings):
    return sorted(ratings.to_frame()[["user", "item", "rating"]].itertuples(False, None))


def pairs(ratings):
    frame = ratings.to_frame()
    return frame["user"], frame["item"]
