"""A text file or a workbook as a plain table."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ids import ids_from_text
from recsys_dpmcpm.data.tables.interpreting import texts_of
from recsys_dpmcpm.data.tables.plain import Body, Cells, Column, HeaderRule, Outline
from recsys_dpmcpm.io.reading.gathering import Gathered, Piece, encode
from recsys_dpmcpm.io.reading.header import outline_text
from recsys_dpmcpm.io.reading.parsing import Batch, Text

_SHORT_INTEGER = "^(0|[1-9][0-9]{0,17})$"  # the usual ids, which need no look from Python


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


class TextTable(Text):
    row_names: pd.Index | None = None
    has_row_numbers = False

    def outline(self, header: bool | None, rule: HeaderRule) -> Outline:
        return outline_text(self, True if self.is_converted else header, rule)

    def labels(self, outline: Outline, places: Sequence[int]) -> pd.Index:
        names = [outline.names[place] for place in places]
        return ids_from_text(names) if outline.has_header else pd.RangeIndex(len(names))

    def body(
        self,
        outline: Outline,
        wanted: Sequence[int],
        ids_at: Sequence[int] = (),
        times_at: int | None = None,
        keep_blank: bool = False,
    ) -> Body:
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

        self._outline, self._ids_at = outline, ids_at
        self._gathered = {
            at: Gathered(self.expected_rows, np.int64 if at == times_at else np.int32)
            for at in wanted
        }
        self._lines: list[Sequence[int]] = []
        batches = self.map_batches(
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
        self.record.decide("rows", f"{len(self):,} from line {outline.first_line} on{others}")
        return self

    def __len__(self) -> int:
        return self._starts[-1]

    def row_name(self, row: int) -> str:
        batch = bisect_right(self._starts, row) - 1
        return f"line {self._lines[batch][row - self._starts[batch]]}"

    def take(self, place: int) -> Column:
        name = self._outline.names[place]
        heading = repr(name) if self._outline.has_header and name else str(place + 1)

        def where(row: int) -> str:
            return f"{self.name}, {self.row_name(row)}, column {heading}"

        gathered = self._gathered.pop(place)
        if len(self) and (numbers := gathered.numbers()) is not None:
            return Column(numbers, None, True, where)
        codes, cells = gathered.coded()
        if place in self._ids_at and _are_integers(cells):
            return Column(codes, pd.Index(cells.cast(pa.int64()).to_numpy()), True, where)
        return Column(codes, cells.to_pylist(), True, where)

    def series(self, place: int) -> pd.Series:
        column = self.take(place)
        return pd.Series(np.array(texts_of(column), object)[column.codes], dtype=object)

    def blocks(self, places: Sequence[int]) -> list[Cells]:
        rows = np.arange(len(self))
        return [
            Cells(rows, np.broadcast_to(position, len(rows)), self.take(place))
            for position, place in enumerate(places)
        ]
