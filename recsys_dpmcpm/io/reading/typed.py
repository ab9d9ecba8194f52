"""Formats whose cells already have types: Parquet and R's data files."""

import warnings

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
