"""Write tables and ratings to files that read back unchanged."""

import bz2
import gzip
import lzma
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd

from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.data.tables.convert import quote_id
from recsys_dpmcpm.data.values import decode_binary_id
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, atomic_path, escape_formula

_COMPRESSORS: dict[str, Any] = {
    "gz": partial(gzip.compress, mtime=0),
    "bz2": bz2.compress,
    "xz": lzma.compress,
}


def _escape_formulas(column: pd.Series) -> pd.Series:
    """Return the column with binary ids decoded and formula-like text escaped."""
    if pd.api.types.is_numeric_dtype(column):
        return column
    cells = (decode_binary_id(cell) if isinstance(cell, bytes) else cell for cell in column)
    cells = (escape_formula(cell) if isinstance(cell, str) else cell for cell in cells)
    return pd.Series(list(cells), column.index, dtype=object)


def format_csv(frame: pd.DataFrame, delimiter: str = ",", header: bool = True) -> str:
    """Format a frame as CSV in which a spreadsheet would take no cell for a formula."""
    escaped = pd.DataFrame(
        {index: _escape_formulas(frame.iloc[:, index]) for index in range(frame.shape[1])}
    )
    names = [escape_formula(str(name)) for name in frame.columns]
    write = partial(escaped.to_csv, index=False, sep=delimiter, header=header and names)
    text = write(lineterminator="\n")
    if "\r" not in text:
        return str(text)
    # The csv module quotes a carriage return only if its own lines end in one.
    pieces = write(lineterminator="\r\n").split('"')
    pieces[::2] = [outside_quotes.replace("\r\n", "\n") for outside_quotes in pieces[::2]]
    return '"'.join(pieces)


def check_table_path(path: PathLike) -> None:
    """Raise InputError if the path's suffix is a format that cannot be written."""
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".zip", ".ods"):
        raise InputError(f"Cannot write {path}: choose .csv, .tsv, .csv.gz or .parquet.")


def write_table(
    frame: pd.DataFrame, path: PathLike, header: bool = True, delimiter: str = ","
) -> None:
    """Write a frame as CSV, TSV or Parquet. The path's suffix selects format and compression."""
    if not Path(path).name.lower().endswith(".parquet"):
        write_batches([frame], path, header, delimiter)
        return
    with atomic_path(path) as temp_path:
        _cast_to_string(frame, _find_mixed_columns(frame)).to_parquet(temp_path, index=False)


def write_batches(
    frames: Iterable[pd.DataFrame], path: PathLike, header: bool = True, delimiter: str = ","
) -> int:
    """Write one table from batches of rows, one in memory at a time. Return the number of rows."""
    check_table_path(path)
    name = Path(path).name.lower()
    n_rows = 0
    stem, _, suffix = name.rpartition(".")
    is_tsv = (stem if suffix in _COMPRESSORS else name).endswith(".tsv")
    with atomic_path(path) as temp_path, temp_path.open("wb") as file:
        if suffix == "parquet":
            return _write_parquet(frames, file)
        for frame in frames:
            content = format_csv(frame, "\t" if is_tsv else delimiter, header).encode()
            file.write(_COMPRESSORS.get(suffix, bytes)(content))  # such streams may be joined
            header = False
            n_rows += len(frame)
    return n_rows


def _find_mixed_columns(frame: pd.DataFrame) -> list[Any]:
    """Return the columns that mix text with other values, which no Parquet type can hold."""
    return [
        name
        for name, column in frame.items()
        if column.dtype == object and {str} < set(map(type, column.dropna()))
    ]


def _cast_to_string(frame: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    for name in names:
        cells = frame[name]
        if pd.api.types.infer_dtype(cells) != "string":
            cells = cells.map(
                lambda cell: decode_binary_id(cell) if isinstance(cell, bytes) else cell
            )
        frame[name] = cells.astype("string")
    return frame


def _write_parquet(frames: Iterable[pd.DataFrame], file: IO[bytes]) -> int:
    """Write the batches as Parquet, and return the number of rows.

    Object columns are written as strings, since one batch does not show the type of the others.
    """
    import pyarrow.parquet

    def as_arrow(frame: pd.DataFrame) -> Any:
        object_columns = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
        return pyarrow.Table.from_pandas(
            _cast_to_string(frame, object_columns), preserve_index=False
        )

    n_rows, writer, frame = 0, None, pd.DataFrame()
    with ExitStack() as stack:
        for frame in frames:
            if not len(frame):  # it may not know its columns' types
                continue
            table = as_arrow(frame)
            writer = writer or stack.enter_context(
                pyarrow.parquet.ParquetWriter(file, table.schema)
            )
            writer.write_table(table.cast(writer.schema))
            n_rows += len(frame)
    if not n_rows:
        pyarrow.parquet.write_table(as_arrow(frame), file)
    return n_rows


def write_ratings(ratings: Ratings, path: PathLike) -> None:
    """Write one rating in each row, with titles where known, in a form that `read_ratings` reads.

    Parameters
    ----------
    ratings : Ratings
        A dated log gets a row for each event, so that the file can still be split by time.
    path : str or Path
        Its name ends in .csv, .tsv, .csv.gz or .parquet.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.write_ratings(rd.load_dataset("synthetic"), "copy.parquet")
    >>> rd.read_ratings("copy.parquet").n_users
    900
    """
    frame = check_ratings(ratings).to_frame(events=True)
    frame = frame.rename(columns={"rating": "count"}) if ratings.implicit else frame
    if ratings.titles:
        titles = pd.Index([ratings.titles.get(item) for item in ratings.items], dtype=object)
        frame["title"] = titles[ratings.events.item_codes]
    if not str(path).lower().endswith(".parquet"):
        for role, ids in (("user", ratings.users), ("item", ratings.items)):
            if ids.dtype.kind not in "iuf":
                quoted = ids.map(lambda id_: quote_id(id_) if isinstance(id_, str) else id_)
                frame[role] = quoted[getattr(ratings.events, f"{role}_codes")]
    write_table(frame, path)
