"""Read a file of user-item pairs to predict."""

import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.columns import find_columns, find_long_columns, infer_role
from recsys_dpmcpm.data.tables.base import HeaderSniffer
from recsys_dpmcpm.data.tables.convert import parse_id_column, parse_time_column
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.values import NumberParser
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.dispatch import open_table


def read_pairs(
    path: PathLike, options: ReadOptions, with_times: bool
) -> tuple[pd.Index, pd.Index, Array | None]:
    """Return each row's user, item and, if `with_times`, timestamp. Other columns are ignored."""
    is_number = NumberParser().accepts

    def looks_like_header(first_row: list[str], rows_below: list[list[str]]) -> bool:
        has_numbers_below = bool(rows_below) and any(
            map(is_number, filter(None, rows_below[0][:2]))
        )
        return any(map(infer_role, first_row)) or (
            has_numbers_below and not any(map(is_number, first_row[:2]))
        )

    def is_known_header(cells: list[str]) -> bool:
        matched_names = requested_names & {
            cell.casefold() for cell in cells if not cell.isdecimal()
        }
        return {"user", "item"} <= set(map(infer_role, cells)) or bool(matched_names)

    table = open_table(path, options)
    requested = options.columns("user", "item")
    requested_names = {str(name).casefold() for name in requested.values() if name}
    schema = table.sniff_schema(options.header, HeaderSniffer(is_known_header, looks_like_header))
    if len(schema.names) < 2:
        raise DataError(f"{table.name} needs two columns: user and item.")
    if not schema.has_header:
        table.decisions.add("columns", "user, then item", is_explicit=bool(requested_names))
        requested = {role: requested[role] or default for default, role in enumerate(requested, 1)}
    roles = find_long_columns(schema.names, requested, True, table.name)[0]
    indices = [roles["user"], roles["item"]]
    time_role = (
        find_columns(schema.names, options.columns("timestamp"), (), table.name)
        if with_times
        else {}
    )
    body = table.read_body(
        schema, [*indices, *time_role.values()], time_index=time_role.get("timestamp")
    )
    if not len(body):
        raise DataError(f"{table.name} holds no pairs.")
    users, items = (parse_id_column(body.take(index)) for index in indices)
    times = parse_time_column(body.take(time_role["timestamp"]), options) if time_role else None
    if with_times and times is None:
        warn(f"{table.name} has no column of times, so none are used. See --timestamp-column.")
    table.decisions.emit()
    return users.values[users.codes], items.values[items.codes], times
