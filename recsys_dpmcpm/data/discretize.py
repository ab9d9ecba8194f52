"""Conversions of ratings to coarser scales, and to implicit feedback."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_count, check_number, warn
from recsys_dpmcpm.data.ratings import Ratings, check_ratings, with_events
from recsys_dpmcpm.errors import DataError, InputError

CUTOFFS = {"cutoff-4.0": 4.0, "cutoff-3.5": 3.5, "cutoff-3.0": 3.0}
PAPER_PLANS = (*CUTOFFS, "five-level")
PLANS = (*PAPER_PLANS, "raw")


def _recode(ratings: Ratings, new_values: Array, levels: Array) -> Ratings:
    """Give each of the old levels its new value. A log's values are its pairs' total counts."""
    if ratings.events.has_repeats:
        warn(
            f"{ratings.name}: recoding the counts keeps each pair once, at its first time, so the "
            f"log's repeats are gone ({len(ratings.events) - len(ratings):,} event(s))."
        )
    codes = np.searchsorted(levels, new_values).astype(np.int32)[ratings.level_codes]
    return replace(ratings, levels=levels, level_codes=codes, events=None)  # type: ignore[arg-type]


def as_implicit(ratings: Ratings, at_least: float | None = None) -> Ratings:
    """Turn ratings into implicit feedback: a log with one event for each rating that is kept.

    Parameters
    ----------
    ratings : Ratings
    at_least : float, optional
        The lowest rating to keep, or in a log the lowest count. By default all are kept.

    Returns
    -------
    Ratings
        A log whose counts are all 1. It keeps the times, and every id. Of a log's repeated events
        it keeps each pair's first, with a warning.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.as_implicit(rd.Ratings.from_matrix([[5, 2], [4, 4]]), at_least=4)
    <Ratings 'ratings': 3 pairs, 2 users, 2 items, 1 levels>
    """
    check_ratings(ratings)
    if at_least is not None:
        is_kept = ratings.values >= check_number("at_least", at_least)
        if not is_kept.any():
            raise DataError(
                f"No rating of {ratings.name} is {at_least:g} or more. Its scale runs from "
                f"{ratings.levels[0]:g} to {ratings.levels[-1]:g}."
            )
        ratings = ratings.take(is_kept)
    kinds = ratings.events.kinds
    if kinds is not None:  # the same kinds still count, but all alike
        kinds = kinds._replace(weights={kind: float(w > 0) for kind, w in kinds.weights.items()})
    ones = _recode(ratings, np.ones(len(ratings.levels)), np.ones(1))
    return with_events(ones, replace(ones.events, implicit=True, kinds=kinds))


def binarize(ratings: Ratings, cutoff: float = 4.0) -> Ratings:
    """Turn ratings into liked (1) or not (0).

    Parameters
    ----------
    ratings : Ratings
        Of a log, only the pairs whose count reaches the cutoff are kept.
    cutoff : float
        The lowest rating that becomes 1.

    Returns
    -------
    Ratings

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.binarize(rd.Ratings.from_matrix([[5, 3.5, 4]])).values
    array([1., 0., 1.])
    """
    liked = check_ratings(ratings).levels >= check_number("cutoff", cutoff)
    if ratings.implicit:
        return as_implicit(ratings, cutoff)
    return _recode(ratings, liked, np.array([0.0, 1.0]))


def round_up(ratings: Ratings) -> Ratings:
    """Turn half stars into whole ones, as the paper does for its five levels.

    Parameters
    ----------
    ratings : Ratings

    Returns
    -------
    Ratings

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.round_up(rd.Ratings.from_matrix([[0.5, 3.5, 4]])).values
    array([1., 4., 4.])
    """
    rounded = np.ceil(check_ratings(ratings).levels) + 0.0
    return _recode(ratings, rounded, np.unique(rounded))


def bin_ratings(ratings: Ratings, bins: int | Sequence[float] = 10) -> Ratings:
    """Turn continuous ratings into levels. Each becomes the midpoint of its bin.

    Parameters
    ----------
    ratings : Ratings
    bins : int or list of float
        A number of equal bins over the ratings' range, or the ascending edges. A bin holds its
        lower edge, and the last holds its upper one too.

    Returns
    -------
    Ratings

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.bin_ratings(rd.Ratings.from_matrix([[0, 3.7, 10]]), 2).values
    array([2.5, 2.5, 7.5])
    """
    values = check_ratings(ratings).levels
    if np.iterable(bins):
        edges = np.asarray(bins, float)
        if len(edges) < 2 or not (np.diff(edges) > 0).all() or not np.isfinite(edges).all():
            raise InputError(f"bins must be two or more finite, ascending edges; got {bins!r}.")
        if values[0] < edges[0] or values[-1] > edges[-1]:
            raise InputError(
                f"The ratings run from {values[0]:g} to {values[-1]:g}, outside the bins' edges."
            )
    else:
        edges = np.linspace(values[0], values[-1], check_count("bins", bins) + 1)
    midpoints = (edges[:-1] + edges[1:]) / 2
    bin_indices = np.searchsorted(edges[1:-1], values, side="right")
    return _recode(ratings, midpoints[bin_indices], np.unique(midpoints))


def apply_plan(ratings: Ratings, plan: str) -> Ratings:
    """Apply one of the paper's four discretizations of star ratings, or none for "raw"."""
    if check_choice("plan", plan, PLANS) == "raw":
        return ratings
    lowest, highest = ratings.levels[0], ratings.levels[-1]
    if lowest <= 0 or highest > 5 or highest < 3:
        raise InputError(
            f"The plan {plan} is for 0.5 to 5 stars, but {ratings.name} runs from {lowest:g} to "
            f"{highest:g}. Use the plan raw (--plan raw)."
        )
    return round_up(ratings) if plan == "five-level" else binarize(ratings, CUTOFFS[plan])
