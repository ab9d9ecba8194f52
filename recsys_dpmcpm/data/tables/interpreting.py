"""A column's cells as text, ids, numbers or times."""

import re
from collections.abc import Callable, Collection
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import option, warn
from recsys_dpmcpm.data.ids import code_integer_ids, id_text, ids_from_text
from recsys_dpmcpm.data.tables.assemble import Coded
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.plain import Column
from recsys_dpmcpm.data.values import (
    DATE,
    BadValueError,
    dotted_thousands,
    from_compact_dates,
    marks_gap,
    parse_each,
    parse_times,
    seconds_of,
    tidy_times,
)
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import unguard_formula

_ROUNDED_BY_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d\d")
_SAVED_BY_NUMPY = re.compile(r"\d\.(\d{6,})e\+(\d\d)")
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}
_MANY_IDS = 10
_DATES_FROM = 10**7  # below both 19000101 and the seconds from 1970 to 1971


def texts_of(column: Column) -> list[str]:
    if column.is_text:
        return [unguard_formula(cell) for cell in column.cells]
    return ["" if pd.isna(cell) is True else id_text(cell) for cell in column.cells]


def row_texts(column: Column) -> list[str]:
    return list(np.array(texts_of(column), object)[column.codes])


def numbers_of(column: Column, parse: Callable[[Any], float]) -> Coded:
    cells = texts_of(column) if column.is_text else np.asarray(column.cells)
    return Coded(column.codes, pd.Index(parse_each(cells, parse, column.place_of), dtype=float))


def check_points(column: Column, options: ReadOptions, are_counts: bool) -> None:
    if options.decimal or (code := dotted_thousands(column.cells, are_counts)) is None:
        return
    raise DataError(
        f"{column.place_of(code)}: {column.cells[code]!r} may have a decimal point or a thousands "
        f"mark. Settle it with {option('decimal')}: ',' makes the point mark thousands."
    )


def times_of(column: Column, options: ReadOptions) -> Array | None:
    codes, cells = column[:2]
    markers = options.id_markers()
    if cells is None:
        return tidy_times(from_compact_dates(_unmarked(codes, markers)))
    if pd.api.types.is_datetime64_any_dtype(cells):
        dates = pd.to_datetime(list(filter(DATE.fullmatch, markers)), utc=True, errors="coerce")
        times = seconds_of(cells)
        times = np.where(np.isin(times, seconds_of(dates)), np.nan, times)
    elif pd.api.types.is_numeric_dtype(cells):
        numbers = cells.to_numpy(float if cells.hasnans else None)
        times = from_compact_dates(_unmarked(numbers, markers))
    else:
        words = {marker for marker in markers if not marker.lstrip("-").isdecimal()}
        cells = ["" if words and str(cell).strip() in words else cell for cell in cells]
        times = _unmarked(parse_times(cells, options.day_first, column.place_of), markers)
    return tidy_times(times[codes])


def _unmarked(times: Array, markers: Collection[str]) -> Array:
    """A number marks a gap among dates. Times that count steps may well be 0 or -1."""
    numbers = [int(marker) for marker in markers if marker.lstrip("-").isdecimal()]
    if not numbers or not (times >= _DATES_FROM).any():
        return times
    is_marked = np.isin(times, numbers)
    return np.where(is_marked, np.nan, times) if is_marked.any() else times


def quoted_id(text: str) -> str:
    """In single quotes, if a reader would otherwise trim it, change it or take it for a fault."""
    try:
        is_safe = _parse_id(text) == text == text.strip()
    except BadValueError:
        is_safe = False
    return text if is_safe else f"'{text}'"


def _parse_id(text: str) -> str:
    if len(text) > 2 and text[0] == text[-1] == "'" and quoted_id(text[1:-1]) == text:
        return text[1:-1]
    if _ROUNDED_BY_SPREADSHEET.fullmatch(text):
        raise BadValueError("is a long id that a spreadsheet has rounded. Save the column as text")
    if text in _SPREADSHEET_ERRORS:
        raise BadValueError("is a spreadsheet's error, where an id should stand")
    if found := _SAVED_BY_NUMPY.fullmatch(text):
        if int(found[2]) > min(len(found[1]), 14):
            raise BadValueError("is a long id that was rounded to a float. Save it as an integer")
        return str(int(float(text))) if float(text).is_integer() else text
    return text


def ids_of(column: Column, *, allow_gaps: bool = False, markers: Collection[str] = ()) -> Coded:
    """A row without an id, or with one of the `markers`, gets the code -1, or is refused."""
    codes, cells = column[:2]
    if cells is None:
        codes, cells = code_integer_ids(codes)
        if not _are_markers(cells, markers).any():
            return Coded(codes, cells, is_tidy=True)
    if column.is_text and not isinstance(cells, pd.Index):
        given = ["" if text in markers else text for text in texts_of(column)]
        parsed = parse_each(given, _parse_id, column.place_of)
        recode, texts = pd.factorize(np.array([text or None for text in parsed], object))
        codes, cells = recode.astype(np.int32)[codes], ids_from_text(list(texts))
    elif (is_gap := cells.isna() | cells.isin([""]) | _are_markers(cells, markers)).any():
        codes, cells = np.where(is_gap, -1, (~is_gap).cumsum() - 1)[codes], cells[~is_gap]
    if not allow_gaps and codes.min(initial=0) < 0:
        raise DataError(f"{column.where(int(codes.argmin()))} is empty, where an id should stand.")
    check_ids(cells, column._replace(codes=codes).place_of)
    return Coded(codes, cells)


def _are_markers(ids: pd.Index, markers: Collection[str]) -> Array:
    if not markers:
        return np.zeros(len(ids), bool)
    return np.array([id_text(each) in markers for each in ids], bool)


def check_ids(ids: pd.Index, place_of: Callable[[int], str]) -> None:
    if ids.dtype.kind == "f":
        digits = np.finfo(getattr(ids.dtype, "numpy_dtype", ids.dtype)).nmant + 1
        if (is_long := np.abs(ids) >= 2.0**digits).any():
            raise DataError(
                f"{place_of(int(is_long.argmax()))}: a float cannot hold so long an id, and two "
                "may have become one. Keep such ids as integers or text."
            )
    if ids.dtype.kind in "iufM":
        return
    plain = pd.Index(
        [re.sub(r"^(\d+)\.0+$", r"\1", normalize("NFKC", id_text(each))) for each in ids]
    )
    if (is_twin := plain.duplicated() & ~ids.duplicated()).any():
        one, other = ids[plain == plain[is_twin][0]][:2]
        where = place_of(int(is_twin.argmax()))
        warn(f"{where}: {other!r} and {one!r} were read as two different ids.")
    # A user may be called NA, but among many numbered ones it more likely marks a gap.
    words = [code for code, text in enumerate(plain) if not text.isdecimal()]
    if len(words) == 1 and len(ids) > _MANY_IDS and marks_gap(plain[words[0]]):
        warn(
            f"{place_of(words[0])}: {ids[words[0]]!r} was read as an id, though all the others are "
            f"numbers. If it marks a missing id, empty its cells, or give {option('missing')}."
        )
