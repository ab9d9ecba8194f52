"""The `Table` implementation for DataFrames, also used for Parquet, R files and dense matrices."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.data.ids import as_index, id_text, ids_from_text
from recsys_dpmcpm.data.tables.base import CellBlock, HeaderSniffer, RawColumn, Schema, TableBody
from recsys_dpmcpm.data.tables.decisions import DecisionLog
from recsys_dpmcpm.data.tables.surveys import sniff_header_rows
from recsys_dpmcpm.errors import DataError

_MAX_SAMPLE_ROWS, _MAX_SAMPLE_CELLS = 200, 50_000


def as_pandas(table: Any) -> Any:
    """Convert a polars or Arrow table to a DataFrame. Return anything else unchanged."""
    if isinstance(table, pd.DataFrame | pd.Series) or not hasattr(table, "__arrow_c_stream__"):
        return table
    import pyarrow

    # Without this, one missing value would turn a column of long ids into rounded floats.
    return parse_column_labels(pyarrow.table(table).to_pandas(integer_object_nulls=True))


def parse_column_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Parse the column names as ids, since other libraries store even numeric names as text."""
    names = list(map(str, frame.columns))
    return frame.set_axis(as_index([ids_from_text([name])[0] for name in names]), axis=1)


class FrameTable:
    """A `Table`, and its own body, backed by a pandas, polars or Arrow table."""

    delimiter = ","

    def __init__(self, frame: Any, name: str = "The table", *, keep_index: bool = False) -> None:
        """Wrap `frame`. A named index becomes the first columns, unless `keep_index`."""
        frame = as_pandas(frame)
        if not isinstance(frame, pd.DataFrame):
            raise DataError(
                f"Expected a pandas, polars or Arrow table, got {type(frame).__name__}."
            )
        self._row_labels = frame.index
        if not keep_index and any(
            level is not None and level not in frame for level in frame.index.names
        ):
            frame = frame.reset_index(allow_duplicates=True)
        has_default_index = frame.index.name is None and frame.index.equals(
            pd.RangeIndex(len(frame))
        )
        self.row_names = None if has_default_index else as_index(frame.index)
        self.has_row_numbers = frame.index.name is None and frame.index.dtype.kind in "iu"
        self.name = name
        self.decisions = DecisionLog(name)
        self._frame = frame

    def sniff_schema(
        self, header: bool | None = None, sniffer: HeaderSniffer | None = None
    ) -> Schema:
        """Return the schema. With a `sniffer`, a survey's extra header rows are dropped."""
        names = [re.sub(r"^Unnamed: \d+$", "", id_text(name)) for name in self._frame.columns]
        n_sample_rows = np.clip(_MAX_SAMPLE_CELLS // max(len(names), 1), 20, _MAX_SAMPLE_ROWS)
        head = self._frame.iloc[:n_sample_rows].to_numpy(object)
        sample = [
            ["" if pd.isna(cell) is True else id_text(cell).strip() for cell in row] for row in head
        ]
        n_header_rows, merged_names = sniff_header_rows([names, *sample]) if sniffer else (1, names)
        if n_header_rows > 1:
            self.decisions.add("header", f"{n_header_rows} rows", is_explicit=False)
            self._frame = self._frame.iloc[n_header_rows - 1 :].set_axis(merged_names, axis=1)
            self._row_labels = self._frame.index
            self.row_names = None if self.row_names is None else self.row_names[n_header_rows - 1 :]
        return Schema(merged_names, True, 0, sample[n_header_rows - 1 :])

    def column_ids(self, schema: Schema, indices: Sequence[int]) -> pd.Index:
        return as_index(self._frame.columns[list(indices)].infer_objects())

    def read_body(
        self,
        schema: Schema,
        usecols: Sequence[int],
        id_indices: Sequence[int] = (),
        time_index: int | None = None,
        keep_blank: bool = False,
    ) -> TableBody:
        if id_indices:  # a long table's blank rows are dropped
            is_filled = self._frame.iloc[:, list(usecols)].notna().any(axis=1).to_numpy()
            if not is_filled.all():
                self._frame, self._row_labels = self._frame[is_filled], self._row_labels[is_filled]
        return self

    def __len__(self) -> int:
        return len(self._frame)

    def describe_row(self, row: int) -> str:
        return f"row {self._row_labels[row]}"

    def _locate_cell(self, row: int, index: int) -> str:
        return (
            f"{self.name}, {self.describe_row(row)}, column {id_text(self._frame.columns[index])!r}"
        )

    def take_series(self, index: int) -> pd.Series:
        return self._frame.iloc[:, index].reset_index(drop=True)

    def take(self, index: int) -> RawColumn:
        try:
            codes, uniques = pd.factorize(self.take_series(index), use_na_sentinel=False)
        except TypeError as error:
            raise DataError(
                f"{self._locate_cell(0, index)}: a cell must hold one value ({error})."
            ) from None
        return RawColumn(codes, as_index(uniques), False, lambda row: self._locate_cell(row, index))

    def take_blocks(self, indices: Sequence[int]) -> list[CellBlock]:
        frame = self._frame.iloc[:, list(indices)]
        if all(getattr(dtype, "fill_value", None) == 0 for dtype in frame.dtypes):
            coo = frame.sparse.to_coo().tocsr().tocoo()
            rows, positions, values = coo.row, coo.col, coo.data
        else:
            rows, positions = np.nonzero(frame.notna().to_numpy())
            values = frame.to_numpy()[rows, positions]
        codes, uniques = pd.factorize(values)
        column = RawColumn(
            codes,
            uniques,
            False,
            lambda entry: self._locate_cell(rows[entry], indices[positions[entry]]),
        )
        return [CellBlock(rows, positions, column)]
