"""Formats whose cells already have types: Parquet, R's data files and Matrix Market."""

import io
import re
import warnings
from typing import Any

import pandas as pd
import pyarrow as pa

from recsys_dpmcpm import limits
from recsys_dpmcpm.data.ids import ids_from_text
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.writing import csv_text


def parquet_frame(source: Source) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(b"".join(source.chunks())))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        if rows * columns > limits.MAX_DENSE_CELLS:
            raise DataError(
                f"{source} has {rows:,} rows x {columns:,} columns, past the limit of "
                f"{limits.MAX_DENSE_CELLS:,} cells."
            )
        # Without this, one gap would turn a column of long ids into rounded floats.
        return pd.DataFrame(file.read().to_pandas(integer_object_nulls=True))
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"Cannot read {source} as Parquet: {error}") from error


def parquet_text(source: Source) -> bytes:
    """As CSV, for the readers that want text cells."""
    return csv_text(parquet_frame(source)).encode()


def r_matrix(source: Source) -> pd.DataFrame:
    """The one matrix in an .rda file, with its row and column names."""
    import rdata

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = rdata.parser.parse_data(b"".join(source.chunks()))
            (matrix,) = rdata.conversion.convert(parsed).values()
        frame = pd.DataFrame(matrix.to_pandas() if hasattr(matrix, "to_pandas") else matrix)
    except Exception as error:  # rdata has no error type of its own
        raise DataError(f"Cannot read {source} as an R file of one matrix: {error}") from error
    frame.index = ids_from_text([str(name) for name in frame.index])
    frame.columns = ids_from_text([str(name) for name in frame.columns])
    return frame


def matrix_market(source: Source) -> tuple[Any, bool]:
    """The matrix, and whether it only says which cells are filled."""
    from scipy import io as scipy_io

    content = b"".join(source.chunks()).rstrip() + b"\n"
    try:
        if not re.fullmatch(rb"(\s*%[^\n\0]*\n)+[\s\d.eE+-]*", content):
            raise ValueError("it holds more than real numbers")
        n_rows, n_columns, n_cells, _, field, _ = scipy_io.mminfo(io.BytesIO(content))
        if max(n_rows, n_columns) > limits.MAX_IDS or n_cells > len(content) or field == "complex":
            raise ValueError(f"it claims {n_rows:,} x {n_columns:,} with {n_cells:,} {field} cells")
        if field != "real" and re.search(rb"^[^%\n]*[.eE]", content, re.MULTILINE):
            raise ValueError(f"it is declared {field}, but holds fractions")
        return scipy_io.mmread(io.BytesIO(content)), field == "pattern"
    except (ValueError, OverflowError, RuntimeError) as error:
        raise DataError(f"Cannot read {source} as Matrix Market: {error}.") from error
