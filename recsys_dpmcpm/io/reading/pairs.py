"""Pairs of users and items to predict."""

import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.columns import find_columns, find_log_columns, role_of
from recsys_dpmcpm.data.tables.interpreting import ids_of, times_of
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.plain import HeaderRule
from recsys_dpmcpm.data.values import NumberParser
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.opening import open_table


def read_pairs(
    path: PathLike, options: ReadOptions, with_times: bool
) -> tuple[pd.Index, pd.Index, Array | None]:
    """Users and items, row by row, and any times that are wanted. Other columns are left."""
    is_number = NumberParser().accepts

    def looks_like_header(first: list[str], below: list[list[str]]) -> bool:
        has_numbers_below = bool(below) and any(map(is_number, filter(None, below[0][:2])))
        return any(map(role_of, first)) or (
            has_numbers_below and not any(map(is_number, first[:2]))
        )

    def is_known_header(cells: list[str]) -> bool:
        has_named = named & {cell.casefold() for cell in cells if not cell.isdecimal()}
        return {"user", "item"} <= set(map(role_of, cells)) or bool(has_named)

    table, chosen = open_table(path, options), options.columns("user", "item")
    named = {str(name).casefold() for name in chosen.values() if name}
    outline = table.outline(options.header, HeaderRule(is_known_header, looks_like_header))
    if len(outline.names) < 2:
        raise DataError(f"{table.name} needs two columns: user and item.")
    if not outline.has_header:
        table.record.decide("columns", "user, then item", is_plain=bool(named))
        chosen = {role: chosen[role] or number for number, role in enumerate(chosen, 1)}
    at = find_log_columns(outline.names, chosen, True, table.name)[0]
    places = [at["user"], at["item"]]
    timed = (
        find_columns(outline.names, options.columns("timestamp"), (), table.name)
        if with_times
        else {}
    )
    body = table.body(outline, [*places, *timed.values()], times_at=timed.get("timestamp"))
    if not len(body):
        raise DataError(f"{table.name} holds no pairs.")
    users, items = (ids_of(body.take(place)) for place in places)
    times = times_of(body.take(timed["timestamp"]), options) if timed else None
    if with_times and times is None:
        warn(f"{table.name} has no column of times, so none are used. See --timestamp-column.")
    table.record.publish()
    return users.values[users.codes], items.values[items.codes], times
