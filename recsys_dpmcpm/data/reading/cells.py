"""Whole columns of a table as codes into their distinct cells, which are parsed once each."""

import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from recsys_dpmcpm.arrays import Array, look_up
from recsys_dpmcpm.data.assemble import Coded
from recsys_dpmcpm.data.ids import ids_from_text
from recsys_dpmcpm.data.reading.header import Outline
from recsys_dpmcpm.data.reading.table import Batch, Table
from recsys_dpmcpm.data.values import BadValueError, parse_each, parse_times, tidy_times
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import unguard_formula

_ROUNDED_BY_SPREADSHEET = re.compile(r"\d[.,]\d+E\+\d\d")
_SHORT_INTEGER = "^(0|[1-9][0-9]{0,17})$"  # the usual ids, which need no look from Python
_SPREADSHEET_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"}


class _Piece(NamedTuple):
    """One batch of one column: codes into `distinct`, or plain numbers if that is None."""

    codes: Array
    distinct: pa.StringArray | None


def _encode(column: pa.Array) -> _Piece:
    if pa.types.is_integer(column.type):
        return _Piece(column.to_numpy(), None)
    encoded = column.dictionary_encode()
    narrow = np.min_scalar_type(len(encoded.dictionary))
    return _Piece(encoded.indices.to_numpy().astype(narrow), encoded.dictionary)


def _encode_times(column: pa.Array) -> _Piece:
    try:
        return _encode(column if pa.types.is_integer(column.type) else column.cast(pa.int64()))
    except pa.ArrowInvalid:
        return _encode(column)


def _is_small_integer(text: str) -> bool:
    return text.isdecimal() and len(text) <= 10 and int(text) < 2**32


def _blank_rows(pieces: list[_Piece]) -> Array | None:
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
    cleaned = np.array([unguard_formula(cell) for cell in distinct.to_pylist()], object)
    recode, texts = pd.factorize(cleaned)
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
    return text


class Columns:
    """Reads the `wanted` columns. Each can then be taken once, as text, ids, numbers or times."""

    def __init__(
        self,
        table: Table,
        outline: Outline,
        wanted: Sequence[int],
        ids_at: Sequence[int] = (),
        times_at: int | None = None,
    ) -> None:
        def convert(batch: Batch) -> tuple[list[_Piece], Sequence[int]]:
            def encode(columns: list[pa.StringArray]) -> list[_Piece]:
                pairs = zip(wanted, columns, strict=True)
                return [(_encode_times if at == times_at else _encode)(c) for at, c in pairs]

            pieces = encode(batch.columns)
            blank = _blank_rows(pieces)
            if blank is None:
                return pieces, batch.lines
            kept = [column.filter(pa.array(~blank)) for column in batch.columns]
            return encode(kept), np.asarray(batch.lines)[~blank].tolist()

        self._source, self._outline = table.name, outline
        # The first rows tell whether to try: a failed try parses a block twice.
        numeric = [at for at in (*ids_at, times_at) if at is not None]
        integers = [at for at in numeric if all(_is_small_integer(c) for c in outline.column(at))]
        width = len(outline.names)
        batches = list(table.map_batches(convert, outline.first_line, width, wanted, integers))
        self._pieces = {
            place: [pieces[index] for pieces, _ in batches] for index, place in enumerate(wanted)
        }
        self._lines = [lines for _, lines in batches]
        self._starts = [0, *accumulate(map(len, self._lines))]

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

    def _distinct(self, place: int) -> tuple[Array, pa.StringArray]:
        """Each row's code, and the distinct trimmed cells in order of first appearance."""
        pieces = [
            _encode(pa.array(piece.codes).cast(pa.string())) if piece.distinct is None else piece
            for piece in self._pieces.pop(place)
        ]
        together = pa.concat_arrays([piece.distinct for piece in pieces])
        merged = pc.utf8_trim_whitespace(together).dictionary_encode()
        lookup, offset, codes = merged.indices.to_numpy(), 0, np.empty(len(self), np.int32)
        for start, (local, cells) in zip(self._starts, pieces, strict=False):
            codes[start : start + len(local)] = look_up(lookup[offset:], local)
            offset += len(cells or ())
        return codes, merged.dictionary

    def text(self, place: int) -> tuple[Array, list[str]]:
        return _unguarded(*self._distinct(place))

    def parsed(self, place: int, parse: Callable[[str], Any]) -> tuple[Array, list[Any]]:
        codes, distinct = self.text(place)
        return codes, parse_each(distinct, parse, self._locator(place, codes))

    def ids(self, place: int) -> Coded:
        pieces = self._pieces[place]
        if all(piece.distinct is None for piece in pieces):
            top = int(max(piece.codes.max(initial=0) for piece in pieces))
            if top < min(2 * len(self), 2**31):  # the ids can be their own codes
                numbers = [piece.codes for piece in self._pieces.pop(place)]
                return Coded(np.concatenate(numbers).view(np.int32), pd.Index(np.arange(top + 1)))
        codes, distinct = self._distinct(place)
        if pc.all(pc.match_substring_regex(distinct, _SHORT_INTEGER)).as_py():
            return Coded(codes, pd.Index(distinct.cast(pa.int64()).to_numpy()))
        codes, texts = _unguarded(codes, distinct)
        place_of = self._locator(place, codes)
        parse_each(texts, parse_id, place_of)
        if texts and names_total(texts[-1]) and codes.argmax() == len(codes) - 1:
            where = place_of(len(texts) - 1)
            raise DataError(f"{where}: {texts[-1]!r} starts a row of totals. Delete that row.")
        return Coded(codes, ids_from_text(texts))

    def numbers(self, place: int, parse: Callable[[str], float]) -> Coded:
        codes, numbers = self.parsed(place, parse)
        return Coded(codes, pd.Index(numbers, dtype=float))

    def times(self, place: int, day_first: bool | None) -> Array | None:
        if all(piece.distinct is None for piece in self._pieces[place]):
            return np.concatenate(
                [piece.codes for piece in self._pieces.pop(place)], dtype=np.int64
            )
        codes, distinct = self.text(place)
        return tidy_times(parse_times(distinct, day_first, self._locator(place, codes))[codes])
