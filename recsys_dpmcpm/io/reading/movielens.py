"""The files of a MovieLens release, and which file of a folder or zip holds the data."""

import csv
import io
from pathlib import PurePath
from typing import Any

from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.data.columns import find_columns
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.source import Source

TITLE_FILES = {"u.data": "u.item", "ratings.dat": "movies.dat", "ratings.csv": "movies.csv"}

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".data", ".parquet", ".xlsx", ".rda", ".ascii")


def find_data_file(source: Source) -> Source:
    """The source itself, or the ratings file (or else the only table) of a folder or zip."""
    if source.kind() not in ("folder", "zip"):
        return source
    files = source.contents()
    tables = [
        file
        for file in files
        if file.file_name.endswith(_TABLE_SUFFIXES)
        and not file.file_name.startswith(("readme", "license", "licence", "movies."))
    ]
    known = [file for file in files if file.file_name in TITLE_FILES]
    archives = [file for file in files if file.file_name.endswith(".zip") and not file.member]
    on_top = [file for file in known if file.path.parent == source.path]
    alone = files if len(files) == 1 and files[0].member else []
    found = on_top or known or tables or archives or alone
    if len(found) == 1:
        return find_data_file(found[0])
    if not found:
        raise DataError(f"{source} holds no ratings file, such as {', '.join(TITLE_FILES)}.")
    names = listed(file.member or str(file.path.relative_to(source.path)) for file in found)
    raise DataError(f"{source} holds several tables: {names}. Give the path of one.")


def dataset_name(source: Source) -> str:
    """A short label: the folder's name for a file called ratings.csv or the like."""
    path = PurePath(source.member) if source.member else source.path.resolve()
    if source.file_name in TITLE_FILES:
        return path.parent.name or source.path.stem
    return PurePath(path.name.removesuffix(".gz")).stem


def _title_rows(source: Source) -> list[list[str]]:
    content = b"".join(source.chunks())
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:  # ml-100k and ml-1m; ml-10m has the same layout in UTF-8
        text = content.decode("utf-16" if b"\0" in content else "iso-8859-1")
    if source.file_name == "movies.csv":
        delimiter = max(",;\t", key=text.partition("\n")[0].count)
        names, *rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        at = find_columns(names, {"item": None, "title": None}, ("item", "title"), str(source))
        return [[row[at["item"]], row[at["title"]]] for row in rows if any(row)]
    delimiter = "|" if source.file_name == "u.item" else "::"
    return [line.split(delimiter)[:2] for line in io.StringIO(text, newline=None) if line.strip()]


def titles_beside(source: Source, ratings: Ratings) -> dict[Any, str]:
    """The rated movies' titles, from the release's list of movies if it stands by `source`."""
    is_fold = source.file_name.startswith("u") and source.file_name.endswith((".base", ".test"))
    file_name = "u.item" if is_fold else TITLE_FILES.get(source.file_name)
    listing = source.beside(file_name) if file_name else None
    if listing is None:
        return {}
    try:
        titles = {movie.strip(): title.strip() for movie, title in _title_rows(listing)}
    except (ValueError, IndexError, csv.Error) as error:
        warn(f"The titles in {listing} were left out, as it is not a list of movies: {error}")
        return {}
    codes, items = find_codes(list(titles), ratings.items), ratings.items.tolist()
    pairs = zip(codes, titles.values(), strict=True)
    return {items[code]: title for code, title in pairs if code >= 0}
