"""The plain table: named columns whose cells nobody has interpreted yet."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.data.events import EventKinds
from recsys_dpmcpm.data.tables.record import Record


class Outline(NamedTuple):
    names: list[str]  # "1", "2", ... where there is no header
    has_header: bool
    first_line: int  # of the data
    sample: list[list[str]]  # the first data rows as text, each as long as `names`

    def column(self, place: int) -> list[str]:
        return [cells[place] for cells in self.sample]

    def heading(self, place: int) -> str:
        """How a message names the column."""
        return repr(self.names[place]) if self.has_header else f"column {place + 1}"


class Plan(NamedTuple):
    outline: Outline
    layout: str  # "long", with one rating a row, or "wide", a matrix
    roles: dict[str, int]  # a matrix has "user" or "item" if a column names its rows
    items: Sequence[int] = ()  # a matrix's columns of ratings
    implicit: bool = False
    likely_kinds: Sequence[int] = ()  # a log's columns that may hold kinds of event, to warn of
    kinds: EventKinds | None = None  # the weights of the kinds in the column of the role "kind"


class Column(NamedTuple):
    """Row r holds `cells[codes[r]]`, so each distinct cell is interpreted once."""

    codes: Array
    cells: Any  # None if the codes are themselves the cells
    is_text: bool  # then the cells are as a file has them, and else they have their own types
    where: Callable[[int], str]  # names a row's cell in a message

    def place_of(self, code: int) -> str:
        return self.where(int(np.argmax(self.codes == code)))


class Body(Protocol):
    """A table's rows. Each column can be taken once."""

    def __len__(self) -> int: ...

    def row_name(self, row: int) -> str: ...

    def take(self, place: int) -> Column: ...

    def series(self, place: int) -> pd.Series: ...

    def blocks(self, places: Sequence[int]) -> "list[Cells]":
        """The cells of a matrix, in as few pieces as is quick."""


class Cells(NamedTuple):
    rows: Array
    positions: Array  # among the columns that were asked for
    column: Column


class HeaderRule(NamedTuple):
    """How a file's header is told: a row of known names, or else the first row by those below."""

    is_known: Callable[[list[str]], bool]
    looks_like: Callable[[list[str], list[list[str]]], bool]


class Table(Protocol):
    name: str
    record: Record
    delimiter: str
    row_names: pd.Index | None  # a frame's index, unless it only counts the rows
    has_row_numbers: bool  # whether that index is unnamed whole numbers

    def outline(self, header: bool | None, rule: HeaderRule) -> Outline: ...

    def labels(self, outline: Outline, places: Sequence[int]) -> pd.Index:
        """Those columns' names as ids."""

    def body(
        self,
        outline: Outline,
        wanted: Sequence[int],
        ids_at: Sequence[int] = (),
        times_at: int | None = None,
        keep_blank: bool = False,
    ) -> Body:
        """`ids_at` and `times_at` let a reader of text take plain numbers more quickly."""
