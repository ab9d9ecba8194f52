"""A table's header and layout, and a matrix's columns, guessed from its first rows as a plan."""

import math
from collections.abc import Sequence

from recsys_dpmcpm.checks import listed, option
from recsys_dpmcpm.data.columns import (
    SHORT_SCALE,
    find_columns,
    find_left_out,
    id_column,
    role_of,
)
from recsys_dpmcpm.data.tables.headerless import heads_columns, spaced_columns
from recsys_dpmcpm.data.tables.long_roles import plan_long
from recsys_dpmcpm.data.tables.options import ROLES, ReadOptions
from recsys_dpmcpm.data.tables.plain import HeaderRule, Outline, Plan, Table
from recsys_dpmcpm.data.tables.surveys import survey_columns
from recsys_dpmcpm.data.values import (
    FLAGS,
    TIME,
    NumberParser,
    as_markers,
    is_amount,
)
from recsys_dpmcpm.errors import DataError, InputError, NoRatingsError

_INDEX_NAMES = ("id", "index", "name", "unnamed: 0")


def _names_long_columns(cells: list[str]) -> bool:
    return len({role_of(cell) for cell in cells} & {"user", "item", "rating"}) > 1


def plan_ratings(table: Table, options: ReadOptions) -> Plan:
    outline = _outline(table, options)
    is_long = _is_long(table, outline, options)
    return (plan_long if is_long else plan_matrix)(table, outline, options)


def _outline(table: Table, options: ReadOptions) -> Outline:
    number = options.number()
    chosen = [str(name) for name in options.columns(*ROLES).values() if name]
    named = {name.casefold() for name in chosen if not name.isdecimal()}

    def is_known_header(cells: list[str]) -> bool:
        if named:
            return named <= {cell.casefold() for cell in cells}
        return options.layout != "wide" and _names_long_columns(cells)

    def looks_like_header(first: list[str], below: list[list[str]]) -> bool:
        if _is_said_to_be_long(options) and not named:
            if (verdict := heads_columns(first, below, options)) is not None:
                return verdict
            if len(first) > 2 and len(below) > 1:
                raise DataError(
                    f"{table.name}: cannot tell whether the first row is a header. Settle it with "
                    "header=True or False (--header or --no-header)."
                )
        if as_markers(options.order) and len(first) > 3:
            return not any(number.accepts(cell, strictly=True) for cell in first)
        if named or (not first[0] and all(first[1:]) and len(set(first)) == len(first)):
            return True
        if any(map(role_of, [first[0], first[-1]])) or first[0].casefold() in _INDEX_NAMES:
            return True
        if not all(map(number.accepts, first[2:])) and not any(map(is_amount, first[2:])):
            return len(first) > 4 or not any(map(is_amount, first[:2]))
        if len(first) > 4 or options.layout == "wide":
            return _lists_items(first, below, number, table.name)
        return False

    return table.outline(options.header, HeaderRule(is_known_header, looks_like_header))


def _is_said_to_be_long(options: ReadOptions) -> bool:
    names_columns = options.item or options.rating or options.title or options.has_kinds
    return options.layout == "long" or (options.layout is None and bool(names_columns))


def _is_long(table: Table, outline: Outline, options: ReadOptions) -> bool:
    number, is_named = options.number(), any(options.columns("user", "item", "rating").values())
    is_matrix_like = as_markers(options.leave_out) or survey_columns(outline.names)
    if options.layout or _is_said_to_be_long(options):
        return options.layout != "wide"
    if outline.has_header and _names_long_columns(outline.names):
        return True
    if is_matrix_like:
        return False
    roles = {role_of(name) for name in outline.names}
    is_short_log = options.implicit and len(outline.names) < 5 and not _is_grid(outline)
    if is_named or is_short_log or {"user", "count"} <= roles:
        return True
    if not outline.has_header and _is_plain_log(outline, number):
        return True
    is_worded = as_markers(options.order) and outline.has_header
    if _is_matrix(outline, number) or is_worded or table.record.decided.get("form") == "R":
        if _starts_like_a_log(outline):
            raise DataError(
                f"{table.name}: the first two columns repeat like ids, so this may be a log and "
                "not a matrix. Name its columns with user=, item= and rating= (--user-column 1 "
                f"--item-column 2 --rating-column N), or give {option('layout', 'wide')}."
            )
        return False
    if (
        "user" in roles
        and sum(name.lower().endswith("id") for name in outline.names) == len(outline.names) == 2
    ):
        return True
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
        f"1), or give {option('layout', 'wide')} for a users x items matrix"
        + (f", with {option('order')} for answers in words." if _has_words(outline) else ".")
        + " For a log of plays, clicks or purchases, also give implicit=True (--implicit). For "
        f"lines of a user and their items, give {option('layout', 'lists')}."
    )


def _is_grid(outline: Outline) -> bool:
    """Named rows of zeros and ones."""
    cells = {cell.casefold() for row in outline.sample for cell in row[1:]}
    is_named = id_column(outline.names, outline.sample)[1] and len(set(outline.column(0))) == len(
        outline.sample
    )
    return bool(
        outline.has_header and len(outline.names) > 2 and is_named and cells <= {"", *FLAGS}
    )


def _has_words(outline: Outline) -> bool:
    return not all(NumberParser().accepts(cell) for row in outline.sample for cell in row[1:])


def _starts_like_a_log(outline: Outline) -> bool:
    """No pair of the first two cells comes twice, though chance would repeat one."""
    pairs = [tuple(row[:2]) for row in outline.sample]
    if len(outline.names) > 10 or len(pairs) < 5 or len(set(pairs)) < len(pairs):
        return False
    if not all(
        cell.isascii() and cell.isdecimal() and len(cell) < 20 for pair in pairs for cell in pair
    ):
        return False
    users, others = (
        [int(user) for user, _ in pairs],
        {cell for row in outline.sample for cell in row[2:]},
    )
    return len(set(users)) < len(users) and (
        users == sorted(users) or len(pairs) > len(others) ** 2
    )


def refuse_long_options(options: ReadOptions) -> None:
    if options.item is not None or options.rating is not None:
        raise InputError("A matrix has no item or rating column to name. Leave those options out.")
    if options.has_kinds or options.title is not None:
        raise InputError(
            "kind, kinds and title are for a table with one event or rating in each row, and this "
            "is read as a matrix. Leave those options out."
        )


def left_out_of(
    table: Table, outline: Outline, options: ReadOptions
) -> tuple[int | None, set[int]]:
    """In a table with a row for each person: the column of ids that the options or a survey tool
    name, and all the columns that are no items."""
    refuse_long_options(options)
    given = {role: name for role, name in options.columns("user", "timestamp").items() if name}
    named = find_columns(outline.names, given, (), table.name)
    asked = find_left_out(outline.names, as_markers(options.leave_out), table.name)
    survey = survey_columns(outline.names)
    if survey:
        table.record.decide(
            "not answers", listed(outline.names[at] for at in survey), is_plain=False
        )
    place, evidence = id_column(*_only(outline, survey)) if survey else (0, None)
    id_place = named.get("user", survey[place] if evidence == "name" else None)
    return id_place, {*named.values(), *asked, *survey}


def _only(outline: Outline, places: Sequence[int]) -> tuple[list[str], list[list[str]]]:
    return [outline.names[at] for at in places], [[r[at] for at in places] for r in outline.sample]


def guess_ids(
    table: Table, outline: Outline, places: list[int], options: ReadOptions
) -> tuple[int | None, str | None]:
    """Which of these columns names the rows, if any does, and the evidence for it."""
    place, evidence = id_column(*_only(outline, places))
    if options.row_ids is not None:
        return (places[place], "name") if options.row_ids else (None, None)
    name, cells = outline.names[places[place]], outline.column(places[place])
    # Numbers that R or a filter left in the index yield to a column of ids.
    is_id = name.casefold().endswith("id") and len(set(cells)) == len(cells)
    is_indexed = table.row_names is not None and not (
        role_of(name) == "user" or (is_id and table.has_row_numbers)
    )
    return (None, None) if evidence is None or is_indexed else (places[place], evidence)


def plan_matrix(table: Table, outline: Outline, options: ReadOptions) -> Plan:
    id_place, left_out = left_out_of(table, outline, options)
    kept = [at for at in range(len(outline.names)) if at not in left_out]
    if not kept:
        raise NoRatingsError(f"{table.name} holds no ratings.")
    if id_place is None:
        id_place, evidence = guess_ids(table, outline, kept, options)
        if evidence == "unique":
            raise DataError(
                f"{table.name}: the first column may be user ids or ratings. Settle it with "
                f"{option('row_ids', 'True or False')[:-1]} or --no-row-ids)."
            )
    # pandas and R put unnamed row numbers first.
    items = [at for at in kept if at != id_place and (at or outline.names[0] or id_place is None)]
    role = None if id_place is None else role_of(outline.names[id_place])
    kind = "item" if role == "item" else "user"
    ids = "numbered from 0" if table.row_names is None else "named by the rows' own names"
    ids = ids if id_place is None else f"named in {outline.heading(id_place)}"
    is_plain = options.layout == "wide" or bool(role)
    table.record.decide("layout", f"a matrix with a row for each {kind}, {ids}", is_plain=is_plain)
    if passed := sorted(left_out - {id_place}):
        table.record.decide("left out", ", ".join(outline.heading(at) for at in passed))
    roles = {} if id_place is None else {kind: id_place}
    return Plan(outline, "wide", roles, items, bool(options.implicit))


def _lists_items(first: list[str], below: list[list[str]], number: NumberParser, name: str) -> bool:
    """Whether a matrix's first row is item ids rather than one user's ratings."""
    ids = first[1:]
    if not all(map(number.accepts, ids)):
        return not any(cell and number.accepts(cell) for cell in ids) or len(set(ids)) == len(ids)
    if not all(ids) or len(set(ids)) < len(ids) or not below:
        return False
    scale = {number(cell) for cells in below for cell in cells[1:] if is_amount(cell)}
    strangers = sum(number(cell) not in scale for cell in ids)
    if len(scale) <= SHORT_SCALE and strangers > len(ids) // 2:
        return True
    if all(cell.isdecimal() for cell in ids) and sorted(ids, key=int) == ids:
        raise DataError(
            f"{name}: the first row may be item ids or ratings. Settle it with header=True or "
            "False (--header or --no-header)."
        )
    return False


def _is_plain_log(outline: Outline, number: NumberParser) -> bool:
    """User, item, rating and perhaps a time, in that order."""
    places = spaced_columns(outline)
    filled = [at for at, place in enumerate(places) if any(outline.column(place))]
    if len(places) < 3 or filled[-1] > 3:
        return False
    return filled[-1] < 3 or _are_times(outline.column(places[3]), number)


def _are_times(cells: list[str], number: NumberParser) -> bool:
    is_time = [bool(TIME.fullmatch(cell)) or not number.accepts(cell) for cell in cells if cell]
    return 2 * sum(is_time) > len(is_time)


def _is_matrix(outline: Outline, number: NumberParser) -> bool:
    if outline.has_header and {"rating", "timestamp"} & set(map(role_of, outline.names)):
        return False
    place, evidence = id_column(outline.names, outline.sample)
    ids = outline.column(place)
    row_ids = evidence in ("name", "foreign") or 2 * sum(map(number.accepts, ids)) < len(ids)
    if row_ids and len(set(ids)) < len(ids) and len(outline.names) < 6:
        return False
    skipped = {place, *([] if outline.names[0] else [0])} if row_ids or evidence else set()
    cells = [c for at in range(len(outline.names)) if at not in skipped for c in outline.column(at)]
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
