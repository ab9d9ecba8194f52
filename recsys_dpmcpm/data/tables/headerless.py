"""Detect whether a long table has a header, and infer its columns' roles if it has none."""

import re
from collections.abc import Collection
from typing import Any

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.columns import infer_role, resolve_column
from recsys_dpmcpm.data.tables.base import Schema
from recsys_dpmcpm.data.tables.options import ROLES, ReadOptions
from recsys_dpmcpm.data.values import DATE_PATTERN, TIME_PATTERN, is_missing_marker, is_numeric
from recsys_dpmcpm.errors import DataError

_UNIX_TIME = re.compile(r"1\d{9}(\d{3})?")  # seconds or milliseconds, from 2001 to 2033


def sniff_long_header(
    first_row: list[str], rows_below: list[list[str]], options: ReadOptions
) -> bool | None:
    """Return whether the first row is a header, or None if the sample does not show."""
    markers = options.id_markers()
    columns = [
        (
            first_cell,
            [
                row[index]
                for row in rows_below
                if index < len(row) and not is_missing_marker(row[index])
            ],
        )
        for index, first_cell in enumerate(first_row)
        if not is_missing_marker(first_cell) and first_cell not in markers
    ]
    columns = [
        (first_cell, [cell for cell in cells if cell not in markers])
        for first_cell, cells in columns
    ]
    if first_row == [
        str(index) for index in range(max(len(first_row), 4))
    ]:  # pandas's names for unnamed columns
        return True
    has_known_name = any(
        infer_role(first_cell) and first_cell not in cells for first_cell, cells in columns
    )
    # Ids, numbers and times mostly have digits, and their columns' names mostly have none.
    for predicate in (_is_number_or_time, _has_digit):
        first_cell_matches = [
            predicate(first_cell)
            for first_cell, cells in columns
            if cells and all(map(predicate, cells))
        ]
        if first_cell_matches and (predicate is _is_number_or_time or not has_known_name):
            return not any(first_cell_matches) or (has_known_name and not all(first_cell_matches))
    if has_known_name or not any(first_cell in cells for first_cell, cells in columns):
        has_few_values = any(3 * len(set(cells)) <= len(cells) > 0 for _, cells in columns)
        return True if has_known_name or has_few_values else None
    return False


def _is_number_or_time(cell: str) -> bool:
    return is_numeric(cell) or bool(TIME_PATTERN.fullmatch(cell))


def _has_digit(cell: str) -> bool:
    return any(char.isdigit() for char in cell)


def find_data_columns(schema: Schema) -> list[int]:
    """Return the column indices, without the empty columns that a doubled delimiter creates."""
    indices = list(range(len(schema.names)))
    is_doubled = len(indices) in (5, 7) and not any(
        any(schema.column(column)) for column in indices[1::2]
    )
    return indices[::2] if is_doubled else indices


def infer_headerless_roles(
    schema: Schema, options: ReadOptions, excluded: Collection[int], source: str
) -> dict[str, Any]:
    """Return each role's column number, counted from 1.

    Roles that the user did not name go to the remaining columns in the default order: user, item,
    rating, timestamp.
    """
    requested = {role: name for role, name in options.columns(*ROLES).items() if name is not None}
    roles = {
        role: resolve_column(schema.names, role, name, source) for role, name in requested.items()
    }
    columns = [index for index in find_data_columns(schema) if index not in excluded]
    unassigned = [index for index in columns if index not in roles.values()]
    for default_position, role in enumerate(("user", "item")):
        if role not in roles and unassigned:
            has_default = (
                default_position < len(columns) and columns[default_position] in unassigned
            )
            roles[role] = columns[default_position] if has_default else unassigned[0]
            unassigned.remove(roles[role])
            _reject_times_as_ids(schema, roles[role], role, unassigned, source)
    time_columns = [index for index in unassigned if _all_match(TIME_PATTERN, schema.column(index))]
    is_implicit = bool(options.implicit or options.has_kinds)
    if "rating" not in roles and unassigned:
        is_time = (
            unassigned[0] in time_columns and options.implicit is not False and len(columns) == 3
        )
        if not is_time and (
            not is_implicit or _has_count_column(schema, options, unassigned, columns, source)
        ):
            roles["rating"] = _pick_rating_column(
                schema, unassigned, time_columns, bool(requested) and not is_implicit, source
            )
            unassigned.remove(roles["rating"])
    time_columns = [index for index in time_columns if index in unassigned]
    if "timestamp" not in roles and time_columns:
        if len(time_columns) == 1 and (len(columns) <= 4 or not requested):
            roles["timestamp"] = time_columns[0]
    elif "timestamp" not in roles and not requested and not is_implicit and unassigned:
        roles["timestamp"] = unassigned[0]
    return {role: index + 1 for role, index in roles.items()}


def _all_match(pattern: re.Pattern[str], cells: list[str]) -> bool:
    """Return whether some cell is non-empty, and all such cells match the pattern."""
    return any(cells) and all(map(pattern.fullmatch, filter(None, cells)))


def _reject_times_as_ids(
    schema: Schema, index: int, role: str, other_columns: list[int], source: str
) -> None:
    """Raise DataError if the column that was inferred to hold ids looks like timestamps."""
    cells = schema.column(index)
    may_be_times = (
        _all_match(_UNIX_TIME, cells)
        and len(set(cells)) > max(0.9 * len(cells), 10)
        and not any(_all_match(_UNIX_TIME, schema.column(other)) for other in other_columns)
    )
    if other_columns and (_all_match(DATE_PATTERN, cells) or may_be_times):
        raise DataError(
            f"{source}: column {index + 1}, where the {role} usually stands, looks like times, "
            f"such as {max(cells)}. Name the columns by their numbers from 1, with user=, item= "
            "and timestamp= (--user-column, --item-column, --timestamp-column)."
        )


def _has_count_column(
    schema: Schema, options: ReadOptions, unassigned: list[int], columns: list[int], source: str
) -> bool:
    """Return whether a log's first unassigned column holds its counts.

    The third column does, unless the column numbers that the user gave imply another order.
    """
    cells = schema.column(unassigned[0])
    if options.has_kinds or _all_match(TIME_PATTERN, cells) or not any(map(is_numeric, cells)):
        return False
    if options.user is None and options.item is None:
        return unassigned[0] == columns[2] and len(columns) <= 4
    if len(columns) == 3:
        warn(
            f"{source}: column {unassigned[0] + 1} was taken for counts. If it is, name it with "
            f"rating=... (--rating-column); if not, give leave_out=... (--leave-out-column)."
        )
    return len(columns) == 3


def _pick_rating_column(
    schema: Schema,
    unassigned: list[int],
    time_columns: list[int],
    warn_if_ambiguous: bool,
    source: str,
) -> int:
    """Return the first unassigned column that is neither empty nor timestamps, if there is one."""
    candidates = [
        index for index in unassigned if index not in time_columns and any(schema.column(index))
    ] or unassigned
    if warn_if_ambiguous and len(candidates) > 1:
        warn(
            f"{source}: column {candidates[0] + 1} was taken for the ratings, as the first that "
            "was not named. Name theirs with rating=... (--rating-column)."
        )
    return candidates[0]
