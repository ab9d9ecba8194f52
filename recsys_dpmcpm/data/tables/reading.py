"""Read a `Table`, a dense matrix or a sparse matrix as rating events."""

import shlex
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_option, format_values, warn
from recsys_dpmcpm.data.columns import infer_role
from recsys_dpmcpm.data.events import Events
from recsys_dpmcpm.data.tables import sanity_checks
from recsys_dpmcpm.data.tables.assemble import EncodedColumn, assemble_matrix
from recsys_dpmcpm.data.tables.base import CellBlock, RawColumn, Table, TableSpec
from recsys_dpmcpm.data.tables.convert import (
    check_decimal_separator,
    check_ids,
    parse_id_column,
    parse_number_column,
)
from recsys_dpmcpm.data.tables.decisions import DecisionLog
from recsys_dpmcpm.data.tables.frame import FrameTable, as_pandas
from recsys_dpmcpm.data.tables.infer import (
    infer_matrix_spec,
    infer_ratings_spec,
    reject_long_options,
)
from recsys_dpmcpm.data.tables.long import read_long
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.values import NumberParser, as_list, find_ambiguous_thousands
from recsys_dpmcpm.errors import DataError, NoRatingsError

_ZERO_HINT = "If 0 means not rated, say so with missing=0 (--missing 0)."


class ReadResult(NamedTuple):
    """The events that were read, and the titles of their items."""

    events: Events
    titles: dict[Any, str]


def read_table(
    table: Table, options: ReadOptions, spec: TableSpec | None = None, *, quiet: bool = False
) -> ReadResult:
    """Read a table as events, inferring its `spec` if none is given.

    `quiet` skips a matrix's sanity checks, for a caller that has declared the rating scale.
    """
    spec = spec or infer_ratings_spec(table, options)
    parser = options.number_parser()
    if spec.layout == "long":
        events, titles = read_long(table, spec, options, parser)
        return _finish(ReadResult(events, titles), table.decisions, parser)
    matrix = _read_wide(table, spec, options, parser)
    if not quiet:
        _check_matrix(matrix, table.name, spec, options)
    if not spec.implicit:
        sanity_checks.warn_outlier_levels(matrix, table.name)
    if "item" in spec.roles:
        codes = (matrix.item_codes, matrix.user_codes, matrix.level_codes)
        matrix = Events(matrix.items, matrix.users, matrix.levels, *codes, implicit=spec.implicit)
    return _finish(ReadResult(matrix, {}), table.decisions, parser)


def read_matrix(
    matrix: Any, decisions: DecisionLog, options: ReadOptions, *, quiet: bool = False
) -> ReadResult:
    """Read a users x items DataFrame, array or SciPy sparse matrix as events."""
    if hasattr(matrix, "tocoo"):
        return _read_sparse(matrix, decisions, options, quiet)
    frame = as_pandas(
        np.ma.filled(matrix.astype(float), np.nan) if np.ma.isMaskedArray(matrix) else matrix
    )
    if not isinstance(frame, pd.DataFrame) and np.asarray(frame, object).ndim != 2:
        raise DataError(f"{decisions.source} must have two dimensions: users x items.")
    table = FrameTable(pd.DataFrame(frame), decisions.source, keep_index=True)
    schema = table.sniff_schema()
    table.decisions = decisions
    # pandas and NumPy have an index for ids, so only a name makes one of their columns ids.
    has_id_column = bool(schema.names) and (
        infer_role(schema.names[0]) == "user" or schema.names[0].lower() == "id"
    )
    is_polars_or_arrow = frame is not matrix and isinstance(frame, pd.DataFrame)
    if options.row_ids is None and not (
        is_polars_or_arrow or (has_id_column and table.row_names is None)
    ):
        options = replace(options, row_ids=False)
    return read_table(table, options, infer_matrix_spec(table, schema, options), quiet=quiet)


def _read_sparse(
    matrix: Any, decisions: DecisionLog, options: ReadOptions, quiet: bool
) -> ReadResult:
    """Read a SciPy sparse matrix, whose stored entries are the ratings."""
    reject_long_options(options)
    coo = matrix.tocoo()
    name = decisions.source
    parser = options.number_parser()
    users, items = (pd.RangeIndex(size) for size in coo.shape)
    if pd.Index(coo.row.astype(np.int64) * len(items) + coo.col).has_duplicates:
        raise DataError(f"{name} stores a cell twice. Use from_frame to settle repeats.")
    codes, uniques = pd.factorize(coo.data, use_na_sentinel=False)
    column = RawColumn(
        codes,
        uniques,
        False,
        lambda entry: f"{name}, row {coo.row[entry]}, column {coo.col[entry]}",
    )
    blocks = [CellBlock(coo.row, coo.col, column)]
    events = _assemble_blocks(users, items, blocks, parser, name, bool(options.implicit))
    if not options.implicit:
        sanity_checks.warn_outlier_levels(events, name)
    if 0 in events.levels and not quiet:
        warn(f"{name} stores {int((events.values == 0).sum()):,} zero(s) as ratings. {_ZERO_HINT}")
    return _finish(ReadResult(events, {}), decisions, parser)


def _finish(result: ReadResult, decisions: DecisionLog, parser: NumberParser) -> ReadResult:
    """Record the missing-value markers and any suspicious level, then emit the decision log."""
    if markers := sorted(parser.seen_markers - {""}):
        decisions.add("missing", format_values(markers))
    marker = (
        None if result.events.implicit else sanity_checks.find_likely_missing_code(result.events)
    )
    if marker is not None:
        hint = f"{marker:g} is a rating (if it means not rated, give --missing={marker:g})"
        decisions.add("scale", hint, is_explicit=False)
    decisions.emit()
    return result


def _read_wide(table: Table, spec: TableSpec, options: ReadOptions, parser: NumberParser) -> Events:
    """Read a table with the wide layout, taking its rows for users."""
    names = spec.schema.names
    body = table.read_body(spec.schema, range(len(names)))
    if not len(body) or not spec.items:
        raise NoRatingsError(f"{table.name} holds no ratings.")
    users = pd.RangeIndex(len(body)) if table.row_names is None else table.row_names
    check_ids(users, lambda row: f"{table.name}, {body.describe_row(row)}")
    has_id = np.ones(len(body), bool)
    markers = options.id_markers(with_numbers=False)
    for index in spec.roles.values():
        codes, ids, _ = parse_id_column(
            body.take(index), allow_missing=bool(markers), markers=markers
        )
        users, has_id = ids[codes[codes >= 0]], codes >= 0
    if not has_id.any():
        raise NoRatingsError(f"{table.name} holds no ratings, as no row has an id.")
    for index in (index for index in spec.items if not names[index]):
        if parse_number_column(body.take(index), parser).values.notna().any():
            raise DataError(f"{table.name}: column {index + 1} holds ratings but has no name.")
    indices = [index for index in spec.items if names[index]]
    items = table.column_ids(spec.schema, indices)
    check_ids(items, lambda position: f"{table.name}, column {indices[position] + 1}")
    blocks = body.take_blocks(indices)
    if not has_id.all():
        first_skipped = body.describe_row(int(has_id.argmin()))
        warn(
            f"{table.name}: skipped {(~has_id).sum():,} row(s) with no id, the first at "
            f"{first_skipped}."
        )
        blocks = [_filter_rows(block, has_id) for block in blocks]
    if blocks and blocks[0].column.is_text and _has_ambiguous_thousands(blocks, spec.implicit):
        for block in blocks:
            check_decimal_separator(block.column, options, spec.implicit)
    # A survey's last row may be totals, with that word in a column that is otherwise left out.
    is_first_column_excluded = names[0] and 0 not in (*indices, *spec.roles.values())
    last_label = body.take_series(0).iloc[-1] if is_first_column_excluded else users[-1]
    return _assemble_blocks(users, items, blocks, parser, table.name, spec.implicit, last_label)


def _filter_rows(block: CellBlock, is_kept: Array) -> CellBlock:
    """Return the cells of the kept rows, with those rows renumbered from 0."""
    kept, column = np.flatnonzero(is_kept[block.rows]), block.column
    codes, used = pd.factorize(column.codes[kept])
    uniques = [column.uniques[code] for code in used] if column.is_text else column.uniques[used]
    remaining = RawColumn(
        codes, uniques, column.is_text, lambda entry: column.locate_row(int(kept[entry]))
    )
    return CellBlock((is_kept.cumsum() - 1)[block.rows[kept]], block.positions[kept], remaining)


def _has_ambiguous_thousands(blocks: list[CellBlock], are_counts: bool) -> bool:
    """Return whether points may separate thousands. One clear fraction anywhere rules it out."""
    cells = {cell for block in blocks for cell in block.column.uniques}
    return find_ambiguous_thousands(cells, are_counts) is not None


def _assemble_blocks(
    users: pd.Index,
    items: pd.Index,
    blocks: list[CellBlock],
    parser: NumberParser,
    name: str,
    implicit: bool,
    last_label: Any = None,
) -> Events:
    """Parse a matrix's cells and build its events. Reject a last row or column of totals."""
    triplets = []
    for rows, positions, column in blocks:
        codes, numbers, _ = parse_number_column(column, parser)
        is_rated = numbers.notna()[codes]
        triplets.append((rows[is_rated], positions[is_rated], numbers.to_numpy()[codes[is_rated]]))
    rows, positions, values = map(np.concatenate, zip(*triplets, strict=True))
    if len(blocks) > 1:  # by user, as a frame's cells come
        order = rows.argsort(kind="stable")
        rows, positions, values = rows[order], positions[order], values[order]
    if sanity_checks.is_total_label(last_label) or sanity_checks.is_total_label(items[-1]):
        dense = np.full((len(users), len(items)), np.nan)
        dense[rows, positions] = values
        if sanity_checks.is_total_label(last_label) and sanity_checks.are_totals(
            dense[-1], dense[:-1].T
        ):
            raise DataError(f"{name} ends with a row of totals. Delete that row.")
        if sanity_checks.is_total_label(items[-1]) and sanity_checks.are_totals(
            dense[:, -1], dense[:, :-1]
        ):
            raise DataError(
                f"{name}: the column {items[-1]!r} is no item. {_leave_out_hint(items[-1:])}."
            )
    codes, uniques = pd.factorize(values)
    return assemble_matrix(
        users, items, rows, positions, EncodedColumn(codes, pd.Index(uniques)), name, implicit
    )


def _leave_out_hint(columns: Iterable[Any]) -> str:
    names = shlex.quote(",".join(map(str, columns)))
    return f"To pass over what is no item, give leave_out=[...] (--leave-out-column {names})"


def _check_matrix(matrix: Events, name: str, spec: TableSpec, options: ReadOptions) -> None:
    """Check a ratings matrix for zeros that mean "not rated", and for columns of covariates."""
    if spec.implicit:
        return
    if sanity_checks.is_filled_with_zeros(matrix) and not as_list(options.order):
        warn(f"{name} has no missing value, and its commonest rating is 0. {_ZERO_HINT}")
    covariates = sanity_checks.find_covariate_columns(matrix)
    if len(covariates):
        if not spec.schema.has_header:
            covariates = [str(spec.items[index] + 1) for index in covariates]
        message = (
            f"{name}: the column(s) {format_values(covariates)} look like covariates of the "
            f"users, not ratings. {_leave_out_hint(covariates)}"
        )
        if options.layout != "wide":
            raise DataError(f"{message}, or keep them with {format_option('layout', 'wide')}.")
        warn(f"{message}. They were kept.")
