"""The period that a log covers, found so that a few wrong dates do not move it."""

from typing import NamedTuple

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.errors import DataError

# These are round figures. Under them no time of the data sets in datasets/README.md is stray.
MOST_STRAY = 0.02  # the share of the times, at either end, that may be wrong
_STRAY_GAP = 0.5  # a time is stray beyond an empty stretch this long, as a share of the rest's span
_LATE_GAP = 0.02  # the same for a late time that is believed, but does not set the present
_CHANCE_GAP = 40  # in mean gaps between times, so that few times need a longer stretch
_FEWEST = 20  # among fewer times, none stands out
_MAX_MISSING = 0.5  # with a larger share of missing times, the data counts as undated
_SAMPLE = 100_000  # times, which place the two ends well enough

# Fifty years: today's dates may follow MovieLens 100K's of 1998, but 2099 may not follow today's.
_MAX_SECONDS_AHEAD = 50 * 365 * 86_400
_AFTER_ANY_TIME = 1e30  # nanoseconds reach 1e19

_DATES_FROM = 1e8  # in seconds, that is 1973; smaller times are taken for steps of some kind
_MILLISECONDS_FROM = 1e11  # in seconds, that is the year 5138


class Period(NamedTuple):
    """Times outside `first` to `last` are stray. `now` is `last`, unless a few come much later."""

    first: float
    now: float
    last: float

    def holds(self, times: Array) -> Array:
        """False where a time is stray or missing."""
        return np.asarray((times >= self.first) & (times <= self.last))

    def sort_keys(self, times: Array) -> Array:
        """Return the times, with -inf for an outlier or a missing one, which count as oldest."""
        return np.where(self.holds(times), times, -np.inf)

    def ages(self, times: Array) -> Array:
        """As shares of the period, from 0 to 1. A stray or missing time counts as the earliest."""
        ages = np.maximum(self.now - times, 0) / (self.now - self.first or 1)
        return np.where(self.holds(times), ages, 1)


def period_of(times: Array) -> Period:
    """At least one of the `times` must be known."""
    known = times[~np.isnan(times)] if times.dtype.kind == "f" and np.isnan(times).any() else times
    sample = np.sort(known[:: len(known) // _SAMPLE + 1])
    n_outer = max(int(MOST_STRAY * len(sample)), 1) if len(sample) >= _FEWEST else 0
    low, high = sample[n_outer], sample[-1 - n_outer]
    span = float(high) - float(low)
    if not span:
        return Period(float(known.min()), float(known.max()), float(known.max()))
    earlier = np.append(low, np.sort(known[known < low])[::-1]).astype(float)
    later = np.append(high, np.sort(known[known > high])).astype(float)
    by_chance = _CHANCE_GAP / len(known)
    stray_gap = span * max(_STRAY_GAP, by_chance)
    return Period(
        _before_gap(earlier, stray_gap),
        _before_gap(later, span * max(_LATE_GAP, by_chance)),
        _before_gap(later, stray_gap),
    )


def _before_gap(outwards: Array, gap: float) -> float:
    """The last of these times that is reached without a step longer than `gap`."""
    is_cut = np.append(np.abs(np.diff(outwards)) > gap, True)
    return float(outwards[is_cut.argmax()])


def order_of_updates(times: Array, is_newer: Array, period: Period) -> Array:
    """Return sort keys for the events of `period` and for newer ones, which `is_newer` marks.

    Each newer time is judged on its own, so that no other row can change its place. However long
    after the period it is, it is believed unless it is a placeholder such as 2099. Newer events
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
    return bool(np.isnan(times).mean() <= _MAX_MISSING)


def seconds_per_unit(times: Array) -> float | None:
    """1 for Unix seconds, 0.001 for milliseconds and so on, and None for times that are steps."""
    sample = times[:: len(times) // _SAMPLE + 1]
    if np.isnan(sample).all():
        sample = times
    middle = float(np.nanmedian(np.abs(sample)))
    if not middle >= _DATES_FROM:
        return None
    unit = 1.0
    while middle * unit > _MILLISECONDS_FROM:
        unit /= 1000
    return unit


def check_same_unit(older: Array | None, newer: Array | None) -> None:
    """Dates beside steps, or seconds beside milliseconds, have no order."""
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
        example = time_text(placeholders[0], seconds_per_unit(np.array([period.last])))
        warn(
            f"The history has {len(placeholders):,} far-off time(s), such as {example}. Such rows "
            "count as the oldest."
        )


def time_text(time: float, unit: float | None) -> str:
    """As a date, with the time of day unless it is midnight; or as the number that it is."""
    if unit is None or not abs(time * unit) < _MILLISECONDS_FROM:
        return f"{time:.15g}"
    moment = str(np.datetime64(round(time * unit), "s"))
    return moment.removesuffix("T00:00:00").replace("T", " ")


def describe_times(times: Array) -> str:
    """The range of the times in words, with a count of the stray and the missing."""
    period, unit = period_of(times), seconds_per_unit(times)
    text = f"{time_text(period.first, unit)} to {time_text(period.last, unit)}"
    odd = _odd_times(times, period, unit)
    return f"{text}, apart from {odd}" if odd else text


def warn_of_stray_times(times: Array | None, source: str) -> None:
    if times is None or np.isnan(times).all():
        return
    period, unit = period_of(times), seconds_per_unit(times)
    if not is_dated(times):
        warn(
            f"{source}: {np.isnan(times).mean():.0%} of the times are missing. That is too many "
            "for a split by time, or for Blend to aim at the next item or the future."
        )
    elif odd := _odd_times(times, period, unit):
        warn(
            f"{source}: the times run from {time_text(period.first, unit)} to "
            f"{time_text(period.last, unit)}, apart from {odd}. Such rows count as the oldest, "
            "and a split by time leaves them out."
        )


def _odd_times(times: Array, period: Period, unit: float | None) -> str:
    odd = times[~period.holds(times)]
    stray = odd[~np.isnan(odd)]
    parts = []
    if len(stray):
        parts.append(f"{len(stray):,} far-off time(s), such as {time_text(stray[0], unit)}")
    if len(odd) > len(stray):
        parts.append(f"{len(odd) - len(stray):,} missing time(s)")
    return ", and ".join(parts)
