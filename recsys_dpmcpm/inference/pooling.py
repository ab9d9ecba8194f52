"""Rubin's rules for combining analyses of multiply imputed data."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from recsys_dpmcpm.checks import check_positive, check_share
from recsys_dpmcpm.errors import InputError


class Pooled(NamedTuple):
    """The result of `pool`. Each field is a number, or an array if the estimates were."""

    estimate: Any
    standard_error: Any
    degrees_of_freedom: Any
    low: Any
    high: Any
    missing_information: Any  # the fraction of the variance that is due to the missing values


def pool(
    estimates: ArrayLike,
    variances: ArrayLike,
    *,
    level: float = 0.95,
    complete_df: float | None = None,
) -> Pooled:
    """Combine the analyses of m multiply imputed tables, by Rubin's (1987) rules.

    Parameters
    ----------
    estimates, variances : arrays whose first axis is m
        Each table's estimates, and their squared standard errors.
    level : float
        The interval's confidence.
    complete_df : float, optional
        The degrees of freedom that complete data would have. It turns on Barnard and Rubin's
        (1999) rule for small samples.

    Returns
    -------
    named tuple
        It has the `estimate`, its `standard_error`, `degrees_of_freedom`, an interval from `low` to
        `high`, and the fraction of the variance that is `missing_information`. The variance is
        within + (1 + 1/m) between.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> float(rd.pool([0.4, 0.5, 0.6], [0.01, 0.01, 0.01]).standard_error.round(3))
    0.153
    """
    check_share("level", level)
    estimates, variances = np.asarray(estimates, float), np.asarray(variances, float)
    if estimates.shape != variances.shape or estimates.ndim == 0 or len(estimates) < 2:
        raise InputError(
            "Pooling needs an estimate and a variance from each of at least two imputations; got "
            f"shapes {estimates.shape} and {variances.shape}."
        )
    if not (np.isfinite(estimates).all() and np.isfinite(variances).all()) or (variances < 0).any():
        raise InputError("Estimates must be finite, and variances finite and not negative.")
    m = len(estimates)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    missing_fraction = between / np.maximum(total, 1e-300)
    inverse_df = missing_fraction**2 / (m - 1)
    with np.errstate(divide="ignore"):
        if complete_df is not None:
            df_complete = check_positive("complete_df", complete_df)
            observed_fraction = np.maximum(1 - missing_fraction, 1e-3)
            inverse_df = inverse_df + (df_complete + 3) / (
                (df_complete + 1) * df_complete * observed_fraction
            )
        df = 1 / inverse_df
    estimate, standard_error = estimates.mean(axis=0), np.sqrt(total)
    margin = stats.t.ppf((1 + level) / 2, df) * standard_error
    return Pooled(
        estimate, standard_error, df, estimate - margin, estimate + margin, missing_fraction
    )
