"""`read_ratings`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import option
from recsys_dpmcpm.data.assemble import Coded, assemble, assemble_matrix, once_each
from recsys_dpmcpm.data.columns import find_chosen, find_columns, find_log_columns, role_of
from recsys_dpmcpm.data.frames import rows_from_frame, rows_from_matrix
from recsys_dpmcpm.data.ids import ids_from_text
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.values import NumberParser, as_markers
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.cells import Columns, names_total
from recsys_dpmcpm.io.reading.header import Outline
from recsys_dpmcpm.io.reading.layout import (
    has_row_ids,
    headerless_roles,
    id_column,
    item_columns,
    outline_ratings,
)
from recsys_dpmcpm.io.reading.listings import with_listings
from recsys_dpmcpm.io.reading.movielens import dataset_name, find_data_file
from recsys_dpmcpm.io.reading.options import ReadOptions
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.table import Table
from recsys_dpmcpm.io.reading.typed import parquet_frame, r_matrix

_ROLES = ("user", "item", "rating", "timestamp")


def read_ratings(path: PathLike | pd.DataFrame, **options: Any) -> Ratings:
    """Read ratings from a file, a MovieLens folder, a zip or a DataFrame.

    The form is told from the content. Where that is ambiguous, the error names the option that
    settles it: `user`, `item`, `rating`, `timestamp` (a column's name, or its number from 1),
    `layout`, `header`, `row_ids`, `delimiter`, `decimal`, `encoding`, `sheet`, `day_first`,
    `missing`, `duplicates`, `leave_out` or `implicit`. docs/data.md describes them.
    """
    settled = ReadOptions.of(options)
    if isinstance(path, pd.DataFrame):
        return _from_typed(path, settled, "The table")
    return read_source(find_data_file(Source.at(path)), settled)


def read_source(source: Source, options: ReadOptions) -> Ratings:
    if source.file_name.endswith((".rda", ".rdata")):
        ratings = Ratings(**vars(rows_from_matrix(r_matrix(source), options.missing, str(source))))
    elif source.kind() == "parquet":
        ratings = _from_typed(parquet_frame(source), options, str(source))
    else:
        table = Table(source, options)
        outline, layout = outline_ratings(table, options)
        ratings = (_read_long if layout == "long" else _read_wide)(table, outline, options)
    implicit = ratings.implicit or bool(options.implicit)
    return replace(with_listings(ratings, source), name=dataset_name(source), implicit=implicit)


def _named_in_matrix(names: list[Any], options: ReadOptions, source: str) -> dict[str, int]:
    """Where the options put the user ids, and the columns that are to be left out."""
    if options.item is not None or options.rating is not None:
        raise InputError("A matrix has no item or rating column to name. Leave those options out.")
    chosen = options.columns("user", "timestamp")
    given = {role: name for role, name in chosen.items() if name is not None}
    left_out = {
        f"left out {name}": find_chosen(names, "option leave_out", name, source)
        for name in as_markers(options.leave_out)
    }
    return find_columns(names, given, (), source) | left_out


def _from_typed(frame: pd.DataFrame, options: ReadOptions, source: str) -> Ratings:
    chosen = options.columns(*_ROLES)
    roles = [role_of(name) for name in frame.columns]
    is_keyed = roles[:1] == ["user"] or role_of(frame.index.name) == "user"
    is_long = any(chosen.values()) or {"item", "rating"} & set(roles) or frame.shape[1] < 5
    if options.layout == "wide" or (
        options.layout is None and (is_keyed or as_markers(options.leave_out)) and not is_long
    ):
        named = _named_in_matrix(list(frame.columns), options, source)
        if options.row_ids or (options.row_ids is None and roles[:1] == ["user"]):
            named.setdefault("user", 0)
        if "user" in named:
            frame = frame.set_axis(frame.iloc[:, named["user"]])
        frame = frame.iloc[:, [at for at in range(frame.shape[1]) if at not in named.values()]]
        return Ratings(**vars(rows_from_matrix(frame, options.missing, source)))
    settled = (options.missing, options.duplicates, options.implicit)
    rows, titles, implicit = rows_from_frame(frame, chosen, *settled, source)
    return Ratings(**vars(rows), titles=titles, implicit=implicit)


def _read_long(table: Table, outline: Outline, options: ReadOptions) -> Ratings:
    chosen = options.columns(*_ROLES, "title")
    if not outline.has_header:
        roles = headerless_roles(outline, options)
        chosen |= {role: chosen[role] or number for role, number in roles.items()}
        if "rating" not in roles and options.rating is None:
            options = replace(options, implicit=True)
    at, implicit = find_log_columns(outline.names, chosen, options.implicit, table.name)
    columns = Columns(
        table, outline, list(at.values()), (at["user"], at["item"]), at.get("timestamp")
    )
    times = columns.times(at["timestamp"], options.day_first) if "timestamp" in at else None
    user, item = columns.ids(at["user"]), columns.ids(at["item"])
    number = NumberParser(options.missing, options.decimal)
    rating = columns.numbers(at["rating"], number) if "rating" in at else once_each(len(columns))
    rows = assemble(
        user, item, rating, times, options.duplicates, table.name, columns.line_of, implicit
    )
    if "title" not in at:
        return Ratings(**vars(rows), implicit=implicit)
    codes, texts = columns.text(at["title"])
    given = np.flatnonzero(np.array([bool(text) for text in texts])[codes])[::-1]
    first = np.full(len(item.values), -1)
    first[item.codes[given]] = codes[given]
    pairs = zip(item.values, first, strict=True)
    return Ratings(
        **vars(rows),
        implicit=implicit,
        titles={name: texts[code] for name, code in pairs if code >= 0},
    )


def _read_wide(table: Table, outline: Outline, options: ReadOptions) -> Ratings:
    number = NumberParser(options.missing, options.decimal)
    named = _named_in_matrix(outline.names, options, table.name)
    row_ids = "user" in named or options.row_ids
    if row_ids is None:
        row_ids = has_row_ids(outline, number)
    if row_ids is None:
        raise DataError(
            f"{table.name}: the first column may be user ids or ratings. Settle it with "
            f"{option('row_ids', 'True or False')[:-1]} or --no-row-ids)."
        )
    if names_total(outline.names[-1]):
        raise DataError(f"{table.name}: the column {outline.names[-1]!r} is no item. Delete it.")
    id_place = named.get("user", id_column(outline))
    columns = Columns(table, outline, range(len(outline.names)))
    names: list[str] = []
    rows, places, values = [], [], []
    for place in item_columns(outline, id_place if row_ids else None):
        if place in named.values():
            continue
        codes, numbers, _ = columns.numbers(place, number)
        rated = np.flatnonzero(~np.isnan(numbers.to_numpy())[codes])
        if not outline.names[place] and len(rated):
            raise DataError(f"{table.name}: column {place + 1} holds ratings but has no name.")
        if outline.names[place]:
            rows.append(rated)
            places.append(np.full(len(rated), len(names)))
            values.append(numbers.to_numpy()[codes[rated]])
            names.append(outline.names[place])
    if not names:
        raise DataError(f"{table.name} holds no ratings.")
    items = ids_from_text(names) if outline.has_header else pd.RangeIndex(len(names))
    users: pd.Index = pd.RangeIndex(len(columns))
    if row_ids:
        codes, distinct, _ = columns.ids(id_place)
        users = distinct[codes]
    order = np.argsort(np.concatenate(rows), kind="stable")
    row, place_of, value = (np.concatenate(part)[order] for part in (rows, places, values))
    codes, distinct = pd.factorize(pd.Index(value))
    if row_ids and outline.has_header and role_of(outline.names[id_place]) == "item":
        users, items, row, place_of = items, users, place_of, row
    cells = assemble_matrix(users, items, row, place_of, Coded(codes, distinct), table.name)
    return Ratings(**vars(cells))
