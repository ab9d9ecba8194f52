"""The `Table` protocol, which gives named columns of unparsed cells, and the types it uses."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.events import EventKinds
from recsys_dpmcpm.data.tables.decisions import DecisionLog


class Schema(NamedTuple):
    """A table's column names and header, with a sample of rows for inferring the rest."""

    names: list[str]  # "1", "2", ... where there is no header
    has_header: bool
    first_line: int  # the line number of the first data row
    sample: list[list[str]]  # the first data rows as text, each as long as `names`

    def column(self, index: int) -> list[str]:
        """Return the sample's cells in one column."""
        return [cells[index] for cells in self.sample]

    def describe_column(self, index: int) -> str:
        """Return the column's name or number, as messages show it."""
        return repr(self.names[index]) if self.has_header else f"column {index + 1}"


class TableSpec(NamedTuple):
    """How to read a table: its schema, its layout and the role of each column."""

    schema: Schema
    layout: str  # "long", with one rating a row, or "wide", a matrix
    # The column index for each role, such as "user" or "rating". A wide table has only "user" or
    # "item", for its column of row ids if it has one.
    roles: dict[str, int]
    items: Sequence[int] = ()  # the indices of a wide table's rating columns
    implicit: bool = False
    likely_kind_columns: Sequence[int] = ()  # unused columns that may hold event types, to warn of
    kinds: EventKinds | None = None  # the weight of each event type in the "kind" column


class RawColumn(NamedTuple):
    """A dictionary-encoded column of unparsed cells: row r holds `uniques[codes[r]]`.

    Each distinct cell therefore has to be parsed only once.
    """

    codes: Array
    uniques: Any  # the distinct cells, or None if the codes are themselves the values
    is_text: bool  # True for text as a file has it, and False for cells with their own types
    locate_row: Callable[[int], str]  # describes the location of a row's cell, for messages

    def locate_value(self, code: int) -> str:
        """Describe where the distinct cell `code` first occurs, for messages."""
        return self.locate_row(int(np.argmax(self.codes == code)))


class TableBody(Protocol):
    """A table's data rows. Each column can be taken only once."""

    def __len__(self) -> int: ...

    def describe_row(self, row: int) -> str:
        """Return the row's line number or index label, as messages show it."""

    def take(self, index: int) -> RawColumn:
        """Return one column, dictionary-encoded."""

    def take_series(self, index: int) -> pd.Series:
        """Return one column as a Series with a default index."""

    def take_blocks(self, indices: Sequence[int]) -> "list[CellBlock]":
        """Return the cells of a matrix's columns, in as few blocks as is efficient."""


class CellBlock(NamedTuple):
    """Cells of a matrix in coordinate (COO) form, with one entry of each field for each cell."""

    rows: Array
    positions: Array  # each cell's column, as a position among the requested columns
    column: RawColumn  # the cells' contents


class HeaderSniffer(NamedTuple):
    """Two tests for finding a file's header.

    `is_known_header(cells)` recognizes a row of known column names. If no row passes,
    `looks_like_header(first_row, rows_below)` judges the first row against the others.
    """

    is_known_header: Callable[[list[str]], bool]
    looks_like_header: Callable[[list[str], list[list[str]]], bool]


class Table(Protocol):
    """A source of tabular data, such as a text file or a DataFrame."""

    name: str
    decisions: DecisionLog  # what was inferred or given while reading, for logging
    delimiter: str
    row_names: pd.Index | None  # a frame's index, or None if it is the default one
    has_row_numbers: bool  # whether that index is unnamed integers

    def sniff_schema(self, header: bool | None, sniffer: HeaderSniffer) -> Schema:
        """Return the schema. If `header` is None, the `sniffer` decides whether there is one."""

    def column_ids(self, schema: Schema, indices: Sequence[int]) -> pd.Index:
        """Return the names of the columns at `indices`, parsed as ids."""

    def read_body(
        self,
        schema: Schema,
        usecols: Sequence[int],
        id_indices: Sequence[int] = (),
        time_index: int | None = None,
        keep_blank: bool = False,
    ) -> TableBody:
        """Read the columns `usecols`.

        `id_indices` and `time_index` let a text reader take a fast path for integer columns.
        `keep_blank` keeps rows whose cells are all empty.
        """
