"""Ratings and times as people write them."""

import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from numbers import Real
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import option
from recsys_dpmcpm.errors import DataError

FLAGS = {"0", "1", "0.0", "1.0", "true", "false"}
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ T].*)?")
TIME = re.compile(r"\d{8,}(\.\d*)?|\d{1,4}[-/.]\d\d?[-/.]\d.*")  # a date, or a long number

_MISSING = {"", "na", "?", "n/a", "#n/a", "nan", "<na>", "null", "none", "#null!", ".", "\\n"}
_ALSO_ANSWERS = {"n/a", "none"}
_TRUTHS = {"true": "1", "false": "0"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_GROUPED_BY_POINTS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+")
_GROUPED_BY_SPACES = re.compile(r"[+-]?[1-9]\d{0,2}([\xa0\u202f]\d{3})+([.,]\d+)?")
_WITH_BOTH_MARKS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?!\1)[.,]\d+")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.]\d{2,4}")
# A day, a minute or a second. An hour would have ten digits, as seconds since 1970 do.
_COMPACT_DIGITS = (8, 12, 14)
_SAMPLED_TIMES = 500


class BadValueError(Exception):
    """Says what is wrong with a value. The caller adds where it stands."""


class NumberParser:
    """Turns a cell into a finite number, or NaN for a missing one.

    The words of `order` become 1, 2, 3 and so on. `gaps` gathers the markers that it has met.
    """

    def __init__(self, missing: Any = (), decimal: str | None = None, order: Any = ()) -> None:
        self._decimal, self.gaps = decimal, set[str]()
        self._ranks = {_normal(word): rank for rank, word in enumerate(as_markers(order), 1)}
        self._words, self._numbers = _MISSING - set(self._ranks), set[float]()
        for marker in as_markers(missing):
            self._words.add(_normal(marker))
            if self.accepts(marker, strictly=True):
                self._numbers.add(self._number(marker))

    def __call__(self, cell: Any) -> float:
        if pd.isna(cell) is True:
            return math.nan
        if _normal(cell) in self._words or (number := self._number(cell)) in self._numbers:
            self.gaps.add(str(cell))
            return math.nan
        return number

    def accepts(self, cell: Any, *, strictly: bool = False) -> bool:
        """Whether the cell is a number or, unless `strictly`, a missing one."""
        try:
            self._number(cell) if strictly else self(cell)
        except BadValueError:
            return False
        return True

    def _number(self, cell: Any) -> float:
        if self._ranks:
            if _normal(cell) not in self._ranks:
                raise BadValueError(
                    f"is not in the order given. Add it, or give {option('missing')}"
                )
            return float(self._ranks[_normal(cell)])
        if isinstance(cell, Real | np.bool_):
            # By its text, so that float32's 0.1 is the same level as float64's.
            number = float(str(cell)) if isinstance(cell, np.floating) else float(cell)
        else:
            text = _TRUTHS.get(_normal(cell), _normal(cell))
            # A plain space may stand between two numbers, but a non-breaking one groups digits.
            is_spaced = _GROUPED_BY_SPACES.fullmatch(str(cell).strip())
            text = self._with_point(text.replace(" ", "") if is_spaced else text)
            if not _NUMBER.fullmatch(text) and text.lstrip("+-") not in ("inf", "infinity"):
                raise BadValueError(
                    f"is not a number. If it marks a missing value, say so with {option('missing')}"
                    f"; for answers in words, give their {option('order')}"
                )
            number = float(text)
        if math.isinf(number):
            raise BadValueError("is infinite")
        return number

    def _with_point(self, text: str) -> str:
        if self._decimal is None and (found := _WITH_BOTH_MARKS.fullmatch(text)):
            text = text.replace(found[1], "")
        if self._decimal is None and _GROUPED.fullmatch(text):
            raise BadValueError(
                f"may have a decimal comma or a thousands mark. Settle it with {option('decimal')}"
            )
        if self._decimal is None:
            return text.replace(",", ".")
        grouping = "," if self._decimal == "." else "."
        if re.match(rf"[+-]?\d{{1,3}}(\{grouping}\d{{3}})+(?!\d)", text):
            text = text.replace(grouping, "")
        elif grouping in text:
            raise BadValueError(f"does not use the decimal mark {self._decimal!r}")
        return text.replace(",", ".")


def _normal(cell: Any) -> str:
    return unicodedata.normalize("NFKC", str(cell)).strip().casefold().replace("\u2212", "-")


def is_amount(cell: str) -> bool:
    return NumberParser().accepts(cell, strictly=True)


def marks_gap(cell: str, *, among_words: bool = False) -> bool:
    """`among_words`, "None" and "N/A" can be answers."""
    return _normal(cell) in (_MISSING - _ALSO_ANSWERS if among_words else _MISSING)


def dotted_thousands(cells: Iterable[Any], are_counts: bool) -> int | None:
    """The place of a cell such as "1.200" whose point may mark thousands, among distinct cells.

    A program that writes fractions gives every number three decimals, or drops the last zeros.
    """
    texts = [cell.strip() if isinstance(cell, str) else "" for cell in cells]
    dotted = [at for at, text in enumerate(texts) if re.match(r"[+-]?\d*\.\d", text)]
    if not dotted or not all(_GROUPED_BY_POINTS.fullmatch(texts[at]) for at in dotted):
        return None
    has_whole = any(text.isdecimal() for text in texts)
    has_last_zero = any(texts[at].endswith("0") for at in dotted)
    is_doubtful = (has_whole or has_last_zero) if are_counts else (has_whole and has_last_zero)
    return dotted[0] if is_doubtful else None


def binary_text(value: bytes) -> str:
    """A binary id as the text that it spells, or else as a UUID or in hexadecimal."""
    with suppress(UnicodeDecodeError):
        if (text := value.decode()).isprintable():
            return text
    return str(UUID(bytes=value)) if len(value) == 16 else f"0x{value.hex()}"


def as_markers(missing: Any) -> list[Any]:
    """One marker of a missing value, or several, as a list."""
    if missing is None:
        return []
    return [missing] if isinstance(missing, str) or not np.iterable(missing) else list(missing)


def parse_each(
    cells: Iterable[Any], parse: Callable[[Any], Any], place_of: Callable[[int], str]
) -> list[Any]:
    """Parse distinct cells. `place_of(index)` says where one first stands."""
    parsed: list[Any] = []
    for cell in cells:
        try:
            parsed.append(parse(cell))
        except BadValueError as error:
            shown = repr(str(cell)[:60])
            raise DataError(f"{place_of(len(parsed))}: {shown} {error}.") from None
    return parsed


def seconds_of(times: Any) -> Array:
    """Seconds since 1970 in UTC, NaN where missing."""
    start = pd.Timestamp(0, tz="UTC").as_unit("s")  # nanoseconds would not reach the year 1
    elapsed = pd.DatetimeIndex(pd.to_datetime(times, utc=True)) - start
    return np.asarray(elapsed.total_seconds(), float)


def _compact_seconds(numbers: Array, n_digits: int) -> Array:
    """From YYYYMMDDHHMMSS cut to `n_digits`, with NaN for a number that is no such date."""
    fits = (numbers >= 10 ** (n_digits - 1)) & (numbers < 10**n_digits) & (numbers % 1 == 0)
    stamps = np.where(fits, numbers, 0).astype(np.int64) * 10 ** (14 - n_digits)
    month, day, hour, minute, second = (stamps // 10**place % 100 for place in (8, 6, 4, 2, 0))
    months = ((stamps // 10**10 - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    fits &= (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    fits &= (hour < 24) & (minute < 60) & (second < 60)
    return np.where(fits, ((days.astype(np.int64) * 24 + hour) * 60 + minute) * 60 + second, np.nan)


def from_compact_dates(times: Array) -> Array:
    """Numbers such as 20231231 as seconds, if nearly all are dates. A stray one stays as it is."""
    sample = np.unique(times[:: max(len(times) // _SAMPLED_TIMES, 1)])
    sample = sample[np.isfinite(sample) & (sample > 0)]
    n_digits = len(str(int(np.median(sample)))) if len(sample) else 0
    if n_digits not in _COMPACT_DIGITS:
        return times
    years = sample // 10 ** (n_digits - 4)
    is_date = ~np.isnan(_compact_seconds(sample, n_digits)) & (years >= 1900) & (years <= 2100)
    n_strays_allowed = max(len(sample) // 10, 1) if len(sample) > 2 else 0
    if (~is_date).sum() > n_strays_allowed:
        return times
    codes, distinct = pd.factorize(times, use_na_sentinel=False)
    seconds = _compact_seconds(np.nan_to_num(distinct), n_digits)
    return np.asarray(np.where(np.isnan(seconds), distinct, seconds)[codes])


def parse_times(cells: list[Any], day_first: bool | None, place_of: Callable[[int], str]) -> Array:
    """Distinct cells as numbers: a number stays as it is, and a date becomes seconds since 1970."""
    number = NumberParser()
    is_date = np.array([not number.accepts(cell) for cell in cells], bool)
    times = np.array(
        [np.nan if date else number(c) for c, date in zip(cells, is_date, strict=True)]
    )
    times = from_compact_dates(times.astype(float))
    places = np.flatnonzero(is_date)
    texts = pd.Series([str(cells[place]).strip() for place in places], dtype=object)
    dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    times[places] = seconds_of(dates)
    places, texts = places[dates.isna()], texts[dates.isna()]
    if len(places):
        first = _day_comes_first(texts, day_first, lambda index: place_of(places[index]))
        for group, leads in (
            (texts.str.match(r"\d{4}"), False),
            (~texts.str.match(r"\d{4}"), first),
        ):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                dates = pd.to_datetime(
                    texts[group], format="mixed", dayfirst=leads, utc=True, errors="coerce"
                )
            # Without a year, pandas would fill in today's date.
            dated = texts[group].str.contains(r"\d{4}|\d+[-/. ]\w+[-/. ]\d\d")
            times[places[group]] = np.where(dated, seconds_of(dates), np.nan)
    bad = places[np.isnan(times[places])]
    if len(bad):
        raise DataError(f"{place_of(bad[0])}: {cells[bad[0]]!r} is neither a number nor a date.")
    return times


def _day_comes_first(
    texts: Iterable[str], day_first: bool | None, place_of: Callable[[int], str]
) -> bool:
    unclear = None
    for index, text in enumerate(texts):
        if not (found := _DAY_AND_MONTH.match(text)):
            continue
        one, other = int(found[1]), int(found[2])
        if max(one, other) > 12:
            if day_first is not None and day_first != (one > 12):
                order = "day before the month" if day_first else "month before the day"
                raise DataError(f"{place_of(index)}: {text!r} does not put the {order}.")
            day_first = one > 12
        elif one != other and unclear is None:
            unclear = f"{place_of(index)}: {text!r}"
    if day_first is None and unclear:
        raise DataError(
            f"{unclear} may put the day or the month first. Settle it with day_first=True or "
            "False (--day-first or --month-first)."
        )
    return bool(day_first)


def holds_words(cells: Iterable[Any]) -> bool:
    """Whether a column that is named like times has only words, such as "Weekend"."""
    given = [str(cell) for cell in cells if not marks_gap(str(cell)) and pd.isna(cell) is not True]
    return len(given) > 1 and not any(letter.isdigit() for text in given for letter in text)


def as_times(times: Any) -> Array:
    """One time or many, as numbers or dates, with NaN where missing."""
    cells = pd.Series(list(times) if np.iterable(times) and not isinstance(times, str) else [times])
    if pd.api.types.is_datetime64_any_dtype(cells):
        return seconds_of(cells)
    if cells.dtype.kind in "iuf" and not np.isinf(cells).any():
        return from_compact_dates(np.asarray(cells, float))
    return parse_times(cells.tolist(), None, lambda place: f"Time {place + 1}")


def tidy_times(times: Array) -> Array | None:
    """Whole numbers where all are whole, and None where all are missing."""
    if times.dtype.kind in "iu":
        return times.astype(np.int64, copy=False)
    if np.isnan(times).all():
        return None
    return times.astype(np.int64) if (times == np.round(times)).all() else times
