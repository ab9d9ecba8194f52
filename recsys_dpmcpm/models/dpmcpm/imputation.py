"""Impute the missing values in a matrix of level codes, from a fitted DPMCPM.

The matrix has shape (n_rows, n_items), and a negative code is a missing value.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from recsys_dpmcpm.arrays import Array, group_starts
from recsys_dpmcpm.models.dpmcpm.predictive import PosteriorPredictive, QueryUsers
from recsys_dpmcpm.models.rules import draw_codes


def impute_mode(predictive: PosteriorPredictive, codes: Array) -> Array:
    """Return `codes` with each missing value replaced by its most probable level."""
    rows, items = np.nonzero(codes >= 0)
    starts = group_starts(rows, len(codes))
    table_rows = predictive.categories.level_rows[items, codes[rows, items]]
    query = QueryUsers(np.full(len(codes), -1), starts[:-1], starts[1:], table_rows)
    missing = np.nonzero(codes < 0)
    proba = predictive.predict_proba(query, *map(np.ascontiguousarray, missing))
    completed = codes.copy()
    completed[missing] = proba.argmax(axis=1)
    return completed


def draw_imputations(
    predictive: PosteriorPredictive, codes: Array, n: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield `n` proper imputations, from evenly spaced posterior draws of the partition.

    Each draws the class weights and tables from their Dirichlet conditionals, then one class for
    each row, and then the missing values from that class, so that a row is imputed jointly.
    """
    mixture, categories = predictive.mixture, predictive.categories
    missing_category, n_items = mixture.offsets[:-1], codes.shape[1]
    table_rows = np.where(
        codes >= 0, categories.level_rows[range(n_items), np.maximum(codes, 0)], missing_category
    )
    missing_rows, missing_items = np.nonzero(codes < 0)
    n_draws = len(mixture.bounds) - 1
    for draw in np.arange(n) * n_draws // n:
        columns = slice(mixture.bounds[draw], mixture.bounds[draw + 1])
        counts = mixture.counts[:, columns].astype(float)
        counts[missing_category] = mixture.n_members[columns] - counts[missing_category]
        tables = np.maximum(rng.standard_gamma(counts + mixture.prior[:, None]), 1e-300)
        # Without `use_pattern` the levels are normalised alone, and a missing value has factor 1.
        likelihoods = tables.copy()
        if not predictive.use_pattern:
            likelihoods[missing_category] = 0
        likelihoods /= np.add.reduceat(likelihoods, missing_category)[mixture.row_items]
        if not predictive.use_pattern:
            likelihoods[missing_category] = 1
        weights = np.maximum(rng.standard_gamma(mixture.sizes[columns]), 1e-300)
        log_likelihoods = sum(np.log(likelihoods)[table_rows[:, item]] for item in range(n_items))
        log_weights = np.log(weights) + log_likelihoods
        classes = draw_codes(softmax(log_weights, axis=1), rng)
        level_weights = tables[categories.level_rows[missing_items], classes[missing_rows, None]]
        level_weights = level_weights * categories.allowed[missing_items]
        completed = codes.copy()
        completed[missing_rows, missing_items] = draw_codes(level_weights, rng)
        yield completed
