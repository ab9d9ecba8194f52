"""`read_ratings`."""

import shlex
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import listed, option, warn
from recsys_dpmcpm.data.assemble import Coded, assemble, assemble_matrix, once_each
from recsys_dpmcpm.data.columns import (
    role_of,
    steady_titles,
)
from recsys_dpmcpm.data.frames import as_pandas, rows_from_frame, rows_from_matrix
from recsys_dpmcpm.data.ids import ids_from_text
from recsys_dpmcpm.data.plausibility import foreign_columns, likely_marker
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.rows import Rows
from recsys_dpmcpm.data.values import NumberParser, as_markers
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.cells import Columns, names_total
from recsys_dpmcpm.io.reading.guessing import Plan, named_in_matrix, plan_ratings
from recsys_dpmcpm.io.reading.listings import with_listings
from recsys_dpmcpm.io.reading.movielens import dataset_name, find_data_file
from recsys_dpmcpm.io.reading.options import ReadOptions
from recsys_dpmcpm.io.reading.record import Record
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.table import Table
from recsys_dpmcpm.io.reading.typed import matrix_market, parquet_frame, r_matrix

_ROLES = ("user", "item", "rating", "timestamp")


def read_ratings(path: PathLike | pd.DataFrame, **options: Any) -> Ratings:
    """Read ratings from a file, a MovieLens folder, a zip, or a pandas, polars or Arrow table.

    The form is told from the content. Where that is ambiguous, the error names the option that
    settles it: `user`, `item`, `rating`, `timestamp` (a column's name, or its number from 1),
    `layout`, `header`, `row_ids`, `delimiter`, `quoting`, `decimal`, `encoding`, `sheet`,
    `day_first`, `missing`, `order`, `duplicates`, `leave_out` or `implicit`. docs/reference.md
    describes them. What was assumed is logged at INFO level to "recsys_dpmcpm.reading".
    """
    settled = ReadOptions.of(options)
    if isinstance(frame := as_pandas(path), pd.DataFrame):
        return _from_typed(frame, settled, "The table")
    return read_source(find_data_file(Source.at(path)), settled)


def read_source(source: Source, options: ReadOptions) -> Ratings:
    record, number = Record(str(source)), options.number()
    if source.file_name.endswith((".rda", ".rdata")):
        ratings = Ratings(**vars(rows_from_matrix(r_matrix(source), number, str(source))))
    elif (kind := source.kind()) == "matrix market":
        matrix, is_pattern = matrix_market(source)
        cells = rows_from_matrix(matrix, number, str(source))
        ids = {"users": cells.users + 1, "items": cells.items + 1}
        ratings = Ratings(**vars(cells) | ids, implicit=is_pattern)
        record.decide("form", kind)
        record.decide(
            "layout", "a matrix with a row for each user, numbered from 1", is_plain=False
        )
    elif kind == "parquet":
        ratings = _from_typed(parquet_frame(source), options, str(source))
        record.decide("form", kind)
    else:
        table = Table(source, options)
        plan, record = plan_ratings(table, options), table.record
        ratings = (_read_long if plan.layout == "long" else _read_wide)(
            table, plan, options, number
        )
    implicit = ratings.implicit or bool(options.implicit)
    if markers := sorted(number.gaps - {""}):
        record.decide("missing", listed(markers))
    if not implicit and (marker := likely_marker(ratings)) is not None:
        hint = f"{marker:g} is a rating (if it means not rated, give --missing={marker:g})"
        record.decide("scale", hint, is_plain=False)
    record.publish()
    return replace(with_listings(ratings, source), name=dataset_name(source), implicit=implicit)


def _from_typed(frame: pd.DataFrame, options: ReadOptions, source: str) -> Ratings:
    chosen = options.columns(*_ROLES)
    roles = [role_of(name) for name in frame.columns]
    is_keyed = roles[:1] == ["user"] or role_of(frame.index.name) == "user"
    is_long = any(chosen.values()) or {"item", "rating"} & set(roles) or frame.shape[1] < 5
    if options.layout == "wide" or (
        options.layout is None and (is_keyed or as_markers(options.leave_out)) and not is_long
    ):
        named = named_in_matrix(list(frame.columns), options, source)
        if options.row_ids or (options.row_ids is None and roles[:1] == ["user"]):
            named.setdefault("user", 0)
        if "user" in named:
            frame = frame.set_axis(frame.iloc[:, named["user"]])
        frame = frame.iloc[:, [at for at in range(frame.shape[1]) if at not in named.values()]]
        return Ratings(**vars(rows_from_matrix(frame, options.number(), source)))
    settled = (options.number(), options.duplicates, options.implicit)
    rows, titles, implicit = rows_from_frame(frame, chosen, *settled, source)
    return Ratings(**vars(rows), titles=titles, implicit=implicit)


def _read_long(table: Table, plan: Plan, options: ReadOptions, number: NumberParser) -> Ratings:
    at = plan.roles
    columns = Columns(
        table, plan.outline, list(at.values()), (at["user"], at["item"]), at.get("timestamp")
    )
    times = columns.times(at["timestamp"], options.day_first) if "timestamp" in at else None
    user, item = columns.ids(at["user"]), columns.ids(at["item"])
    rating = columns.numbers(at["rating"], number) if "rating" in at else once_each(len(columns))
    rows = assemble(
        user, item, rating, times, options.duplicates, table.name, columns.line_of, plan.implicit
    )
    if len(rows) < len(columns):
        table.record.decide(
            "not kept",
            f"{len(columns) - len(rows):,} row(s) that repeat another or lack a rating",
            is_plain=False,
        )
    titles = {}
    if "title" in at:
        codes, texts = columns.text(at["title"])
        is_given = np.array([bool(text) for text in texts])[codes]
        named = steady_titles(item.codes[is_given], codes[is_given])
        titles = {
            name: texts[code] for name, code in zip(item.values[named.index], named, strict=True)
        }
    return Ratings(**vars(rows), implicit=plan.implicit, titles=titles)


def _read_wide(table: Table, plan: Plan, options: ReadOptions, number: NumberParser) -> Ratings:
    outline = plan.outline
    columns = Columns(table, outline, range(len(outline.names)))
    if 0 not in (*plan.items, *plan.roles.values()) and len(columns):
        codes, texts = columns.text(0)
        if names_total(texts[codes[-1]]):
            raise DataError(f"{table.name} ends with a row of totals. Delete that row.")
    names: list[str] = []
    rows, places, values = [], [], []
    for place in plan.items:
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
    users: pd.Index = pd.RangeIndex(len(columns))
    for place in plan.roles.values():
        codes, distinct, _ = columns.ids(place)
        users = distinct[codes]
    order = np.argsort(np.concatenate(rows), kind="stable")
    row, place_of, value = (np.concatenate(part)[order] for part in (rows, places, values))
    codes, distinct = pd.factorize(pd.Index(value))
    if not plan.implicit:
        _check_columns(
            Rows(users, pd.Index(names), np.asarray(distinct), row, place_of, codes), table, options
        )
    items = ids_from_text(names) if outline.has_header else pd.RangeIndex(len(names))
    if "item" in plan.roles:
        users, items, row, place_of = items, users, place_of, row
    cells = assemble_matrix(users, items, row, place_of, Coded(codes, distinct), table.name)
    return Ratings(**vars(cells))


def _check_columns(matrix: Rows, table: Table, options: ReadOptions) -> None:
    if not len(foreign := foreign_columns(matrix)):
        return
    complaint = (
        f"{table.name}: the column(s) {listed(foreign)} look like facts about the users, not "
        "ratings. Pass over each with leave_out=[...] "
        f"(--leave-out-column {shlex.quote(foreign[0])})"
    )
    if options.layout != "wide":
        raise DataError(f"{complaint}, or keep them with {option('layout', 'wide')}.")
    warn(f"{complaint}. They were kept.")
