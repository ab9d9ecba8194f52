"""A long table whose columns go by number: whether it has a header, and what its columns hold."""

import re
from collections.abc import Collection
from typing import Any

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.columns import find_chosen, role_of
from recsys_dpmcpm.data.tables.options import ROLES, ReadOptions
from recsys_dpmcpm.data.tables.plain import Outline
from recsys_dpmcpm.data.values import DATE, TIME, is_amount, marks_gap
from recsys_dpmcpm.errors import DataError

_SINCE_1970 = re.compile(r"1\d{9}(\d{3})?")  # seconds or milliseconds, from 2001 to 2033


def heads_columns(first: list[str], below: list[list[str]], options: ReadOptions) -> bool | None:
    """Whether the first row differs from the others as names do, or None if nothing shows."""
    markers = options.id_markers()
    columns = [
        (top, [row[at] for row in below if at < len(row) and not marks_gap(row[at])])
        for at, top in enumerate(first)
        if not marks_gap(top) and top not in markers
    ]
    columns = [(top, [cell for cell in cells if cell not in markers]) for top, cells in columns]
    if first == [str(at) for at in range(max(len(first), 4))]:  # pandas's names for unnamed columns
        return True
    is_named = any(role_of(top) and top not in cells for top, cells in columns)
    # Ids, amounts and times mostly have digits, and their columns' names mostly have none.
    for has_form in (_is_value, _has_digit):
        tops = [has_form(top) for top, cells in columns if cells and all(map(has_form, cells))]
        if tops and (has_form is _is_value or not is_named):
            return not any(tops) or (is_named and not all(tops))
    if is_named or not any(top in cells for top, cells in columns):
        has_few_values = any(3 * len(set(cells)) <= len(cells) > 0 for _, cells in columns)
        return True if is_named or has_few_values else None
    return False


def _is_value(cell: str) -> bool:
    return is_amount(cell) or bool(TIME.fullmatch(cell))


def _has_digit(cell: str) -> bool:
    return any(letter.isdigit() for letter in cell)


def spaced_columns(outline: Outline) -> list[int]:
    """The columns, less the empty ones that a doubled delimiter leaves between them."""
    places = list(range(len(outline.names)))
    is_doubled = len(places) in (5, 7) and not any(any(outline.column(at)) for at in places[1::2])
    return places[::2] if is_doubled else places


def headerless_roles(
    outline: Outline, options: ReadOptions, left_out: Collection[int], source: str
) -> dict[str, Any]:
    """Each role's column number. What the user did not name is sought among the other columns, in
    the usual order: user, item, rating, time."""
    given = {role: name for role, name in options.columns(*ROLES).items() if name is not None}
    found = {role: find_chosen(outline.names, role, name, source) for role, name in given.items()}
    usual = [at for at in spaced_columns(outline) if at not in left_out]
    free = [at for at in usual if at not in found.values()]
    for own, role in enumerate(("user", "item")):
        if role not in found and free:
            found[role] = usual[own] if usual[own : own + 1] and usual[own] in free else free[0]
            free.remove(found[role])
            _refuse_times_as_ids(outline, found[role], role, free, source)
    times = [at for at in free if _all(TIME, outline.column(at))]
    is_log = bool(options.implicit or options.has_kinds)
    if "rating" not in found and free:
        is_time = free[0] in times and options.implicit is not False and len(usual) == 3
        if not is_time and (not is_log or _takes_counts(outline, options, free, usual, source)):
            found["rating"] = _rating_among(
                outline, free, times, bool(given) and not is_log, source
            )
            free.remove(found["rating"])
    if "timestamp" not in found and (times := [at for at in times if at in free]):
        if len(times) == 1 and (len(usual) <= 4 or not given):
            found["timestamp"] = times[0]
    elif "timestamp" not in found and not given and not is_log and free:
        found["timestamp"] = free[0]
    return {role: place + 1 for role, place in found.items()}


def _all(form: re.Pattern[str], cells: list[str]) -> bool:
    return any(cells) and all(map(form.fullmatch, filter(None, cells)))


def _refuse_times_as_ids(
    outline: Outline, place: int, role: str, others: list[int], source: str
) -> None:
    cells = outline.column(place)
    may_be_times = (
        _all(_SINCE_1970, cells)
        and len(set(cells)) > max(0.9 * len(cells), 10)
        and not any(_all(_SINCE_1970, outline.column(at)) for at in others)
    )
    if others and (_all(DATE, cells) or may_be_times):
        raise DataError(
            f"{source}: column {place + 1}, where the {role} usually stands, looks like times, "
            f"such as {max(cells)}. Name the columns by their numbers from 1, with user=, item= "
            "and timestamp= (--user-column, --item-column, --timestamp-column)."
        )


def _takes_counts(
    outline: Outline, options: ReadOptions, free: list[int], usual: list[int], source: str
) -> bool:
    """A log's third column holds its counts, unless the user's own numbers say another order."""
    cells = outline.column(free[0])
    if options.has_kinds or _all(TIME, cells) or not any(map(is_amount, cells)):
        return False
    if options.user is None and options.item is None:
        return free[0] == usual[2] and len(usual) <= 4
    if len(usual) == 3:
        warn(
            f"{source}: column {free[0] + 1} was taken for counts. If it is, name it with "
            f"rating=... (--rating-column); if not, give leave_out=... (--leave-out-column)."
        )
    return len(usual) == 3


def _rating_among(
    outline: Outline, free: list[int], times: list[int], warns: bool, source: str
) -> int:
    candidates = [at for at in free if at not in times and any(outline.column(at))] or free
    if warns and len(candidates) > 1:
        warn(
            f"{source}: column {candidates[0] + 1} was taken for the ratings, as the first that "
            "was not named. Name theirs with rating=... (--rating-column)."
        )
    return candidates[0]
