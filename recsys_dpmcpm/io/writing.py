"""Tables and ratings as files that read back the same."""

import gzip
from pathlib import Path

import pandas as pd

from recsys_dpmcpm.data.ratings import Ratings, check_ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike, atomic_path, guard_formula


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


def write_table(frame: pd.DataFrame, path: PathLike, header: bool = True) -> None:
    """Write CSV, or TSV, gzip or Parquet where the name ends so. The index is left out."""
    check_table_path(path)
    name = Path(path).name.lower()
    with atomic_path(path) as scratch:
        if name.endswith(".parquet"):
            frame.to_parquet(scratch, index=False)
            return
        delimiter = "\t" if name.removesuffix(".gz").endswith(".tsv") else ","
        content = csv_text(frame, delimiter, header).encode()
        scratch.write_bytes(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)


def write_ratings(ratings: Ratings, path: PathLike) -> None:
    """Write one rating a row, with titles where known, in a form that `read_ratings` reads."""
    frame = check_ratings(ratings).to_frame()
    frame = frame.rename(columns={"rating": "count"}) if ratings.implicit else frame
    if ratings.titles:
        titles = pd.Index([ratings.titles.get(item) for item in ratings.items], dtype=object)
        frame["title"] = titles[ratings.item_codes]
    write_table(frame, path)
