"""Whether a table of ratings is long (one rating a row) or wide (a users x items matrix)."""

import math
import re

from recsys_dpmcpm.checks import listed, option
from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.data.values import NumberParser, as_markers
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.header import Outline, outline_table
from recsys_dpmcpm.io.reading.options import ReadOptions
from recsys_dpmcpm.io.reading.table import Table

_SHORT_SCALE = 21  # more distinct values than this in a few columns are ids, not ratings
_TIME = re.compile(r"\d{8,}(\.\d*)?|\d{1,4}[-/.]\d\d?[-/.]\d.*")
_INDEX_NAMES = ("", "id", "index", "name", "unnamed: 0")


def _names_long_columns(cells: list[str]) -> bool:
    return len({role_of(cell) for cell in cells} & {"user", "item", "rating"}) > 1


def outline_ratings(table: Table, options: ReadOptions) -> tuple[Outline, str]:
    """The table's outline, and "long" or "wide"."""
    number = NumberParser(options.missing, options.decimal)
    chosen = [str(name) for name in options.columns("user", "item", "rating").values() if name]
    named = {name.casefold() for name in chosen if not name.isdecimal()}

    def is_known_header(cells: list[str]) -> bool:
        if named:
            return named <= {cell.casefold() for cell in cells}
        return options.layout != "wide" and _names_long_columns(cells)

    def looks_like_header(first: list[str], below: list[list[str]]) -> bool:
        if named or (not first[0] and all(first[1:]) and len(set(first)) == len(first)):
            return True
        if any(map(role_of, [first[0], first[-1]])) or first[0].casefold() in _INDEX_NAMES[1:]:
            return True
        if not all(map(number.accepts, first[2:])) and not any(map(_is_amount, first[2:])):
            return len(first) > 4 or not any(map(_is_amount, first[:2]))
        if len(first) > 4 or options.layout == "wide":
            return _lists_items(first, below, number, table.name)
        return False

    outline = outline_table(table, options.header, is_known_header, looks_like_header)
    if options.layout or chosen or (options.implicit and len(outline.names) < 5):
        return outline, options.layout or "long"
    if outline.has_header and _names_long_columns(outline.names):
        return outline, "long"
    if as_markers(options.leave_out):
        return outline, "wide"
    if not outline.has_header and _is_plain_log(outline, number):
        return outline, "long"
    if _is_matrix(outline, number):
        return outline, "wide"
    if len(outline.names) < 3:
        raise DataError(
            f"{table.name} has {len(outline.names)} column(s), but ratings need three: user, item "
            f"and rating. If {table.delimiter!r} is not its delimiter, give {option('delimiter')}. "
            "If it is a log of users and items alone, say so with implicit=True (--implicit)."
        )
    start = outline.names if outline.has_header else outline.sample[0]
    raise DataError(
        f"{table.name}: cannot tell what the columns {listed(start)} hold. Name them with user=, "
        "item= and rating= (--user-column, --item-column, --rating-column; a number counts from "
        f"1), or give {option('layout', 'wide')} for a users x items matrix."
    )


def _is_amount(cell: str) -> bool:
    return NumberParser().accepts(cell, strictly=True)


def _lists_items(first: list[str], below: list[list[str]], number: NumberParser, name: str) -> bool:
    """Whether a matrix's first row is item ids rather than one user's ratings."""
    ids = first[1:]
    if not all(map(number.accepts, ids)):
        return not any(cell and number.accepts(cell) for cell in ids) or len(set(ids)) == len(ids)
    if not all(ids) or len(set(ids)) < len(ids) or not below:
        return False
    scale = {number(cell) for cells in below for cell in cells[1:] if _is_amount(cell)}
    strangers = sum(number(cell) not in scale for cell in ids)
    if len(scale) <= _SHORT_SCALE and strangers > len(ids) // 2:
        return True
    if all(cell.isdecimal() for cell in ids) and sorted(ids, key=int) == ids:
        raise DataError(
            f"{name}: the first row may be item ids or ratings. Settle it with header=True or "
            "False (--header or --no-header)."
        )
    return False


def _is_plain_log(outline: Outline, number: NumberParser) -> bool:
    """User, item, rating and perhaps a time, in that order."""
    filled = [place for place in range(len(outline.names)) if any(outline.column(place))]
    if len(outline.names) < 3 or filled[-1] > 3:
        return False
    if filled[-1] == 3:
        times = [cell for cell in outline.column(3) if cell]
        is_time = [bool(_TIME.fullmatch(cell)) or not number.accepts(cell) for cell in times]
        return 2 * sum(is_time) > len(times)
    return True


def headerless_roles(outline: Outline, options: ReadOptions) -> dict[str, int]:
    """Each role's column number in the usual order: user, item, rating, time."""
    width, named = len(outline.names), options.columns("user", "item", "rating", "timestamp")
    if width == 2 and options.implicit:
        return {"user": 1, "item": 2}
    thirds = [cell for cell in outline.column(2) if cell] if width == 3 else []
    has_times = options.timestamp in (3, "3") or all(map(_TIME.fullmatch, thirds or [""]))
    if has_times and options.rating is None and options.implicit is not False:
        return {"user": 1, "item": 2, "timestamp": 3}
    count = min(max(width, 3), 3 if any(named.values()) else 4)
    return {role: number for number, role in enumerate(list(named)[:count], 1)}


def id_column(outline: Outline) -> int:
    """Where a matrix's row ids would be: under a name for users, or else first."""
    roles = [role_of(name) for name in outline.names]
    return roles.index("user") if "user" in roles else 0


def has_row_ids(outline: Outline, number: NumberParser) -> bool | None:
    """Whether a matrix's id column does name the rows. None if it may be either."""
    name, cells = outline.names[id_column(outline)], outline.column(0)
    if outline.has_header and (role_of(name) or name.casefold() in _INDEX_NAMES):
        return True
    if 2 * sum(map(number.accepts, cells)) < len(cells):
        return True
    if not all(cells) or len(set(cells)) < len(cells):
        return False
    scale = {cell for row in outline.sample for cell in row[1:]}
    if len(scale) <= _SHORT_SCALE and 2 * len(set(cells) - scale) > len(cells):
        return True
    return None if all(cell.isdecimal() for cell in cells) else False


def item_columns(outline: Outline, id_place: int | None) -> list[int]:
    """All but the ids, and the unnamed row numbers that pandas and R put first."""
    left_out = set() if id_place is None else {id_place, *([] if outline.names[0] else [0])}
    return [place for place in range(len(outline.names)) if place not in left_out]


def _is_matrix(outline: Outline, number: NumberParser) -> bool:
    if outline.has_header and {"rating", "timestamp"} & set(map(role_of, outline.names)):
        return False
    row_ids = has_row_ids(outline, number)
    repeats = len(set(outline.column(id_column(outline)))) < len(outline.sample)
    if row_ids and repeats and len(outline.names) < 6:
        return False
    cells = [
        cell
        for place in item_columns(outline, None if row_ids is False else id_column(outline))
        for cell in outline.column(place)
    ]
    accepted = {cell for cell in set(cells) if number.accepts(cell)}
    if not cells or sum(cell in accepted for cell in cells) < 0.9 * len(cells):
        return False
    numbers = [number(cell) for cell in accepted]
    amounts = [abs(value) for value in numbers if not math.isnan(value)]
    if len(outline.names) > 4:
        return max(amounts, default=0) <= 100
    # Three or four columns could as well be a log under names that are not the usual ones.
    has_gaps = len(amounts) < len(numbers)
    return outline.has_header and max(amounts, default=0) <= 10 and bool(row_ids or has_gaps)
