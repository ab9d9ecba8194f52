"""Convert a raw column to text, ids, numbers or timestamps, parsing each distinct cell once."""

import re
from collections.abc import Callable, Collection
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_option, warn
from recsys_dpmcpm.data.ids import code_integer_ids, id_text, ids_from_text
from recsys_dpmcpm.data.tables.assemble import EncodedColumn
from recsys_dpmcpm.data.tables.base import RawColumn
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.values import (
    DATE_PATTERN,
    BadValueError,
    convert_compact_dates,
    downcast_times,
    find_ambiguous_thousands,
    is_missing_marker,
    parse_times,
    parse_values,
    to_epoch_seconds,
)
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import unescape_formula

_ROUNDED_BY_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d\d")
_NUMPY_SAVETXT_FLOAT = re.compile(r"\d\.(\d{6,})e\+(\d\d)")
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
_NA_ID_WARNING_THRESHOLD = (
    10  # heuristic: among more numeric ids than this, a lone "NA" gets a warning
)
_MIN_DATE_VALUE = 10**7  # below both 19000101 and the seconds from 1970 to 1971


def unique_texts(column: RawColumn) -> list[str]:
    """Return the column's distinct cells as text, with "" for a missing value."""
    if column.is_text:
        return [unescape_formula(cell) for cell in column.uniques]
    return ["" if pd.isna(cell) is True else id_text(cell) for cell in column.uniques]


def row_texts(column: RawColumn) -> list[str]:
    """Return each row's cell as text."""
    return list(np.array(unique_texts(column), object)[column.codes])


def parse_number_column(column: RawColumn, parse: Callable[[Any], float]) -> EncodedColumn:
    """Parse the column as floats, with NaN where missing."""
    uniques = unique_texts(column) if column.is_text else np.asarray(column.uniques)
    return EncodedColumn(
        column.codes, pd.Index(parse_values(uniques, parse, column.locate_value), dtype=float)
    )


def check_decimal_separator(column: RawColumn, options: ReadOptions, are_counts: bool) -> None:
    """Raise DataError if a point in the column could separate either decimals or thousands."""
    if options.decimal:
        return
    code = find_ambiguous_thousands(column.uniques, are_counts)
    if code is None:
        return
    raise DataError(
        f"{column.locate_value(code)}: {column.uniques[code]!r} may have a decimal point or a "
        f"thousands mark. Settle it with {format_option('decimal')}: ',' makes the point mark "
        "thousands."
    )


def parse_time_column(column: RawColumn, options: ReadOptions) -> Array | None:
    """Return each row's timestamp, with NaN where missing, or None if all are missing."""
    codes, uniques = column[:2]
    markers = options.id_markers()
    if uniques is None:
        return downcast_times(convert_compact_dates(_mask_time_markers(codes, markers)))
    if pd.api.types.is_datetime64_any_dtype(uniques):
        dates = pd.to_datetime(
            list(filter(DATE_PATTERN.fullmatch, markers)), utc=True, errors="coerce"
        )
        times = to_epoch_seconds(uniques)
        times = np.where(np.isin(times, to_epoch_seconds(dates)), np.nan, times)
    elif pd.api.types.is_numeric_dtype(uniques):
        numbers = uniques.to_numpy(float if uniques.hasnans else None)
        times = convert_compact_dates(_mask_time_markers(numbers, markers))
    else:
        words = {marker for marker in markers if not marker.lstrip("-").isdecimal()}
        uniques = ["" if words and str(cell).strip() in words else cell for cell in uniques]
        times = _mask_time_markers(
            parse_times(uniques, options.day_first, column.locate_value), markers
        )
    return downcast_times(times[codes])


def _mask_time_markers(times: Array, markers: Collection[str]) -> Array:
    """Replace numeric missing-value markers with NaN, if the timestamps are dates.

    Timestamps that count steps are left alone, since 0 or -1 may be valid there.
    """
    numbers = [int(marker) for marker in markers if marker.lstrip("-").isdecimal()]
    if not numbers or not (times >= _MIN_DATE_VALUE).any():
        return times
    is_marked = np.isin(times, numbers)
    return np.where(is_marked, np.nan, times) if is_marked.any() else times


def quote_id(text: str) -> str:
    """Put an id in single quotes if the reader would otherwise trim, change or reject it."""
    try:
        is_safe = _parse_id(text) == text == text.strip()
    except BadValueError:
        is_safe = False
    return text if is_safe else f"'{text}'"


def _parse_id(text: str) -> str:
    """Undo `quote_id` and NumPy's float format. Reject an id that a spreadsheet has corrupted."""
    if len(text) > 2 and text[0] == text[-1] == "'" and quote_id(text[1:-1]) == text:
        return text[1:-1]
    if _ROUNDED_BY_SPREADSHEET.fullmatch(text):
        raise BadValueError("is a long id that a spreadsheet has rounded. Save the column as text")
    if text in _SPREADSHEET_ERRORS:
        raise BadValueError("is a spreadsheet's error, where an id should stand")
    if match := _NUMPY_SAVETXT_FLOAT.fullmatch(text):
        if int(match[2]) > min(len(match[1]), 14):
            raise BadValueError("is a long id that was rounded to a float. Save it as an integer")
        return str(int(float(text))) if float(text).is_integer() else text
    return text


def parse_id_column(
    column: RawColumn, *, allow_missing: bool = False, markers: Collection[str] = ()
) -> EncodedColumn:
    """Parse the column as ids.

    A cell that is empty or one of the `markers` gets the code -1 if `allow_missing`, and otherwise
    raises DataError.
    """
    codes, uniques = column[:2]
    if uniques is None:
        codes, uniques = code_integer_ids(codes)
        if not _are_markers(uniques, markers).any():
            return EncodedColumn(codes, uniques, is_sorted=True)
    if column.is_text and not isinstance(uniques, pd.Index):
        raw_texts = ["" if text in markers else text for text in unique_texts(column)]
        parsed = parse_values(raw_texts, _parse_id, column.locate_value)
        recode, texts = pd.factorize(np.array([text or None for text in parsed], object))
        codes, uniques = recode.astype(np.int32)[codes], ids_from_text(list(texts))
    else:
        is_missing = uniques.isna() | uniques.isin([""]) | _are_markers(uniques, markers)
        if is_missing.any():
            codes = np.where(is_missing, -1, (~is_missing).cumsum() - 1)[codes]
            uniques = uniques[~is_missing]
    if not allow_missing and codes.min(initial=0) < 0:
        raise DataError(
            f"{column.locate_row(int(codes.argmin()))} is empty, where an id should stand."
        )
    check_ids(uniques, column._replace(codes=codes).locate_value)
    return EncodedColumn(codes, uniques)


def _are_markers(ids: pd.Index, markers: Collection[str]) -> Array:
    if not markers:
        return np.zeros(len(ids), bool)
    return np.array([id_text(id_) in markers for id_ in ids], bool)


def check_ids(ids: pd.Index, locate: Callable[[int], str]) -> None:
    """Reject float ids that may have lost precision, and warn of ids that look like mistakes."""
    if ids.dtype.kind == "f":
        mantissa_bits = np.finfo(getattr(ids.dtype, "numpy_dtype", ids.dtype)).nmant + 1
        if (is_too_large := np.abs(ids) >= 2.0**mantissa_bits).any():
            raise DataError(
                f"{locate(int(is_too_large.argmax()))}: a float cannot hold so long an id, and two "
                "may have become one. Keep such ids as integers or text."
            )
    if ids.dtype.kind in "iufM":
        return
    normalized = pd.Index(
        [re.sub(r"^(\d+)\.0+$", r"\1", normalize("NFKC", id_text(id_))) for id_ in ids]
    )
    if (is_near_duplicate := normalized.duplicated() & ~ids.duplicated()).any():
        first, second = ids[normalized == normalized[is_near_duplicate][0]][:2]
        location = locate(int(is_near_duplicate.argmax()))
        warn(f"{location}: {second!r} and {first!r} were read as two different ids.")
    # A user may be called NA, but among many numbered ones it more likely marks a missing id.
    non_numeric = [code for code, text in enumerate(normalized) if not text.isdecimal()]
    if (
        len(non_numeric) == 1
        and len(ids) > _NA_ID_WARNING_THRESHOLD
        and is_missing_marker(normalized[non_numeric[0]])
    ):
        warn(
            f"{locate(non_numeric[0])}: {ids[non_numeric[0]]!r} was read as an id, though all the "
            "others are numbers. If it marks a missing id, empty its cells, or give "
            f"{format_option('missing')}."
        )
