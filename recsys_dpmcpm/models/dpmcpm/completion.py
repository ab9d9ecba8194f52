"""Filling in rows of level codes, in which a negative code is a gap. (n_rows, n_items)"""

from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from recsys_dpmcpm.arrays import Array, group_starts
from recsys_dpmcpm.models.dpmcpm.posterior import Posterior
from recsys_dpmcpm.models.dpmcpm.predictive import Raters
from recsys_dpmcpm.models.rules import draw_codes


def likeliest_completion(fit: Posterior, codes: Array) -> Array:
    rows, items = np.nonzero(codes >= 0)
    starts = group_starts(rows, len(codes))
    cells = fit.categories.level_rows[items, codes[rows, items]]
    raters = Raters(np.full(len(codes), -1), starts[:-1], starts[1:], cells)
    gaps, completed = np.nonzero(codes < 0), codes.copy()
    completed[gaps] = fit.predict(raters, *map(np.ascontiguousarray, gaps)).argmax(axis=1)
    return completed


def draw_completions(
    fit: Posterior, codes: Array, n: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Proper imputations: each draws the classes' weights and tables, then one class a row, so
    that a row's gaps are filled jointly."""
    mixture, categories = fit.mixture, fit.categories
    firsts, n_items = mixture.offsets[:-1], codes.shape[1]
    cells = np.where(
        codes >= 0, categories.level_rows[range(n_items), np.maximum(codes, 0)], firsts
    )
    gaps = np.nonzero(codes < 0)
    for draw in np.arange(n) * (len(mixture.bounds) - 1) // n:
        columns = slice(mixture.bounds[draw], mixture.bounds[draw + 1])
        counts = mixture.counts[:, columns].astype(float)
        counts[firsts] = mixture.members[columns] - counts[firsts]
        tables = np.maximum(rng.standard_gamma(counts + mixture.prior[:, None]), 1e-300)
        heeded = tables.copy()
        if not fit.use_pattern:
            heeded[firsts] = 0
        heeded /= np.add.reduceat(heeded, firsts)[mixture.row_items]
        if not fit.use_pattern:
            heeded[firsts] = 1
        weights = np.maximum(rng.standard_gamma(mixture.sizes[columns]), 1e-300)
        scores = np.log(weights) + sum(np.log(heeded)[cells[:, item]] for item in range(n_items))
        classes = draw_codes(softmax(scores, axis=1), rng)
        chances = tables[categories.level_rows[gaps[1]], classes[gaps[0], None]]
        completed = codes.copy()
        completed[gaps] = draw_codes(chances * categories.allowed[gaps[1]], rng)
        yield completed
