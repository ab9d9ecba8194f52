"""Tables and ratings as files that read back the same."""

import bz2
import gzip
import lzma
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd

from recsys_dpmcpm.data.events import as_events
from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.data.tables.interpreting import quoted_id
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, atomic_path, guard_formula

_COMPRESSORS: dict[str, Any] = {
    "gz": partial(gzip.compress, mtime=0),
    "bz2": bz2.compress,
    "xz": lzma.compress,
}


def _guarded(column: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column
    cells = [guard_formula(cell) if isinstance(cell, str) else cell for cell in column]
    return pd.Series(cells, column.index, dtype=object)


def csv_text(frame: pd.DataFrame, delimiter: str = ",", header: bool = True) -> str:
    """CSV in which no cell is a formula to a spreadsheet."""
    safe = pd.DataFrame({place: _guarded(frame.iloc[:, place]) for place in range(frame.shape[1])})
    names = [guard_formula(str(name)) for name in frame.columns]
    return safe.to_csv(index=False, sep=delimiter, header=header and names, lineterminator="\n")


def check_table_path(path: PathLike) -> None:
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".zip", ".ods"):
        raise InputError(f"Cannot write {path}: choose .csv, .tsv, .csv.gz or .parquet.")


def write_table(
    frame: pd.DataFrame, path: PathLike, header: bool = True, delimiter: str = ","
) -> None:
    """Write CSV, or TSV or Parquet where the name ends so, compressed if it says."""
    if not Path(path).name.lower().endswith(".parquet"):
        write_parts([frame], path, header, delimiter)
        return
    with atomic_path(path) as scratch:
        frame.to_parquet(scratch, index=False)


def write_parts(
    frames: Iterable[pd.DataFrame], path: PathLike, header: bool = True, delimiter: str = ","
) -> int:
    """One table that comes in parts, which are never all in memory. Returns its rows."""
    check_table_path(path)
    name, n_rows = Path(path).name.lower(), 0
    stem, _, suffix = name.rpartition(".")
    is_tsv = (stem if suffix in _COMPRESSORS else name).endswith(".tsv")
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        if suffix == "parquet":
            return _write_parquet(frames, file)
        for frame in frames:
            content = csv_text(frame, "\t" if is_tsv else delimiter, header).encode()
            file.write(_COMPRESSORS.get(suffix, bytes)(content))  # such streams may be joined
            header = False
            n_rows += len(frame)
    return n_rows


def _write_parquet(frames: Iterable[pd.DataFrame], file: IO[bytes]) -> int:
    """A column of objects is written as text, since one part cannot tell the type of them all."""
    import pyarrow.parquet

    n_rows = 0
    with ExitStack() as stack:
        writer = None
        for frame in frames:
            texts = {name: "string" for name, kind in frame.dtypes.items() if kind.kind == "O"}
            table = pyarrow.Table.from_pandas(frame.astype(texts), preserve_index=False)
            writer = writer or stack.enter_context(
                pyarrow.parquet.ParquetWriter(file, table.schema)
            )
            writer.write_table(table.cast(writer.schema))
            n_rows += len(frame)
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
    ratings = as_events(check_ratings(ratings))
    frame = ratings.to_frame()
    frame = frame.rename(columns={"rating": "count"}) if ratings.implicit else frame
    if ratings.titles:
        titles = pd.Index([ratings.titles.get(item) for item in ratings.items], dtype=object)
        frame["title"] = titles[ratings.item_codes]
    if not str(path).lower().endswith(".parquet"):
        for role, ids in (("user", ratings.users), ("item", ratings.items)):
            if ids.dtype.kind not in "iuf":
                quoted = ids.map(lambda each: quoted_id(each) if isinstance(each, str) else each)
                frame[role] = quoted[getattr(ratings, f"{role}_codes")]
    write_table(frame, path)
