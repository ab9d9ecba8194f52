"""A DataFrame as a plain table. Parquet, R's files and dense matrices come this way too."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.data.ids import as_index, id_text, ids_from_text
from recsys_dpmcpm.data.tables.plain import Body, Cells, Column, HeaderRule, Outline
from recsys_dpmcpm.data.tables.record import Record
from recsys_dpmcpm.data.tables.surveys import header_rows
from recsys_dpmcpm.errors import DataError

_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 50_000


def as_pandas(table: Any) -> Any:
    """A polars or Arrow table as a DataFrame, and anything else as it is."""
    if isinstance(table, pd.DataFrame | pd.Series) or not hasattr(table, "__arrow_c_stream__"):
        return table
    import pyarrow

    # Without this, one gap would turn a column of long ids into rounded floats.
    return with_id_labels(pyarrow.table(table).to_pandas(integer_object_nulls=True))


def with_id_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """Outside pandas every column's name is text, even if it is a numbered item."""
    names = list(map(str, frame.columns))
    return frame.set_axis(as_index([ids_from_text([name])[0] for name in names]), axis=1)


class FrameTable:
    delimiter = ","

    def __init__(self, frame: Any, name: str = "The table", *, keeps_index: bool = False) -> None:
        """A named index becomes the first columns, unless it `keeps_index`."""
        if not isinstance(frame := as_pandas(frame), pd.DataFrame):
            raise DataError(
                f"Expected a pandas, polars or Arrow table, got {type(frame).__name__}."
            )
        self._row_labels = frame.index
        if not keeps_index and any(n is not None and n not in frame for n in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        is_counted = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
        self.row_names = None if is_counted else as_index(frame.index)
        self.has_row_numbers = frame.index.name is None and frame.index.dtype.kind in "iu"
        self.name, self.record, self._frame = name, Record(name), frame

    def outline(self, header: bool | None = None, rule: HeaderRule | None = None) -> Outline:
        """With a `rule`, a survey's extra header rows are taken off the top."""
        names = [re.sub(r"^Unnamed: \d+$", "", id_text(name)) for name in self._frame.columns]
        start = self._frame.iloc[: np.clip(_SAMPLE_CELLS // max(len(names), 1), 20, _SAMPLE_ROWS)]
        cells = start.to_numpy(object)
        sample = [["" if pd.isna(c) is True else id_text(c).strip() for c in row] for row in cells]
        n_rows, merged = header_rows([names, *sample]) if rule else (1, names)
        if n_rows > 1:
            self.record.decide("header", f"{n_rows} rows", is_plain=False)
            self._frame = self._frame.iloc[n_rows - 1 :].set_axis(merged, axis=1)
            self._row_labels = self._frame.index
            self.row_names = None if self.row_names is None else self.row_names[n_rows - 1 :]
        return Outline(merged, True, 0, sample[n_rows - 1 :])

    def labels(self, outline: Outline, places: Sequence[int]) -> pd.Index:
        return as_index(self._frame.columns[list(places)].infer_objects())

    def body(
        self,
        outline: Outline,
        wanted: Sequence[int],
        ids_at: Sequence[int] = (),
        times_at: int | None = None,
        keep_blank: bool = False,
    ) -> Body:
        if ids_at:  # a long table's empty rows are no rows
            is_filled = self._frame.iloc[:, list(wanted)].notna().any(axis=1).to_numpy()
            if not is_filled.all():
                self._frame, self._row_labels = self._frame[is_filled], self._row_labels[is_filled]
        return self

    def __len__(self) -> int:
        return len(self._frame)

    def row_name(self, row: int) -> str:
        return f"row {self._row_labels[row]}"

    def _where(self, row: int, place: int) -> str:
        return f"{self.name}, {self.row_name(row)}, column {id_text(self._frame.columns[place])!r}"

    def series(self, place: int) -> pd.Series:
        return self._frame.iloc[:, place].reset_index(drop=True)

    def take(self, place: int) -> Column:
        try:
            codes, cells = pd.factorize(self.series(place), use_na_sentinel=False)
        except TypeError as error:
            raise DataError(
                f"{self._where(0, place)}: a cell must hold one value ({error})."
            ) from None
        return Column(codes, as_index(cells), False, lambda row: self._where(row, place))

    def blocks(self, places: Sequence[int]) -> list[Cells]:
        frame = self._frame.iloc[:, list(places)]
        if all(getattr(kind, "fill_value", None) == 0 for kind in frame.dtypes):
            stored = frame.sparse.to_coo().tocsr().tocoo()
            rows, positions, values = stored.row, stored.col, stored.data
        else:
            rows, positions = np.nonzero(frame.notna().to_numpy())
            values = frame.to_numpy()[rows, positions]
        codes, cells = pd.factorize(values)
        column = Column(
            codes, cells, False, lambda at: self._where(rows[at], places[positions[at]])
        )
        return [Cells(rows, positions, column)]
