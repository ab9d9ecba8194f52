"""The other tables that commands take: pairs to predict, one person's ratings, tables to impute."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import option, warn
from recsys_dpmcpm.data.assemble import Coded, assemble, once_each
from recsys_dpmcpm.data.columns import find_columns, role_of
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.titles import ItemFinder
from recsys_dpmcpm.data.values import NumberParser, as_markers
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.cells import Columns
from recsys_dpmcpm.io.reading.header import Outline, outline_table
from recsys_dpmcpm.io.reading.movielens import find_data_file
from recsys_dpmcpm.io.reading.options import ReadOptions
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.table import Table

_MISSING_CATEGORIES = ("", "NA", "?", "NaN", "nan", "#N/A")  # "None" and "N/A" can be answers


def _two_columns(
    path: PathLike,
    options: ReadOptions,
    roles: tuple[str, str],
    looks_like_header: Callable[[list[str], list[list[str]]], bool],
) -> tuple[Table, Outline, list[int]]:
    table = Table(find_data_file(Source.at(path)), options)
    chosen = options.columns(*roles)
    named = {str(name).casefold() for name in chosen.values() if name}

    def is_known_header(cells: list[str]) -> bool:
        found = {role_of(cell) for cell in cells}
        return set(roles) <= found or bool(
            named & {c.casefold() for c in cells if not c.isdecimal()}
        )

    outline = outline_table(table, options.header, is_known_header, looks_like_header)
    if len(outline.names) < 2:
        raise DataError(f"{table.name} needs two columns: {roles[0]} and {roles[1]}.")
    if not outline.has_header:
        chosen = {role: chosen[role] or number for number, role in enumerate(roles, 1)}
    at = find_columns(outline.names, chosen, roles, table.name)
    return table, outline, [at[role] for role in roles]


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

    table, outline, places = _two_columns(path, options, ("user", "item"), looks_like_header)
    timed = (
        find_columns(outline.names, options.columns("timestamp"), (), table.name)
        if with_times
        else {}
    )
    columns = Columns(table, outline, [*places, *timed.values()], times_at=timed.get("timestamp"))
    if not len(columns):
        raise DataError(f"{table.name} holds no pairs.")
    users, items = (columns.ids(place) for place in places)
    times = columns.times(timed["timestamp"], options.day_first) if timed else None
    if with_times and not timed:
        warn(f"{table.name} has no column of times, so none are used. See --timestamp-column.")
    return users.values[users.codes], items.values[items.codes], times


def read_own_ratings(path: PathLike, known: Ratings, options: ReadOptions) -> dict[Any, float]:
    """One person's ratings of the `known` items, which may be named by id or by title."""
    number = NumberParser(options.missing, options.decimal)
    if known.implicit:
        return _read_own_items(path, known, options)
    table, outline, (item_at, rating_at) = _two_columns(
        path, options, ("item", "rating"), lambda first, _: any(map(role_of, first))
    )
    roles = [role_of(name) for name in outline.names]
    if "user" in roles and len(set(outline.column(roles.index("user")))) > 1:
        raise DataError(f"{table.name} holds the ratings of several users; give one person's.")
    if (
        not outline.has_header
        and any(outline.sample[0][2:])
        and not (options.item or options.rating)
    ):
        raise DataError(
            f"{table.name}, line {outline.first_line}: expected two cells, item and rating. Put a "
            "title that holds a comma in quotes."
        )
    columns = Columns(table, outline, [item_at, rating_at])
    finder = ItemFinder(known, titles_first="title" in outline.names[item_at].casefold())
    codes, items = columns.parsed(item_at, finder)
    if not len(columns):
        return {}
    ratings = assemble(
        Coded(np.zeros(len(codes), int), pd.Index(["you"])),
        Coded(np.array(items)[codes], known.items),
        columns.numbers(rating_at, number),
        None,
        options.duplicates,
        table.name,
        columns.line_of,
    )
    return dict(zip(ratings.items[ratings.item_codes], ratings.values.tolist(), strict=True))


def _read_own_items(path: PathLike, known: Ratings, options: ReadOptions) -> dict[Any, float]:
    """For a model of a log: one person's items, each with its count or else with 1."""
    table = Table(find_data_file(Source.at(path)), options)
    outline = outline_table(
        table, options.header, lambda _: False, lambda first, _: any(map(role_of, first))
    )
    at = {"item": 0, "count": 1} if len(outline.names) > 1 else {"item": 0}
    if outline.has_header:
        at = find_columns(
            outline.names, {"item": options.item, "count": options.rating}, ("item",), table.name
        )
    columns = Columns(table, outline, list(at.values()))
    codes, items = columns.parsed(at["item"], ItemFinder(known, titles_first=False))
    counts = (
        columns.numbers(at["count"], NumberParser()) if "count" in at else once_each(len(codes))
    )
    totals = pd.Series(counts.values[counts.codes]).groupby(np.array(items)[codes]).sum()
    return dict(zip(known.items[totals.index[totals > 0]], totals[totals > 0], strict=True))


def read_categories(path: PathLike, options: ReadOptions) -> tuple[pd.DataFrame, bool]:
    """A table of text with None for missing, and whether it has a header."""
    table = Table(find_data_file(Source.at(path)), options)
    markers = {*_MISSING_CATEGORIES, *map(str, as_markers(options.missing))}

    def looks_like_header(first: list[str], below: list[list[str]]) -> bool:
        return stands_apart(first, below, markers, table.name)

    outline = outline_table(table, options.header, lambda _: False, looks_like_header)
    columns = Columns(table, outline, range(len(outline.names)))
    if not len(columns):
        raise DataError(f"{table.name} holds no rows.")
    cells = {}
    for place in range(len(outline.names)):
        codes, texts = columns.text(place)
        cells[place] = np.array([None if text in markers else text for text in texts], object)[
            codes
        ]
    return pd.DataFrame(cells, dtype=object).set_axis(outline.names, axis=1), outline.has_header


def stands_apart(
    first: Sequence[str], below: list[list[str]], markers: set[str], name: str
) -> bool:
    """A header's cells differ from each other, and do not come again in their columns."""
    shift = int(bool(below) and len(below[0]) == len(first) + 1)  # R leaves out the first name
    recurs = [
        cell in {cells[place] for cells in below if place < len(cells)}
        for place, cell in enumerate(first, shift)
        if cell not in markers
    ]
    if not any(recurs) and below:
        return True
    if 2 * sum(recurs) > len(recurs):
        return False
    raise DataError(
        f"{name}: cannot tell whether the first row is a header. Settle it with "
        f"{option('header', 'True or False')[:-1]} or --no-header)."
    )
