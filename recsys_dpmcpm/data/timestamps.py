"""Timestamps: their unit, their outliers, and a robust estimate of the period they cover."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.errors import DataError

# These are heuristics. Under them no data set in datasets/README.md has an outlier time.
_MAX_OUTLIER_FRACTION = 0.02  # the fraction of timestamps at each end that may be outliers
_OUTLIER_GAP = 0.5  # outliers lie beyond an empty interval this long, relative to the others' span
_LATE_GAP = 0.02  # the same for a late time that is valid, but does not set `Period.now`
_MIN_GAP_IN_MEAN_GAPS = 40  # so that a small log needs a longer empty interval
_MIN_TIMES = 20  # with fewer times, none counts as an outlier
_MAX_MISSING_FRACTION = 0.5  # with more missing times, the data counts as undated
_SAMPLE_SIZE = 100_000  # enough to estimate the quantiles at both ends

# Fifty years: today's dates may follow MovieLens 100K's of 1998, but 2099 may not follow today's.
_MAX_SECONDS_AHEAD = 50 * 365 * 86_400
_AFTER_ANY_TIME = 1e30  # nanoseconds reach 1e19

_MIN_DATE_SECONDS = 1e8  # 1973 in Unix time; smaller values are treated as step numbers
_MAX_DATE_SECONDS = 1e11  # the year 5138 in Unix time


class Period(NamedTuple):
    """The range of a log's valid times. Those outside `first` to `last` are outliers.

    `now` is the time from which ages are measured. It is `last`, unless a few events come much
    later than the rest.
    """

    first: float
    now: float
    last: float

    def contains(self, times: Array) -> Array:
        """Return a mask that is False where a time is an outlier or missing."""
        return np.asarray((times >= self.first) & (times <= self.last))

    def sort_keys(self, times: Array) -> Array:
        """Return the times, with -inf for an outlier or a missing one, which count as oldest."""
        return np.where(self.contains(times), times, -np.inf)

    def ages(self, times: Array) -> Array:
        """Return ages as fractions of the period, from 0 to 1. An outlier or missing time has 1."""
        ages = np.maximum(self.now - times, 0) / (self.now - self.first or 1)
        return np.where(self.contains(times), ages, 1)


def estimate_period(times: Array) -> Period:
    """Estimate the period that `times` cover, ignoring outliers. At least one must be known."""
    known = times[~np.isnan(times)] if times.dtype.kind == "f" and np.isnan(times).any() else times
    sample = np.sort(known[:: len(known) // _SAMPLE_SIZE + 1])
    n_tail = max(int(_MAX_OUTLIER_FRACTION * len(sample)), 1) if len(sample) >= _MIN_TIMES else 0
    low, high = sample[n_tail], sample[-1 - n_tail]
    span = float(high) - float(low)
    if not span:
        return Period(float(known.min()), float(known.max()), float(known.max()))
    earlier = np.append(low, np.sort(known[known < low])[::-1]).astype(float)
    later = np.append(high, np.sort(known[known > high])).astype(float)
    min_gap = _MIN_GAP_IN_MEAN_GAPS / len(known)
    outlier_gap = span * max(_OUTLIER_GAP, min_gap)
    return Period(
        _last_before_gap(earlier, outlier_gap),
        _last_before_gap(later, span * max(_LATE_GAP, min_gap)),
        _last_before_gap(later, outlier_gap),
    )


def _last_before_gap(tail: Array, gap: float) -> float:
    """Return the last time of `tail`, sorted outwards, before a step longer than `gap`."""
    is_cut = np.append(np.abs(np.diff(tail)) > gap, True)
    return float(tail[is_cut.argmax()])


def update_sort_keys(times: Array, is_newer: Array, period: Period) -> Array:
    """Return sort keys for the events of `period` and for newer ones, which `is_newer` marks.

    Each newer time is judged on its own, so that no other row can change its position. However
    long after the period it is, it is valid unless it is a placeholder such as 2099. Newer events
    without a time come last, one after another.
    """
    keys = np.where(is_newer, times, period.sort_keys(times))
    keys[is_newer & _is_placeholder(times, period)] = -np.inf
    is_undated = is_newer & np.isnan(times)
    keys[is_undated] = _AFTER_ANY_TIME * np.arange(1, is_undated.sum() + 1)
    return keys


def _is_placeholder(times: Array, period: Period) -> Array:
    """Whether each time is a date so long after `period` that it cannot be a real one."""
    unit = seconds_per_unit(np.array([period.last]))
    if unit is None:
        return np.zeros(len(times), bool)
    return np.asarray(times > period.last + _MAX_SECONDS_AHEAD / unit)


def is_dated(times: Array | None) -> bool:
    """Whether at least half of the times are known."""
    if times is None or not len(times):
        return False
    return bool(np.isnan(times).mean() <= _MAX_MISSING_FRACTION)


def seconds_per_unit(times: Array) -> float | None:
    """Infer the unit: 1 for Unix seconds, 0.001 for milliseconds and so on, or None for steps."""
    sample = times[:: len(times) // _SAMPLE_SIZE + 1]
    if np.isnan(sample).all():
        sample = times
    median = float(np.nanmedian(np.abs(sample)))
    if not median >= _MIN_DATE_SECONDS:
        return None
    unit = 1.0
    while median * unit > _MAX_DATE_SECONDS:
        unit /= 1000
    return unit


def check_same_unit(older: Array | None, newer: Array | None) -> None:
    """Raise if the two arrays have different units, such as dates and steps, or s and ms."""
    if older is None or newer is None or np.isnan(older).all() or np.isnan(newer).all():
        return
    if seconds_per_unit(older) != seconds_per_unit(newer):
        raise DataError(
            f"The newer times, such as {np.nanmax(newer):.15g}, are in another unit than the "
            f"older, such as {np.nanmax(older):.15g}. Convert them."
        )


def check_update_times(times: Array, period: Period) -> None:
    """Check the times of a history against the `period` of the data that it follows."""
    check_same_unit(np.array([period.last]), times)
    placeholders = times[_is_placeholder(times, period)]
    if len(placeholders):
        example = format_time(placeholders[0], seconds_per_unit(np.array([period.last])))
        warn(
            f"The history has {len(placeholders):,} outlier time(s), such as {example}. Such rows "
            "count as the oldest."
        )


def format_time(time: float, unit: float | None) -> str:
    """Format a time as a date, with the time of day unless it is midnight, or else as a number."""
    if unit is None or not abs(time * unit) < _MAX_DATE_SECONDS:
        return f"{time:.15g}"
    moment = str(np.datetime64(round(time * unit), "s"))
    return moment.removesuffix("T00:00:00").replace("T", " ")


def describe_times(times: Array) -> str:
    """Describe the range of the times in words, with counts of the outliers and the missing."""
    period, unit = estimate_period(times), seconds_per_unit(times)
    text = f"{format_time(period.first, unit)} to {format_time(period.last, unit)}"
    invalid = _describe_invalid_times(times, period, unit)
    return f"{text}, apart from {invalid}" if invalid else text


def warn_of_outlier_times(times: Array | None, source: str) -> None:
    """Warn if any times are outliers or missing. `source` names the data in the message."""
    if times is None or np.isnan(times).all():
        return
    period, unit = estimate_period(times), seconds_per_unit(times)
    if not is_dated(times):
        warn(
            f"{source}: {np.isnan(times).mean():.0%} of the times are missing. That is too many "
            "for a split by time, or for Blend to aim at the next item or the future."
        )
    elif invalid := _describe_invalid_times(times, period, unit):
        warn(
            f"{source}: the times run from {format_time(period.first, unit)} to "
            f"{format_time(period.last, unit)}, apart from {invalid}. Such rows count as the "
            "oldest, and a split by time leaves them out."
        )


def _describe_invalid_times(times: Array, period: Period, unit: float | None) -> str:
    """Count the outliers and the missing times in words, or return "" if there are none."""
    invalid = times[~period.contains(times)]
    outliers = invalid[~np.isnan(invalid)]
    phrases = []
    if len(outliers):
        phrases.append(
            f"{len(outliers):,} outlier time(s), such as {format_time(outliers[0], unit)}"
        )
    if len(invalid) > len(outliers):
        phrases.append(f"{len(invalid) - len(outliers):,} missing time(s)")
    return ", and ".join(phrases)
