"""Formats whose cells already have types: Parquet, R's data files and Matrix Market."""

import io
import re
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from recsys_dpmcpm import limits
from recsys_dpmcpm.data.tables.frame import with_id_labels
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.source import Source


def parquet_frame(parts: list[Source], name: str) -> pd.DataFrame:
    """Spark and its kin write a table in parts, with some columns as folders called NAME=VALUE."""
    import pyarrow.parquet

    tables, n_cells = [], 0
    try:
        for part in parts:
            file = pyarrow.parquet.ParquetFile(pa.BufferReader(b"".join(part.chunks())))
            n_cells += file.metadata.num_rows * file.metadata.num_columns
            if n_cells > limits.MAX_DENSE_CELLS:
                raise DataError(f"{name} is past the limit of {limits.MAX_DENSE_CELLS:,} cells.")
            table = file.read()
            for key, value in re.findall(r"/([^/=]+)=([^/]*)(?=/)", str(part).removeprefix(name)):
                table = table.append_column(key, pa.repeat(unquote(value), len(table)))
            tables.append(table)
        # Without this, one gap would turn a column of long ids into rounded floats.
        return with_id_labels(pa.concat_tables(tables).to_pandas(integer_object_nulls=True))
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"Cannot read {name} as Parquet: {error}") from error


def matrix_market(source: Source) -> tuple[Any, bool]:
    """The matrix, and whether it only says which cells are filled."""
    from scipy import io as scipy_io

    content = b"".join(source.chunks()).rstrip() + b"\n"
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
