"""Whole columns of a table as codes into their distinct cells, which are parsed once each."""

import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.assemble import Coded
from recsys_dpmcpm.data.ids import code_integer_ids, ids_from_text
from recsys_dpmcpm.data.values import BadValueError, marks_gap, parse_each, parse_times, tidy_times
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import unguard_formula
from recsys_dpmcpm.io.reading.gathering import Gathered, Piece, encode
from recsys_dpmcpm.io.reading.header import Outline
from recsys_dpmcpm.io.reading.table import Batch, Table

_ROUNDED_BY_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d\d")
_SAVED_BY_NUMPY = re.compile(r"\d\.(\d{6,})e\+(\d\d)")
_SHORT_INTEGER = "^(0|[1-9][0-9]{0,17})$"  # the usual ids, which need no look from Python
_MANY_IDS = 10
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}


def _are_integers(cells: pa.StringArray) -> bool:
    return bool(pc.all(pc.match_substring_regex(cells, _SHORT_INTEGER), min_count=0).as_py())


def _encode_ids(column: pa.Array) -> Piece:
    codes, distinct = piece = encode(column)
    if distinct is None or not _are_integers(distinct):
        return piece
    return Piece(distinct.cast(pa.int64()).to_numpy()[codes], None)


def _encode_times(column: pa.Array) -> Piece:
    try:
        return encode(column.cast(pa.int64()))
    except pa.ArrowInvalid:
        return encode(column)


def _blank_rows(pieces: list[Piece]) -> Array | None:
    blank = None
    for codes, distinct in pieces:
        if distinct is None:
            return None
        empty = pc.equal(pc.utf8_trim_whitespace(distinct), "").to_numpy(zero_copy_only=False)
        if not empty.any():
            return None
        blank = empty[codes] if blank is None else blank & empty[codes]
    return blank


def _unguarded(codes: Array, distinct: pa.StringArray) -> tuple[Array, list[str]]:
    return _merged(codes, [unguard_formula(cell) for cell in distinct.to_pylist()])


def _merged(codes: Array, cleaned: list[str]) -> tuple[Array, list[str]]:
    recode, texts = pd.factorize(np.array(cleaned, object))
    return (codes if len(texts) == len(cleaned) else recode[codes]), list(texts)


def names_total(text: str) -> bool:
    return text.casefold().rstrip(":") in ("total", "totals", "grand total", "sum", "average")


def parse_id(text: str) -> str:
    if not text:
        raise BadValueError("is empty, where an id should stand")
    if _ROUNDED_BY_SPREADSHEET.fullmatch(text):
        raise BadValueError("is a long id that a spreadsheet has rounded. Save the column as text")
    if text in _SPREADSHEET_ERRORS:
        raise BadValueError("is a spreadsheet's error, where an id should stand")
    if found := _SAVED_BY_NUMPY.fullmatch(text):
        if int(found[2]) > min(len(found[1]), 14):
            raise BadValueError("is a long id that was rounded to a float. Save it as an integer")
        return str(int(float(text))) if float(text).is_integer() else text
    return text


def _warn_of_twins(ids: list[str], place_of: Callable[[int], str]) -> None:
    known = set(ids)
    for code, text in enumerate(ids):
        if (found := re.fullmatch(r"(\d+)\.0+", text)) and found[1] in known:
            warn(f"{place_of(code)}: {text!r} and {found[1]!r} were read as two different ids.")
            return


def _warn_of_gap_among_numbers(ids: list[str], place_of: Callable[[int], str]) -> None:
    """A user may be called NA, but among many numbered ones it more likely marks a gap."""
    words = [code for code, text in enumerate(ids) if not text.removesuffix(".0").isdecimal()]
    if len(words) == 1 and len(ids) > _MANY_IDS and marks_gap(ids[words[0]]):
        warn(
            f"{place_of(words[0])}: {ids[words[0]]!r} was read as an id, though all the others are "
            "numbers. If it marks a missing id, delete its rows."
        )


class Columns:
    """Reads the `wanted` columns. Each can then be taken once, as text, ids, numbers or times."""

    def __init__(
        self,
        table: Table,
        outline: Outline,
        wanted: Sequence[int],
        ids_at: Sequence[int] = (),
        times_at: int | None = None,
        keep_blank: bool = False,
    ) -> None:
        encoders = {times_at: _encode_times} | dict.fromkeys(ids_at, _encode_ids)

        def encode_all(columns: list[pa.Array]) -> list[Piece]:
            return [encoders.get(at, encode)(c) for at, c in zip(wanted, columns, strict=True)]

        def convert(batch: Batch) -> tuple[list[Piece], Sequence[int]]:
            pieces = encode_all(batch.columns)
            blank = None if keep_blank else _blank_rows(pieces)
            if blank is None:
                return pieces, batch.lines
            kept = [column.filter(pa.array(~blank)) for column in batch.columns]
            return encode_all(kept), np.asarray(batch.lines)[~blank].tolist()

        self._source, self._outline = table.name, outline
        self._gathered = {
            at: Gathered(table.expected_rows, np.int64 if at == times_at else np.int32)
            for at in wanted
        }
        self._lines: list[Sequence[int]] = []
        batches = table.map_batches(
            convert, outline.first_line, len(outline.names), wanted, keep_blank
        )
        for pieces, lines in batches:
            self._lines.append(lines)
            for at, piece in zip(wanted, pieces, strict=True):
                self._gathered[at].append(piece)
        self._starts = [0, *accumulate(map(len, self._lines))]
        last = next((lines[-1] for lines in reversed(self._lines) if len(lines)), 0)
        n_others = max(last + 1 - outline.first_line - len(self), 0)
        others = f", and {n_others:,} line(s) between them that start none" * (n_others > 0)
        table.record.decide("rows", f"{len(self):,} from line {outline.first_line} on{others}")

    def __len__(self) -> int:
        return self._starts[-1]

    def line_of(self, row: int) -> str:
        batch = bisect_right(self._starts, row) - 1
        return f"line {self._lines[batch][row - self._starts[batch]]}"

    def _locator(self, place: int, codes: Array) -> Callable[[int], str]:
        name = self._outline.names[place]
        column = repr(name) if self._outline.has_header and name else str(place + 1)

        def place_of(code: int) -> str:
            return f"{self._source}, {self.line_of(int(np.argmax(codes == code)))}, column {column}"

        return place_of

    def text(self, place: int) -> tuple[Array, list[str]]:
        return _unguarded(*self._gathered.pop(place).coded())

    def parsed(self, place: int, parse: Callable[[str], Any]) -> tuple[Array, list[Any]]:
        codes, distinct = self.text(place)
        return codes, parse_each(distinct, parse, self._locator(place, codes))

    def ids(self, place: int) -> Coded:
        column = self._gathered.pop(place)
        if (numbers := column.numbers()) is not None:
            return Coded(*code_integer_ids(numbers), is_tidy=True)
        codes, distinct = column.coded()
        if _are_integers(distinct):
            return Coded(codes, pd.Index(distinct.cast(pa.int64()).to_numpy()))
        codes, texts = _unguarded(codes, distinct)
        place_of = self._locator(place, codes)
        codes, texts = _merged(codes, parse_each(texts, parse_id, place_of))
        _warn_of_twins(texts, place_of := self._locator(place, codes))
        if texts and names_total(texts[-1]) and codes.argmax() == len(codes) - 1:
            where = place_of(len(texts) - 1)
            raise DataError(f"{where}: {texts[-1]!r} starts a row of totals. Delete that row.")
        _warn_of_gap_among_numbers(texts, place_of)
        return Coded(codes, ids_from_text(texts))

    def numbers(self, place: int, parse: Callable[[str], float]) -> Coded:
        codes, numbers = self.parsed(place, parse)
        return Coded(codes, pd.Index(numbers, dtype=float))

    def times(self, place: int, day_first: bool | None) -> Array | None:
        if (numbers := self._gathered[place].numbers()) is not None:
            return numbers
        codes, distinct = self.text(place)
        return tidy_times(parse_times(distinct, day_first, self._locator(place, codes))[codes])
