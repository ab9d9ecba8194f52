"""Parse cell values: numbers, missing-value markers, dates and timestamps."""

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
from recsys_dpmcpm.checks import format_option
from recsys_dpmcpm.errors import DataError

BOOLEAN_TEXTS = {"0", "1", "0.0", "1.0", "true", "false"}
DATE_PATTERN = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ T].*)?")
TIME_PATTERN = re.compile(r"\d{8,}(\.\d*)?|\d{1,4}[-/.]\d\d?[-/.]\d.*")  # a date, or a long number

_NA_VALUES = {"", "na", "?", "n/a", "#n/a", "nan", "<na>", "null", "none", "#null!", ".", "\\n"}
_NA_VALUES_VALID_AS_ANSWERS = {"n/a", "none"}
_BOOLEANS = {"true": "1", "false": "0"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED_BY_COMMA = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_GROUPED_BY_POINTS = re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+")
_GROUPED_BY_SPACES = re.compile(r"[+-]?[1-9]\d{0,2}([\xa0\u202f]\d{3})+([.,]\d+)?")
_GROUPED_WITH_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?!\1)[.,]\d+")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.]\d{2,4}")
# A day, a minute or a second. An hour would have ten digits, as seconds since 1970 do.
_COMPACT_DIGITS = (8, 12, 14)
_TIME_SAMPLE_SIZE = 500


class BadValueError(Exception):
    """A value cannot be parsed. The message gives the cause, and the caller adds the location."""


class NumberParser:
    """Parse a cell as a finite number, or as NaN if it is a missing-value marker.

    The words of `order` become 1, 2, 3 and so on. `seen_markers` collects the missing-value markers
    that have occurred.
    """

    def __init__(self, missing: Any = (), decimal: str | None = None, order: Any = ()) -> None:
        self._decimal = decimal
        self.seen_markers = set[str]()
        self._ranks = {_normalize(word): rank for rank, word in enumerate(as_list(order), 1)}
        self._missing_words = _NA_VALUES - set(self._ranks)
        self._missing_numbers = set[float]()
        for marker in as_list(missing):
            self._missing_words.add(_normalize(marker))
            if self.accepts(marker, strict=True):
                self._missing_numbers.add(self._parse(marker))

    def __call__(self, cell: Any) -> float:
        if pd.isna(cell) is True:
            return math.nan
        if (
            _normalize(cell) in self._missing_words
            or (number := self._parse(cell)) in self._missing_numbers
        ):
            self.seen_markers.add(str(cell))
            return math.nan
        return number

    def accepts(self, cell: Any, *, strict: bool = False) -> bool:
        """Return whether the cell is a number or, unless `strict`, a missing value."""
        try:
            if strict:
                self._parse(cell)
            else:
                self(cell)
        except BadValueError:
            return False
        return True

    def _parse(self, cell: Any) -> float:
        """Parse a cell that is not a missing-value marker, or raise BadValueError."""
        if self._ranks:
            if _normalize(cell) not in self._ranks:
                raise BadValueError(
                    f"is not in the order given. Add it, or give {format_option('missing')}"
                )
            return float(self._ranks[_normalize(cell)])
        if isinstance(cell, Real | np.bool_):
            # By its text, so that float32's 0.1 is the same level as float64's.
            number = float(str(cell)) if isinstance(cell, np.floating) else float(cell)
        else:
            text = _BOOLEANS.get(_normalize(cell), _normalize(cell))
            # A plain space may stand between two numbers, but a non-breaking one groups digits.
            is_spaced = _GROUPED_BY_SPACES.fullmatch(str(cell).strip())
            text = self._normalize_decimal(text.replace(" ", "") if is_spaced else text)
            if not _NUMBER.fullmatch(text) and text.lstrip("+-") not in ("inf", "infinity"):
                raise BadValueError(
                    "is not a number. If it marks a missing value, say so with "
                    f"{format_option('missing')}; for answers in words, give their "
                    f"{format_option('order')}"
                )
            number = float(text)
        if math.isinf(number):
            raise BadValueError("is infinite")
        return number

    def _normalize_decimal(self, text: str) -> str:
        """Remove thousands separators, and write the decimal separator as a point."""
        if self._decimal is None and (match := _GROUPED_WITH_DECIMALS.fullmatch(text)):
            text = text.replace(match[1], "")
        if self._decimal is None and _GROUPED_BY_COMMA.fullmatch(text):
            raise BadValueError(
                "may have a decimal comma or a thousands mark. Settle it with "
                f"{format_option('decimal')}"
            )
        if self._decimal is None:
            return text.replace(",", ".")
        thousands = "," if self._decimal == "." else "."
        if re.match(rf"[+-]?\d{{1,3}}(\{thousands}\d{{3}})+(?!\d)", text):
            text = text.replace(thousands, "")
        elif thousands in text:
            raise BadValueError(f"does not use the decimal mark {self._decimal!r}")
        return text.replace(",", ".")


def _normalize(cell: Any) -> str:
    return unicodedata.normalize("NFKC", str(cell)).strip().casefold().replace("\u2212", "-")


def is_numeric(cell: str) -> bool:
    """Return whether the cell is a number, and not a missing-value marker."""
    return NumberParser().accepts(cell, strict=True)


def is_missing_marker(cell: str, *, in_text_column: bool = False) -> bool:
    """Return whether the cell is one of the default missing-value markers.

    With `in_text_column`, "None" and "N/A" are valid answers and not markers.
    """
    return _normalize(cell) in (
        _NA_VALUES - _NA_VALUES_VALID_AS_ANSWERS if in_text_column else _NA_VALUES
    )


def find_ambiguous_thousands(cells: Iterable[Any], are_counts: bool) -> int | None:
    """Return the index of a cell such as "1.200" whose point may separate thousands, or None.

    `cells` are a column's distinct values. A program that writes fractions either gives every
    number three decimals or drops trailing zeros, so a mix of the two suggests thousands.
    """
    texts = [cell.strip() if isinstance(cell, str) else "" for cell in cells]
    dotted = [index for index, text in enumerate(texts) if re.match(r"[+-]?\d*\.\d", text)]
    if not dotted or not all(_GROUPED_BY_POINTS.fullmatch(texts[index]) for index in dotted):
        return None
    has_integer = any(text.isdecimal() for text in texts)
    has_trailing_zero = any(texts[index].endswith("0") for index in dotted)
    is_ambiguous = (
        (has_integer or has_trailing_zero) if are_counts else (has_integer and has_trailing_zero)
    )
    return dotted[0] if is_ambiguous else None


def decode_binary_id(value: bytes) -> str:
    """Decode a binary id as printable text, or else format it as a UUID or in hexadecimal."""
    with suppress(UnicodeDecodeError):
        if (text := value.decode()).isprintable():
            return text
    return str(UUID(bytes=value)) if len(value) == 16 else f"0x{value.hex()}"


def as_list(value: Any) -> list[Any]:
    """Return an option that takes None, one value or several, such as `missing`, as a list."""
    if value is None:
        return []
    return [value] if isinstance(value, str) or not np.iterable(value) else list(value)


def parse_values(
    cells: Iterable[Any], parse: Callable[[Any], Any], locate: Callable[[int], str]
) -> list[Any]:
    """Parse each distinct cell. `locate(index)` describes where it first occurs, for errors."""
    parsed: list[Any] = []
    for cell in cells:
        try:
            parsed.append(parse(cell))
        except BadValueError as error:
            excerpt = repr(str(cell)[:60])
            raise DataError(f"{locate(len(parsed))}: {excerpt} {error}.") from None
    return parsed


def to_epoch_seconds(times: Any) -> Array:
    """Convert datetimes to seconds since 1970 in UTC, with NaN where missing."""
    epoch = pd.Timestamp(0, tz="UTC").as_unit("s")  # nanoseconds would not reach the year 1
    elapsed = pd.DatetimeIndex(pd.to_datetime(times, utc=True)) - epoch
    return np.asarray(elapsed.total_seconds(), float)


def _compact_dates_to_seconds(numbers: Array, n_digits: int) -> Array:
    """Convert YYYYMMDDHHMMSS numbers, truncated to `n_digits`, to seconds, or NaN if invalid."""
    is_valid = (numbers >= 10 ** (n_digits - 1)) & (numbers < 10**n_digits) & (numbers % 1 == 0)
    stamps = np.where(is_valid, numbers, 0).astype(np.int64) * 10 ** (14 - n_digits)
    month, day, hour, minute, second = (stamps // 10**power % 100 for power in (8, 6, 4, 2, 0))
    months = ((stamps // 10**10 - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    is_valid &= (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    is_valid &= (hour < 24) & (minute < 60) & (second < 60)
    return np.where(
        is_valid, ((days.astype(np.int64) * 24 + hour) * 60 + minute) * 60 + second, np.nan
    )


def convert_compact_dates(times: Array) -> Array:
    """Convert numbers such as 20231231 to seconds, if nearly all are dates. Outliers are kept."""
    sample = np.unique(times[:: max(len(times) // _TIME_SAMPLE_SIZE, 1)])
    sample = sample[np.isfinite(sample) & (sample > 0)]
    n_digits = len(str(int(np.median(sample)))) if len(sample) else 0
    if n_digits not in _COMPACT_DIGITS:
        return times
    years = sample // 10 ** (n_digits - 4)
    is_date = (
        ~np.isnan(_compact_dates_to_seconds(sample, n_digits)) & (years >= 1900) & (years <= 2100)
    )
    max_outliers = max(len(sample) // 10, 1) if len(sample) > 2 else 0
    if (~is_date).sum() > max_outliers:
        return times
    codes, uniques = pd.factorize(times, use_na_sentinel=False)
    seconds = _compact_dates_to_seconds(np.nan_to_num(uniques), n_digits)
    return np.asarray(np.where(np.isnan(seconds), uniques, seconds)[codes])


def parse_times(cells: list[Any], day_first: bool | None, locate: Callable[[int], str]) -> Array:
    """Parse distinct cells as timestamps: numbers are kept, and dates become epoch seconds."""
    parser = NumberParser()
    is_date = np.array([not parser.accepts(cell) for cell in cells], bool)
    times = np.array(
        [
            np.nan if cell_is_date else parser(cell)
            for cell, cell_is_date in zip(cells, is_date, strict=True)
        ]
    )
    times = convert_compact_dates(times.astype(float))
    indices = np.flatnonzero(is_date)
    texts = pd.Series([str(cells[index]).strip() for index in indices], dtype=object)
    dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    times[indices] = to_epoch_seconds(dates)
    indices, texts = indices[dates.isna()], texts[dates.isna()]
    if len(indices):
        is_day_first = _infer_day_first(texts, day_first, lambda index: locate(indices[index]))
        starts_with_year = texts.str.match(r"\d{4}")
        for mask, group_day_first in ((starts_with_year, False), (~starts_with_year, is_day_first)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                dates = pd.to_datetime(
                    texts[mask], format="mixed", dayfirst=group_day_first, utc=True, errors="coerce"
                )
            # Without a year, pandas would fill in today's date.
            has_year = texts[mask].str.contains(r"\d{4}|\d+[-/. ]\w+[-/. ]\d\d")
            times[indices[mask]] = np.where(has_year, to_epoch_seconds(dates), np.nan)
    invalid = indices[np.isnan(times[indices])]
    if len(invalid):
        raise DataError(
            f"{locate(invalid[0])}: {cells[invalid[0]]!r} is neither a number nor a date."
        )
    return times


def _infer_day_first(
    texts: Iterable[str], day_first: bool | None, locate: Callable[[int], str]
) -> bool:
    """Infer whether dates put the day before the month. Raise if ambiguous or inconsistent."""
    first_ambiguous = None
    for index, text in enumerate(texts):
        if not (match := _DAY_AND_MONTH.match(text)):
            continue
        first, second = int(match[1]), int(match[2])
        if max(first, second) > 12:
            if day_first is not None and day_first != (first > 12):
                order = "day before the month" if day_first else "month before the day"
                raise DataError(f"{locate(index)}: {text!r} does not put the {order}.")
            day_first = first > 12
        elif first != second and first_ambiguous is None:
            first_ambiguous = f"{locate(index)}: {text!r}"
    if day_first is None and first_ambiguous:
        raise DataError(
            f"{first_ambiguous} may put the day or the month first. Settle it with day_first=True "
            "or False (--day-first or --month-first)."
        )
    return bool(day_first)


def has_only_words(cells: Iterable[Any]) -> bool:
    """Return whether a column has only words, such as "Weekend", and so cannot hold timestamps."""
    texts = [
        str(cell)
        for cell in cells
        if not is_missing_marker(str(cell)) and pd.isna(cell) is not True
    ]
    return len(texts) > 1 and not any(char.isdigit() for text in texts for char in text)


def as_times(times: Any) -> Array:
    """Convert one or many numbers or dates to an array of timestamps, with NaN where missing."""
    cells = pd.Series(list(times) if np.iterable(times) and not isinstance(times, str) else [times])
    if pd.api.types.is_datetime64_any_dtype(cells):
        return to_epoch_seconds(cells)
    if cells.dtype.kind in "iuf" and not np.isinf(cells).any():
        return convert_compact_dates(np.asarray(cells, float))
    return parse_times(cells.tolist(), None, lambda index: f"Time {index + 1}")


def downcast_times(times: Array) -> Array | None:
    """Return the timestamps as int64 if all are integers, or None if all are missing."""
    if times.dtype.kind in "iu":
        return times.astype(np.int64, copy=False)
    if np.isnan(times).all():
        return None
    return times.astype(np.int64) if (times == np.round(times)).all() else times
