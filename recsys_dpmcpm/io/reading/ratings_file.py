"""Read ratings from a file, a folder or an in-memory table: the entry point `read_ratings`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd

from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.data.ratings import Ratings, from_events
from recsys_dpmcpm.data.tables.decisions import DecisionLog
from recsys_dpmcpm.data.tables.frame import FrameTable, as_pandas
from recsys_dpmcpm.data.tables.options import ReadKeywords, ReadOptions, UpdateOptions
from recsys_dpmcpm.data.tables.reading import read_matrix, read_table
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.dispatch import open_table
from recsys_dpmcpm.io.reading.metadata import add_movielens_metadata
from recsys_dpmcpm.io.reading.movielens import dataset_name, find_data_file
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.typed_formats import read_matrix_market

# The options that apply to only some file formats.
_FORMATS_BY_OPTION = {
    "delimiter": ("text",),
    "encoding": ("text",),
    "quoting": ("text",),
    "sheet": ("workbook",),
}


def read_ratings(path: PathLike | pd.DataFrame, **options: Unpack[ReadKeywords]) -> Ratings:
    """Read ratings, or a log of implicit feedback, from a file or a table.

    The format is inferred from the content. Where that is ambiguous, the error names the option
    that resolves it. What was assumed is logged at INFO level to "recsys_dpmcpm.reading".

    Parameters
    ----------
    path : str, Path or DataFrame
        A file, a MovieLens folder, a zip, or a pandas, polars or Arrow table.
    **options
        `user`, `item`, `rating`, `timestamp`, `title` and `kind` give a column's name, or its
        number from 1. `kinds`, such as {"buy": 5, "view": 1}, selects the event types to keep and
        gives their weights. `missing` names further missing-value markers, such as 0.
        `duplicates` ("first", "last" or "latest") says which rating of a repeated user-item pair
        is kept. `implicit` says whether the data is implicit feedback. `order` lists the levels
        of a text scale, such as "disagree" and "agree", lowest first. docs/reading.md describes
        all the options.

    Returns
    -------
    Ratings

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> from pathlib import Path
    >>> _ = Path("mine.csv").write_text("who,film,stars\\nann,Heat,5\\nbo,Heat,3\\n")
    >>> rd.read_ratings("mine.csv", user="who", item="film")
    <Ratings 'mine': 2 ratings, 2 users, 1 items, 2 levels>
    """
    read_options = ReadOptions.from_dict(options)
    if isinstance(frame := as_pandas(path), pd.DataFrame):
        _warn_ignored_options(read_options, "frame", "The table")
        events, titles = read_table(FrameTable(frame), read_options)
        return from_events(events, titles=titles)
    return read_source(find_data_file(Source.from_path(path)), read_options)


def read_update(path: PathLike, older: Ratings, options: Mapping[str, Any]) -> Ratings:
    """Read a file of newer rows for `older`, by the rules of `Ratings.append`."""
    source = find_data_file(Source.from_path(path))
    return read_source(source, UpdateOptions.for_events(older.events, options))


def _warn_ignored_options(options: ReadOptions, file_format: str, source: str) -> None:
    """Warn of options that do not apply to this file format."""
    ignored = [
        name
        for name, formats in _FORMATS_BY_OPTION.items()
        if getattr(options, name) is not None and file_format not in formats
    ]
    if options.header is False and file_format in ("frame", "parquet", "R"):
        ignored.append("header")
    if ignored:
        warn(
            f"{source}: the option(s) {format_values(ignored)} mean nothing for this kind of table."
        )


def read_source(source: Source, options: ReadOptions) -> Ratings:
    """Read one data file as ratings, with any MovieLens titles and features beside it."""
    file_format = (source.list_parts() or [source])[0].detect_format()
    _warn_ignored_options(options, file_format, str(source))
    if file_format == "matrix market":
        decisions = DecisionLog(str(source), {"form": "matrix market"})
        decisions.add("ids", "a row for each user; both are numbered from 1", is_explicit=False)
        # A "pattern" matrix stores positions without values, so it is implicit feedback.
        matrix, is_pattern = read_matrix_market(source)
        options = replace(options, layout="wide", implicit=is_pattern or options.implicit)
        events, titles = read_matrix(matrix, decisions, options)
        events = events.with_ids(events.users + 1, events.items + 1)
    else:
        events, titles = read_table(open_table(source, options), options)
    ratings = from_events(events, titles=titles, name=dataset_name(source))
    return add_movielens_metadata(ratings, source)
