"""Infer a table's header, its layout (long or wide) and a matrix's columns from its first rows."""

import math
from collections.abc import Sequence

from recsys_dpmcpm.checks import format_option, format_values
from recsys_dpmcpm.data.columns import (
    MAX_SCALE_LEVELS,
    find_columns,
    infer_id_column,
    infer_role,
    resolve_excluded_columns,
)
from recsys_dpmcpm.data.tables.base import HeaderSniffer, Schema, Table, TableSpec
from recsys_dpmcpm.data.tables.headerless import find_data_columns, sniff_long_header
from recsys_dpmcpm.data.tables.long_roles import infer_long_spec
from recsys_dpmcpm.data.tables.options import ROLES, ReadOptions
from recsys_dpmcpm.data.tables.surveys import find_metadata_columns
from recsys_dpmcpm.data.values import (
    BOOLEAN_TEXTS,
    TIME_PATTERN,
    NumberParser,
    as_list,
    is_numeric,
)
from recsys_dpmcpm.errors import DataError, InputError, NoRatingsError

_INDEX_NAMES = ("id", "index", "name", "unnamed: 0")


def _is_long_header(cells: list[str]) -> bool:
    """Return whether the cells name at least two of the user, item and rating columns."""
    return len({infer_role(cell) for cell in cells} & {"user", "item", "rating"}) > 1


def infer_ratings_spec(table: Table, options: ReadOptions) -> TableSpec:
    """Infer how to read a table of ratings: its schema, its layout and its columns' roles."""
    schema = _sniff_schema(table, options)
    if _is_long(table, schema, options):
        return infer_long_spec(table, schema, options)
    return infer_matrix_spec(table, schema, options)


def _sniff_schema(table: Table, options: ReadOptions) -> Schema:
    """Sniff the schema, with the header heuristics for a table of ratings."""
    parser = options.number_parser()
    requested = [str(name) for name in options.columns(*ROLES).values() if name]
    requested_names = {name.casefold() for name in requested if not name.isdecimal()}

    def is_known_header(cells: list[str]) -> bool:
        if requested_names:
            return requested_names <= {cell.casefold() for cell in cells}
        return options.layout != "wide" and _is_long_header(cells)

    def looks_like_header(first_row: list[str], rows_below: list[list[str]]) -> bool:
        """Return whether the first row is a header, by the first heuristic that applies."""
        if _options_imply_long(options) and not requested_names:
            if (verdict := sniff_long_header(first_row, rows_below, options)) is not None:
                return verdict
            if len(first_row) > 2 and len(rows_below) > 1:
                raise DataError(
                    f"{table.name}: cannot tell whether the first row is a header. Settle it with "
                    "header=True or False (--header or --no-header)."
                )
        if as_list(options.order) and len(first_row) > 3:
            return not any(parser.accepts(cell, strict=True) for cell in first_row)
        is_unique = len(set(first_row)) == len(first_row)
        has_unnamed_index = not first_row[0] and all(first_row[1:]) and is_unique
        if requested_names or has_unnamed_index:
            return True
        if (
            any(map(infer_role, [first_row[0], first_row[-1]]))
            or first_row[0].casefold() in _INDEX_NAMES
        ):
            return True
        if not all(map(parser.accepts, first_row[2:])) and not any(map(is_numeric, first_row[2:])):
            return len(first_row) > 4 or not any(map(is_numeric, first_row[:2]))
        if len(first_row) > 4 or options.layout == "wide":
            return _is_item_id_row(first_row, rows_below, parser, table.name)
        return False

    return table.sniff_schema(options.header, HeaderSniffer(is_known_header, looks_like_header))


def _options_imply_long(options: ReadOptions) -> bool:
    has_column_options = options.item or options.rating or options.title or options.has_kinds
    return options.layout == "long" or (options.layout is None and bool(has_column_options))


def _is_long(table: Table, schema: Schema, options: ReadOptions) -> bool:
    """Return True for a long table and False for a matrix. Raise if the layout is ambiguous."""
    parser = options.number_parser()
    has_column_options = any(options.columns("user", "item", "rating").values())
    is_matrix_like = as_list(options.leave_out) or find_metadata_columns(schema.names)
    if options.layout or _options_imply_long(options):
        return options.layout != "wide"
    if schema.has_header and _is_long_header(schema.names):
        return True
    if is_matrix_like:
        return False
    roles = {infer_role(name) for name in schema.names}
    is_short_log = options.implicit and len(schema.names) < 5 and not _is_binary_matrix(schema)
    if has_column_options or is_short_log or {"user", "count"} <= roles:
        return True
    if not schema.has_header and _has_default_column_order(schema, parser):
        return True
    has_text_levels = as_list(options.order) and schema.has_header
    if _is_matrix(schema, parser) or has_text_levels or table.decisions.decided.get("form") == "R":
        if _starts_with_id_pairs(schema):
            raise DataError(
                f"{table.name}: the first two columns repeat like ids, so this may be a log and "
                "not a matrix. Name its columns with user=, item= and rating= (--user-column 1 "
                f"--item-column 2 --rating-column N), or give {format_option('layout', 'wide')}."
            )
        return False
    n_id_columns = sum(name.lower().endswith("id") for name in schema.names)
    if "user" in roles and n_id_columns == len(schema.names) == 2:
        return True
    if len(schema.names) < 3:
        raise DataError(
            f"{table.name} has {len(schema.names)} column(s), but ratings need three: user, item "
            f"and rating. If {table.delimiter!r} is not its delimiter, give "
            f"{format_option('delimiter')}. If it is a log of users and items alone, say so with "
            "implicit=True (--implicit)."
        )
    first_row = schema.names if schema.has_header else schema.sample[0]
    raise DataError(
        f"{table.name}: cannot tell what the columns {format_values(first_row)} hold. Name them "
        "with user=, item= and rating= (--user-column, --item-column, --rating-column; a number "
        f"counts from 1), or give {format_option('layout', 'wide')} for a users x items matrix"
        + (
            f", with {format_option('order')} for answers in words."
            if _has_text_cells(schema)
            else "."
        )
        + " For a log of plays, clicks or purchases, also give implicit=True (--implicit). For "
        f"lines of a user and their items, give {format_option('layout', 'lists')}."
    )


def _is_binary_matrix(schema: Schema) -> bool:
    """Return whether the table has a header, row ids, and otherwise only zeros and ones."""
    cells = {cell.casefold() for row in schema.sample for cell in row[1:]}
    _, evidence = infer_id_column(schema.names, schema.sample)
    has_row_ids = evidence and len(set(schema.column(0))) == len(schema.sample)
    return bool(
        schema.has_header
        and len(schema.names) > 2
        and has_row_ids
        and cells <= {"", *BOOLEAN_TEXTS}
    )


def _has_text_cells(schema: Schema) -> bool:
    return not all(NumberParser().accepts(cell) for row in schema.sample for cell in row[1:])


def _starts_with_id_pairs(schema: Schema) -> bool:
    """Return whether the first two columns look like user and item ids.

    Users repeat but no pair does, whereas two columns of ratings would repeat a pair by chance.
    """
    pairs = [tuple(row[:2]) for row in schema.sample]
    if len(schema.names) > 10 or len(pairs) < 5 or len(set(pairs)) < len(pairs):
        return False
    if not all(
        cell.isascii() and cell.isdecimal() and len(cell) < 20 for pair in pairs for cell in pair
    ):
        return False
    users = [int(user) for user, _ in pairs]
    other_values = {cell for row in schema.sample for cell in row[2:]}
    return len(set(users)) < len(users) and (
        users == sorted(users) or len(pairs) > len(other_values) ** 2
    )


def reject_long_options(options: ReadOptions) -> None:
    """Raise InputError if an option that only applies to long tables was given for a matrix."""
    if options.item is not None or options.rating is not None:
        raise InputError("A matrix has no item or rating column to name. Leave those options out.")
    if options.has_kinds or options.title is not None:
        raise InputError(
            "kind, kinds and title are for a table with one event or rating in each row, and this "
            "is read as a matrix. Leave those options out."
        )


def find_non_item_columns(
    table: Table, schema: Schema, options: ReadOptions
) -> tuple[int | None, set[int]]:
    """Return the id column and all non-item columns of a table with one row for each person.

    The id column is None unless the options or a survey tool's column names identify it.
    """
    reject_long_options(options)
    requested = {role: name for role, name in options.columns("user", "timestamp").items() if name}
    role_columns = find_columns(schema.names, requested, (), table.name)
    user_excluded = resolve_excluded_columns(schema.names, as_list(options.leave_out), table.name)
    metadata = find_metadata_columns(schema.names)
    if metadata:
        table.decisions.add(
            "not answers",
            format_values(schema.names[index] for index in metadata),
            is_explicit=False,
        )
    position, evidence = (
        infer_id_column(*_select_columns(schema, metadata)) if metadata else (0, None)
    )
    id_index = role_columns.get("user", metadata[position] if evidence == "name" else None)
    return id_index, {*role_columns.values(), *user_excluded, *metadata}


def _select_columns(schema: Schema, indices: Sequence[int]) -> tuple[list[str], list[list[str]]]:
    """Return the names and the sample rows of the columns at `indices`."""
    names = [schema.names[index] for index in indices]
    rows = [[row[index] for index in indices] for row in schema.sample]
    return names, rows


def infer_row_ids(
    table: Table, schema: Schema, indices: list[int], options: ReadOptions
) -> tuple[int | None, str | None]:
    """Return which of the columns at `indices` holds the row ids, if any, and the evidence."""
    position, evidence = infer_id_column(*_select_columns(schema, indices))
    if options.row_ids is not None:
        return (indices[position], "name") if options.row_ids else (None, None)
    name, cells = schema.names[indices[position]], schema.column(indices[position])
    # Numbers that R or a filter left in the index give way to a column of ids.
    is_id = name.casefold().endswith("id") and len(set(cells)) == len(cells)
    is_indexed = table.row_names is not None and not (
        infer_role(name) == "user" or (is_id and table.has_row_numbers)
    )
    return (None, None) if evidence is None or is_indexed else (indices[position], evidence)


def infer_matrix_spec(table: Table, schema: Schema, options: ReadOptions) -> TableSpec:
    """Infer a matrix's id column and item columns, and whether its rows are users or items."""
    id_index, excluded = find_non_item_columns(table, schema, options)
    candidates = [index for index in range(len(schema.names)) if index not in excluded]
    if not candidates:
        raise NoRatingsError(f"{table.name} holds no ratings.")
    if id_index is None:
        id_index, evidence = infer_row_ids(table, schema, candidates, options)
        if evidence == "unique":
            raise DataError(
                f"{table.name}: the first column may be user ids or ratings. Settle it with "
                f"{format_option('row_ids', 'True or False')[:-1]} or --no-row-ids)."
            )
    # pandas and R put unnamed row numbers first.
    has_row_numbers = id_index is not None and not schema.names[0]
    items = [
        index for index in candidates if index != id_index and not (index == 0 and has_row_numbers)
    ]
    role = None if id_index is None else infer_role(schema.names[id_index])
    row_role = "item" if role == "item" else "user"
    if id_index is not None:
        id_description = f"named in {schema.describe_column(id_index)}"
    elif table.row_names is not None:
        id_description = "named by the rows' own names"
    else:
        id_description = "numbered from 0"
    is_explicit = options.layout == "wide" or bool(role)
    table.decisions.add(
        "layout",
        f"a matrix with a row for each {row_role}, {id_description}",
        is_explicit=is_explicit,
    )
    if skipped := sorted(excluded - {id_index}):
        table.decisions.add(
            "left out", ", ".join(schema.describe_column(index) for index in skipped)
        )
    roles = {} if id_index is None else {row_role: id_index}
    return TableSpec(schema, "wide", roles, items, bool(options.implicit))


def _is_item_id_row(
    first_row: list[str], rows_below: list[list[str]], parser: NumberParser, name: str
) -> bool:
    """Return whether a matrix's first row holds item ids rather than one user's ratings."""
    ids = first_row[1:]
    if not all(map(parser.accepts, ids)):
        return not any(cell and parser.accepts(cell) for cell in ids) or len(set(ids)) == len(ids)
    if not all(ids) or len(set(ids)) < len(ids) or not rows_below:
        return False
    scale = {parser(cell) for cells in rows_below for cell in cells[1:] if is_numeric(cell)}
    n_off_scale = sum(parser(cell) not in scale for cell in ids)
    if len(scale) <= MAX_SCALE_LEVELS and n_off_scale > len(ids) // 2:
        return True
    if all(cell.isdecimal() for cell in ids) and sorted(ids, key=int) == ids:
        raise DataError(
            f"{name}: the first row may be item ids or ratings. Settle it with header=True or "
            "False (--header or --no-header)."
        )
    return False


def _has_default_column_order(schema: Schema, parser: NumberParser) -> bool:
    """Return whether the columns look like user, item, rating and perhaps timestamp, in order."""
    indices = find_data_columns(schema)
    filled = [position for position, index in enumerate(indices) if any(schema.column(index))]
    if len(indices) < 3 or filled[-1] > 3:
        return False
    return filled[-1] < 3 or _are_mostly_times(schema.column(indices[3]), parser)


def _are_mostly_times(cells: list[str], parser: NumberParser) -> bool:
    is_time = [
        bool(TIME_PATTERN.fullmatch(cell)) or not parser.accepts(cell) for cell in cells if cell
    ]
    return 2 * sum(is_time) > len(is_time)


def _is_matrix(schema: Schema, parser: NumberParser) -> bool:
    """Return whether the sample looks like a users x items matrix: ids, then small numbers."""
    if schema.has_header and {"rating", "timestamp"} & set(map(infer_role, schema.names)):
        return False
    id_index, evidence = infer_id_column(schema.names, schema.sample)
    ids = schema.column(id_index)
    has_row_ids = evidence in ("name", "disjoint") or 2 * sum(map(parser.accepts, ids)) < len(ids)
    if has_row_ids and len(set(ids)) < len(ids) and len(schema.names) < 6:
        return False
    skipped = set()
    if has_row_ids or evidence:
        skipped = {id_index} if schema.names[0] else {id_index, 0}
    cells = [
        cell
        for index in range(len(schema.names))
        if index not in skipped
        for cell in schema.column(index)
    ]
    accepted = {cell for cell in set(cells) if parser.accepts(cell)}
    if not cells or sum(cell in accepted for cell in cells) < 0.9 * len(cells):
        return False
    numbers = [parser(cell) for cell in accepted]
    magnitudes = [abs(value) for value in numbers if not math.isnan(value)]
    if len(schema.names) > 4:
        return max(magnitudes, default=0) <= 100
    # Three or four columns could as well be a log under names that are not the usual ones.
    has_missing = len(magnitudes) < len(numbers)
    return (
        schema.has_header and max(magnitudes, default=0) <= 10 and bool(has_row_ids or has_missing)
    )
