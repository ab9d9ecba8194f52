"""The one step from a plain table to ratings."""

import shlex
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, option, warn
from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.data.events import Events
from recsys_dpmcpm.data.tables import plausibility
from recsys_dpmcpm.data.tables.assemble import Coded, assemble_matrix
from recsys_dpmcpm.data.tables.frame import FrameTable, as_pandas
from recsys_dpmcpm.data.tables.guessing import plan_matrix, plan_ratings, refuse_long_options
from recsys_dpmcpm.data.tables.interpreting import check_ids, check_points, ids_of, numbers_of
from recsys_dpmcpm.data.tables.long import read_long
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.plain import Cells, Column, Plan, Table
from recsys_dpmcpm.data.tables.record import Record
from recsys_dpmcpm.data.values import NumberParser, as_markers, dotted_thousands
from recsys_dpmcpm.errors import DataError, NoRatingsError

_ZEROS = "If 0 means not rated, say so with missing=0 (--missing 0)."


class Read(NamedTuple):
    events: Events
    titles: dict[Any, str]


def read_table(
    table: Table, options: ReadOptions, plan: Plan | None = None, *, quiet: bool = False
) -> Read:
    """`quiet` is for a caller who has declared the scale, so that a matrix is not doubted."""
    plan, number = plan or plan_ratings(table, options), options.number()
    if plan.layout == "long":
        rows, titles = read_long(table, plan, options, number)
        return _published(Read(rows, titles), table.record, number)
    matrix = _read_wide(table, plan, options, number)
    if not quiet:
        _check_matrix(matrix, table.name, plan, options)
    if not plan.implicit:
        plausibility.warn_of_far_levels(matrix, table.name)
    if "item" in plan.roles:
        codes = (matrix.item_codes, matrix.user_codes, matrix.level_codes)
        matrix = Events(matrix.items, matrix.users, matrix.levels, *codes, implicit=plan.implicit)
    return _published(Read(matrix, {}), table.record, number)


def read_matrix(matrix: Any, record: Record, options: ReadOptions, *, quiet: bool = False) -> Read:
    """A users x items frame, array or SciPy matrix."""
    if hasattr(matrix, "tocoo"):
        return _read_sparse(matrix, record, options, quiet)
    frame = as_pandas(
        np.ma.filled(matrix.astype(float), np.nan) if np.ma.isMaskedArray(matrix) else matrix
    )
    if not isinstance(frame, pd.DataFrame) and np.asarray(frame, object).ndim != 2:
        raise DataError(f"{record.source} must have two dimensions: users x items.")
    table = FrameTable(pd.DataFrame(frame), record.source, keeps_index=True)
    table.record, outline = record, table.outline()
    # pandas and NumPy have an index for ids, so only a name makes one of their columns ids.
    is_keyed = (
        role_of(outline.names[0]) == "user" or outline.names[0].lower() == "id"
        if outline.names
        else False
    )
    is_foreign = frame is not matrix and isinstance(frame, pd.DataFrame)
    if options.row_ids is None and not (is_foreign or (is_keyed and table.row_names is None)):
        options = replace(options, row_ids=False)
    return read_table(table, options, plan_matrix(table, outline, options), quiet=quiet)


def _read_sparse(matrix: Any, record: Record, options: ReadOptions, quiet: bool) -> Read:
    """The stored entries are the ratings."""
    refuse_long_options(options)
    stored, name, number = matrix.tocoo(), record.source, options.number()
    users, items = (pd.RangeIndex(size) for size in stored.shape)
    if pd.Index(stored.row.astype(np.int64) * len(items) + stored.col).has_duplicates:
        raise DataError(f"{name} stores a cell twice. Use from_frame to settle repeats.")
    codes, cells = pd.factorize(stored.data, use_na_sentinel=False)
    column = Column(
        codes, cells, False, lambda at: f"{name}, row {stored.row[at]}, column {stored.col[at]}"
    )
    blocks = [Cells(stored.row, stored.col, column)]
    rows = _matrix_of(users, items, blocks, number, name, bool(options.implicit))
    if not options.implicit:
        plausibility.warn_of_far_levels(rows, name)
    if 0 in rows.levels and not quiet:
        warn(f"{name} stores {int((rows.values == 0).sum()):,} zero(s) as ratings. {_ZEROS}")
    return _published(Read(rows, {}), record, number)


def _published(found: Read, record: Record, number: NumberParser) -> Read:
    if markers := sorted(number.gaps - {""}):
        record.decide("missing", listed(markers))
    if (
        not found.events.implicit
        and (marker := plausibility.likely_marker(found.events)) is not None
    ):
        hint = f"{marker:g} is a rating (if it means not rated, give --missing={marker:g})"
        record.decide("scale", hint, is_plain=False)
    record.publish()
    return found


def _read_wide(table: Table, plan: Plan, options: ReadOptions, number: NumberParser) -> Events:
    names = plan.outline.names
    body = table.body(plan.outline, range(len(names)))
    if not len(body) or not plan.items:
        raise NoRatingsError(f"{table.name} holds no ratings.")
    users = pd.RangeIndex(len(body)) if table.row_names is None else table.row_names
    check_ids(users, lambda row: f"{table.name}, {body.row_name(row)}")
    has_id, markers = np.ones(len(body), bool), options.id_markers(with_numbers=False)
    for place in plan.roles.values():
        codes, ids, _ = ids_of(body.take(place), allow_gaps=bool(markers), markers=markers)
        users, has_id = ids[codes[codes >= 0]], codes >= 0
    if not has_id.any():
        raise NoRatingsError(f"{table.name} holds no ratings, as no row has an id.")
    for place in (place for place in plan.items if not names[place]):
        if numbers_of(body.take(place), number).values.notna().any():
            raise DataError(f"{table.name}: column {place + 1} holds ratings but has no name.")
    places = [place for place in plan.items if names[place]]
    items = table.labels(plan.outline, places)
    check_ids(items, lambda at: f"{table.name}, column {places[at] + 1}")
    blocks = body.blocks(places)
    if not has_id.all():
        first = body.row_name(int(has_id.argmin()))
        warn(f"{table.name}: skipped {(~has_id).sum():,} row(s) with no id, the first at {first}.")
        blocks = [_of_rows(block, has_id) for block in blocks]
    if blocks and blocks[0].column.is_text and _may_mark_thousands(blocks, plan.implicit):
        for block in blocks:
            check_points(block.column, options, plan.implicit)
    # A survey's last row may be totals, with that word in a column that is otherwise left out.
    label = (
        users[-1]
        if 0 in (*places, *plan.roles.values()) or not names[0]
        else body.series(0).iloc[-1]
    )
    return _matrix_of(users, items, blocks, number, table.name, plan.implicit, label)


def _of_rows(block: Cells, is_kept: Array) -> Cells:
    """The cells of the kept rows, which are numbered anew."""
    kept, column = np.flatnonzero(is_kept[block.rows]), block.column
    codes, used = pd.factorize(column.codes[kept])
    cells = [column.cells[code] for code in used] if column.is_text else column.cells[used]
    remaining = Column(codes, cells, column.is_text, lambda at: column.where(int(kept[at])))
    return Cells((is_kept.cumsum() - 1)[block.rows[kept]], block.positions[kept], remaining)


def _may_mark_thousands(blocks: list[Cells], are_counts: bool) -> bool:
    """One plain fraction anywhere in the matrix shows that its points are decimal."""
    cells = {cell for block in blocks for cell in block.column.cells}
    return dotted_thousands(cells, are_counts) is not None


def _matrix_of(
    users: pd.Index,
    items: pd.Index,
    blocks: list[Cells],
    number: NumberParser,
    name: str,
    implicit: bool,
    last_label: Any = None,
) -> Events:
    parts = []
    for rows, positions, column in blocks:
        codes, numbers, _ = numbers_of(column, number)
        is_rated = numbers.notna()[codes]
        parts.append((rows[is_rated], positions[is_rated], numbers.to_numpy()[codes[is_rated]]))
    rows, positions, values = map(np.concatenate, zip(*parts, strict=True))
    if len(blocks) > 1:  # by user, as a frame's cells come
        order = rows.argsort(kind="stable")
        rows, positions, values = rows[order], positions[order], values[order]
    if plausibility.names_total(last_label) or plausibility.names_total(items[-1]):
        grid = np.full((len(users), len(items)), np.nan)
        grid[rows, positions] = values
        if plausibility.names_total(last_label) and plausibility.are_totals(grid[-1], grid[:-1].T):
            raise DataError(f"{name} ends with a row of totals. Delete that row.")
        if plausibility.names_total(items[-1]) and plausibility.are_totals(
            grid[:, -1], grid[:, :-1]
        ):
            raise DataError(
                f"{name}: the column {items[-1]!r} is no item. {_passing_over(items[-1:])}."
            )
    codes, distinct = pd.factorize(values)
    return assemble_matrix(
        users, items, rows, positions, Coded(codes, pd.Index(distinct)), name, implicit
    )


def _passing_over(columns: Iterable[Any]) -> str:
    names = shlex.quote(",".join(map(str, columns)))
    return f"To pass over what is no item, give leave_out=[...] (--leave-out-column {names})"


def _check_matrix(matrix: Events, name: str, plan: Plan, options: ReadOptions) -> None:
    if plan.implicit:
        return
    if plausibility.is_filled_with_zeros(matrix) and not as_markers(options.order):
        warn(f"{name} has no gap, and its commonest rating is 0. {_ZEROS}")
    if len(foreign := plausibility.foreign_columns(matrix)):
        foreign = (
            foreign if plan.outline.has_header else [str(plan.items[at] + 1) for at in foreign]
        )
        complaint = (
            f"{name}: the column(s) {listed(foreign)} look like facts about the users, not "
            f"ratings. {_passing_over(foreign)}"
        )
        if options.layout != "wide":
            raise DataError(f"{complaint}, or keep them with {option('layout', 'wide')}.")
        warn(f"{complaint}. They were kept.")
