"""Read Parquet and Matrix Market files, whose cells already have types."""

import io
import re
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa

from recsys_dpmcpm import limits
from recsys_dpmcpm.data.tables.frame import parse_column_labels
from recsys_dpmcpm.data.values import decode_binary_id
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.source import Source

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"  # the folder of the rows whose key is null


def read_parquet_frame(parts: list[Source], name: str) -> pd.DataFrame:
    """Read Parquet files as one DataFrame.

    Spark and similar tools write a table in parts, with partition columns as NAME=VALUE folders.
    """
    import pyarrow.parquet

    tables, n_cells = [], 0
    try:
        for part in parts:
            file = pyarrow.parquet.ParquetFile(pa.BufferReader(b"".join(part.iter_chunks())))
            n_cells += file.metadata.num_rows * file.metadata.num_columns
            if n_cells > limits.MAX_DENSE_CELLS:
                raise DataError(f"{name} is past the limit of {limits.MAX_DENSE_CELLS:,} cells.")
            tables.append(_add_partition_columns(file.read(), str(part).removeprefix(name)))
        # Without this, one missing value would turn a column of long ids into rounded floats.
        frame = _concat_tables(tables).to_pandas(integer_object_nulls=True)
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"Cannot read {name} as Parquet: {error}") from error
    for index in (position for position, dtype in enumerate(frame.dtypes) if dtype.kind == "O"):
        column = frame.iloc[:, index]
        if pd.api.types.infer_dtype(column) == "bytes":
            codes, uniques = pd.factorize(column)
            frame.isetitem(index, np.array([*map(decode_binary_id, uniques), None], object)[codes])
    return parse_column_labels(frame)


def _add_partition_columns(table: pa.Table, path: str) -> pa.Table:
    """Add a constant column for each NAME=VALUE folder in `path`."""
    for key, value in re.findall(r"/([^/=]+)=([^/]*)(?=/)", path):
        if key not in table.column_names:
            cell = pa.scalar(None if value == _NO_PARTITION else unquote(value), pa.string())
            table = table.append_column(key, pa.repeat(cell, len(table)))
    return table


def _concat_tables(tables: list[pa.Table]) -> pa.Table:
    """Concatenate the parts, unifying their schemas.

    Each part's writer inferred its types alone, so those of all-null columns are arbitrary.
    """
    if all(table.schema.equals(tables[0].schema) for table in tables):
        return pa.concat_tables(tables)

    def normalize_type(column: pa.ChunkedArray) -> Any:
        if column.null_count == len(column):
            return pa.nulls(len(column))
        is_dictionary = pa.types.is_dictionary(column.type)
        return column.cast(column.type.value_type) if is_dictionary else column

    parts = [
        pa.table(list(map(normalize_type, table.columns)), table.column_names) for table in tables
    ]
    return pa.concat_tables(parts, promote_options="permissive")


def read_matrix_market(source: Source) -> tuple[Any, bool]:
    """Return the matrix, and whether it is a "pattern" matrix, which has no values."""
    from scipy import io as scipy_io

    content = b"".join(source.iter_chunks()).rstrip() + b"\n"
    try:
        if not re.fullmatch(rb"(\s*%[^\n\0]*\n)+(?i:[\s\d.e+-]|nan|inf(inity)?)*+", content):
            raise ValueError("it holds more than real numbers")
        n_rows, n_columns, n_cells, _, field, _ = scipy_io.mminfo(io.BytesIO(content))
        if max(n_rows, n_columns) > limits.MAX_IDS or n_cells > len(content) or field == "complex":
            raise ValueError(f"it claims {n_rows:,} x {n_columns:,} with {n_cells:,} {field} cells")
        if field != "real" and re.search(rb"^[^%\n]*[.eE]", content, re.MULTILINE):
            raise ValueError(f"it is declared {field}, but holds fractions")
        return scipy_io.mmread(io.BytesIO(content)), field == "pattern"
    except (ValueError, OverflowError, RuntimeError) as error:
        raise DataError(f"Cannot read {source} as Matrix Market: {error}.") from error
