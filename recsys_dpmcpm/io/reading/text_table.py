"""The `Table` implementation for text files and workbooks."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.ids import ids_from_text
from recsys_dpmcpm.data.tables.base import CellBlock, HeaderSniffer, RawColumn, Schema, TableBody
from recsys_dpmcpm.data.tables.convert import unique_texts
from recsys_dpmcpm.io.reading.column_builder import ColumnBuilder, ColumnChunk, encode
from recsys_dpmcpm.io.reading.header import sniff_text_schema
from recsys_dpmcpm.io.reading.parsing import Batch, TextParser

_SHORT_INTEGER = "^(0|[1-9][0-9]{0,17})$"  # typical ids, which need no parsing in Python


def _are_integers(cells: pa.StringArray) -> bool:
    return bool(pc.all(pc.match_substring_regex(cells, _SHORT_INTEGER), min_count=0).as_py())


def _encode_ids(column: pa.Array) -> ColumnChunk:
    """Encode a chunk of ids as integers if all are short integers, and otherwise as text."""
    codes, dictionary = chunk = encode(column)
    if dictionary is None or not _are_integers(dictionary):
        return chunk
    return ColumnChunk(dictionary.cast(pa.int64()).to_numpy()[codes], None)


def _encode_times(column: pa.Array) -> ColumnChunk:
    """Encode a chunk of timestamps as integers if possible, and otherwise as text."""
    try:
        return encode(column.cast(pa.int64()))
    except pa.ArrowInvalid:
        return encode(column)


def _find_blank_rows(chunks: list[ColumnChunk]) -> Array | None:
    """Return a mask of the rows whose cells are all empty, or None if there can be none."""
    blank = None
    for codes, dictionary in chunks:
        if dictionary is None:
            return None
        empty = pc.equal(pc.utf8_trim_whitespace(dictionary), "").to_numpy(zero_copy_only=False)
        if not empty.any():
            return None
        blank = empty[codes] if blank is None else blank & empty[codes]
    return blank


class TextTable(TextParser):
    """A `Table`, and its own body, backed by a text file or a workbook."""

    row_names: pd.Index | None = None
    has_row_numbers = False

    def sniff_schema(self, header: bool | None, sniffer: HeaderSniffer) -> Schema:
        return sniff_text_schema(self, True if self.is_converted else header, sniffer)

    def column_ids(self, schema: Schema, indices: Sequence[int]) -> pd.Index:
        names = [schema.names[index] for index in indices]
        return ids_from_text(names) if schema.has_header else pd.RangeIndex(len(names))

    def read_body(
        self,
        schema: Schema,
        usecols: Sequence[int],
        id_indices: Sequence[int] = (),
        time_index: int | None = None,
        keep_blank: bool = False,
    ) -> TableBody:
        encoders = {time_index: _encode_times} | dict.fromkeys(id_indices, _encode_ids)

        def encode_all(columns: list[pa.Array]) -> list[ColumnChunk]:
            return [
                encoders.get(index, encode)(column)
                for index, column in zip(usecols, columns, strict=True)
            ]

        def convert(batch: Batch) -> tuple[list[ColumnChunk], Sequence[int]]:
            chunks = encode_all(batch.columns)
            blank = None if keep_blank else _find_blank_rows(chunks)
            if blank is None:
                return chunks, batch.lines
            kept = [column.filter(pa.array(~blank)) for column in batch.columns]
            return encode_all(kept), np.asarray(batch.lines)[~blank].tolist()

        self._schema, self._id_indices = schema, id_indices
        self._builders = {
            index: ColumnBuilder(self.expected_rows, np.int64 if index == time_index else np.int32)
            for index in usecols
        }
        self._lines: list[Sequence[int]] = []
        batches = self.map_batches(
            convert, schema.first_line, len(schema.names), usecols, keep_blank
        )
        for chunks, lines in batches:
            self._lines.append(lines)
            for index, chunk in zip(usecols, chunks, strict=True):
                self._builders[index].append(chunk)
        self._batch_starts = [0, *accumulate(map(len, self._lines))]
        last_line = next((lines[-1] for lines in reversed(self._lines) if len(lines)), 0)
        n_extra_lines = max(last_line + 1 - schema.first_line - len(self), 0)
        extra_lines = (
            f", and {n_extra_lines:,} line(s) between them that start none" if n_extra_lines else ""
        )
        self.decisions.add("rows", f"{len(self):,} from line {schema.first_line} on{extra_lines}")
        return self

    def __len__(self) -> int:
        return self._batch_starts[-1]

    def describe_row(self, row: int) -> str:
        batch = bisect_right(self._batch_starts, row) - 1
        return f"line {self._lines[batch][row - self._batch_starts[batch]]}"

    def take(self, index: int) -> RawColumn:
        name = self._schema.names[index]
        column_label = repr(name) if self._schema.has_header and name else str(index + 1)

        def locate_row(row: int) -> str:
            return f"{self.name}, {self.describe_row(row)}, column {column_label}"

        builder = self._builders.pop(index)
        if len(self) and (numbers := builder.integers()) is not None:
            return RawColumn(numbers, None, True, locate_row)
        codes, uniques = builder.dictionary_encode()
        if index in self._id_indices and _are_integers(uniques):
            return RawColumn(codes, pd.Index(uniques.cast(pa.int64()).to_numpy()), True, locate_row)
        return RawColumn(codes, uniques.to_pylist(), True, locate_row)

    def take_series(self, index: int) -> pd.Series:
        column = self.take(index)
        return pd.Series(np.array(unique_texts(column), object)[column.codes], dtype=object)

    def take_blocks(self, indices: Sequence[int]) -> list[CellBlock]:
        rows = np.arange(len(self))
        return [
            CellBlock(rows, np.broadcast_to(position, len(rows)), self.take(index))
            for position, index in enumerate(indices)
        ]
