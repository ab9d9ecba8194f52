"""The association between each pair of items under a fitted model's joint distribution."""

import numpy as np
import pandas as pd
from scipy import stats

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_count, check_share, warn
from recsys_dpmcpm.inference.distribution import (
    JointDistribution,
    mixture_correlations,
    mutual_information,
    pair_tables,
    posterior_draws,
)
from recsys_dpmcpm.inference.observed import add_observed_correlations, describe_misfit
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.randomness import Seed, make_rng

_INTERVAL_DRAWS = 640


def associations(
    model: DPMCPM, *, count: int = 100, level: float = 0.95, random_state: Seed = 0
) -> pd.DataFrame:
    """Measure how strongly each pair of items goes together, as in the paper's Table 6.

    Parameters
    ----------
    model : DPMCPM or DPMPM
        A fitted model.
    count : int
        The size that each pair's implied table is scaled to for `p_value`.
    level : float
        The probability of the credible intervals.
    random_state : int, optional

    Returns
    -------
    DataFrame
        It has a row for each pair, the most associated first. `correlation` is the one that the
        model implies, and `low` and `high` are a credible interval for that, not for the
        correlation in the population: a few classes can miss a strong association. `observed` is
        Pearson's correlation among the `n_users` who rated both items. If a `DataWarning` says that
        the two differ significantly, go by `observed`.

        `p_value` is the paper's: Fisher's exact test of the scaled and rounded table for two
        levels, and the linear-by-linear test for more. The count is arbitrary and the table is not
        data, so these p-values rank pairs and test nothing.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> ratings = rd.Ratings.from_matrix([[5, 5], [5, 5], [1, 1], [1, 1], [5, 1]])
    >>> pairs = rd.associations(rd.DPMCPM(random_state=0).fit(ratings))
    >>> pairs["observed"].round(2).tolist()
    [0.67]
    """
    check_count("count", count, min_value=2)
    check_share("level", level)
    joint = JointDistribution(model)
    first, second = np.triu_indices(len(joint.items), 1)
    tables = pair_tables(joint)[first, second]
    correlations = joint.correlations().to_numpy()[first, second]
    correlation_draws = [
        mixture_correlations(*draw, joint.levels)[first, second].astype(np.float32)
        for draw in posterior_draws(joint, _INTERVAL_DRAWS, make_rng(random_state))
    ]
    low, high = np.quantile(correlation_draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    titles = np.array(model.ratings_.item_labels(), object)
    frame = pd.DataFrame(
        {
            "item_1": joint.items[first],
            "item_2": joint.items[second],
            "title_1": titles[first],
            "title_2": titles[second],
            "correlation": correlations,
            "low": low,
            "high": high,
            "mutual_information": mutual_information(tables),
            "p_value": _p_values(tables, correlations, count),
        }
    )
    frame = add_observed_correlations(frame, model.ratings_)
    if message := describe_misfit(frame):
        warn(message)
    order = np.lexsort((-np.abs(correlations), frame["p_value"]))
    return frame.iloc[order].reset_index(drop=True)


def _p_values(tables: Array, correlations: Array, count: int) -> Array:
    """Test each pair's joint probability table as if it held `count` observations.

    The test is Fisher's exact test for two levels, and the linear-by-linear test otherwise.
    """
    if tables.shape[-1] != 2:
        return np.asarray(stats.chi2.sf((count - 1) * correlations**2, 1))
    rounded, inverse = np.unique(np.rint(tables * count).astype(int), axis=0, return_inverse=True)
    p_values = np.array([stats.fisher_exact(table).pvalue for table in rounded])
    return np.round(p_values, 12)[inverse.ravel()]
