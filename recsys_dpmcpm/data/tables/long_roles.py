"""What each column of a long table holds, by the options, its name and its first rows."""

import re
from dataclasses import replace

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.columns import (
    SHORT_SCALE,
    find_chosen,
    find_left_out,
    find_log_columns,
    role_of,
)
from recsys_dpmcpm.data.events import EventKinds
from recsys_dpmcpm.data.tables.headerless import headerless_roles
from recsys_dpmcpm.data.tables.kinds import find_kinds, kind_candidates, likely_kinds
from recsys_dpmcpm.data.tables.options import ROLES, ReadOptions, UpdateOptions
from recsys_dpmcpm.data.tables.plain import Outline, Plan, Table
from recsys_dpmcpm.data.tables.plausibility import warn_of_lists
from recsys_dpmcpm.data.values import (
    FLAGS,
    TIME,
    as_markers,
    holds_words,
    is_amount,
    marks_gap,
)
from recsys_dpmcpm.errors import DataError, InputError

_OUTCOME = re.compile(
    r"click|purchas|bought|buy|conver|label|target|like|watch|play|view|^y$", re.I
)
_REMARKS = re.compile(r"(remark|note|comment|memo|description)s?", re.I)


def plan_long(table: Table, outline: Outline, options: ReadOptions) -> Plan:
    left_out = find_left_out(outline.names, as_markers(options.leave_out), table.name)
    if isinstance(options, UpdateOptions):
        options = _with_older_kinds(table, outline, options, left_out)
    roles, implicit = _long_roles(table, outline, options, left_out)
    unused = [at for at in range(len(outline.names)) if at not in {*roles.values(), *left_out}]
    if options.kinds and "kind" not in roles:
        roles["kind"] = find_kinds(outline, unused, options.kinds, table.name)
    if implicit and "rating" not in roles and not options.has_kinds:
        roles |= _outcome(table, outline, unused)
    _record_roles(table, outline, options, roles, implicit)
    _record_unused(table, outline, roles, left_out)
    amounts = [at for at in unused if all(map(is_amount, outline.column(at)))]
    if implicit and not outline.has_header and "rating" not in roles and amounts:
        hint = f"if {outline.heading(amounts[0])} holds them, name it with rating=..."
        table.record.decide("counts", f"none; {hint} (--rating-column)", is_plain=False)
    warn_of_lists(outline, roles, table.name)
    suspects: list[int] = []
    if "kind" in roles and not options.kinds:
        suspects = [roles.pop("kind")]
    elif implicit and not options.kinds:
        suspects = likely_kinds(outline, [at for at in unused if at not in roles.values()])
    kinds = None
    if options.kinds:
        name = outline.names[roles["kind"]] if outline.has_header else None
        kinds = EventKinds(options.kinds, name)
    return Plan(outline, "long", roles, implicit=implicit, likely_kinds=suspects, kinds=kinds)


def _with_older_kinds(
    table: Table, outline: Outline, options: UpdateOptions, left_out: list[int]
) -> UpdateOptions:
    """Weigh an update's kinds of event as those of the older log, unless the caller gave others."""
    older = options.older_kinds
    if older is None or options.kinds:
        return options
    if options.kind is not None:
        return replace(options, kinds=older.weights)
    if outline.has_header and older.column in outline.names:
        return replace(options, kinds=older.weights, kind=older.column)
    roles, _ = _long_roles(table, outline, options, left_out)
    unused = [at for at in range(len(outline.names)) if at not in {*roles.values(), *left_out}]
    if kind_candidates(outline, unused, older.weights):
        return replace(options, kinds=older.weights)
    if "rating" not in roles:  # counts, as `to_frame` gives them, are weighted already
        warn(
            f"{table.name} has no column for the kind of event, so each row counts 1. The older "
            f"log was read with kinds={older.weights}."
        )
    return options


def _long_roles(
    table: Table, outline: Outline, options: ReadOptions, left_out: list[int]
) -> tuple[dict[str, int], bool]:
    """Each role's column, and whether the table is a log."""
    given = options.columns(*ROLES)
    for role, name in given.items():
        if name is not None and find_chosen(outline.names, role, name, table.name) in left_out:
            raise InputError(f"The column {name!r} is both named as the {role} and left out.")
    chosen, implicit = dict(given), True if options.has_kinds else options.implicit
    if options.has_kinds and not given["rating"]:
        del chosen["rating"]  # a log's column of stars is not its counts
    if not outline.has_header:
        chosen |= headerless_roles(outline, options, left_out, table.name)
        if implicit is None and chosen["rating"] is None:
            implicit = True
    names = ["" if at in left_out else name for at, name in enumerate(outline.names)]
    remarks = [at for at, name in enumerate(names) if _holds_remarks(name, outline.column(at))]
    roles, implicit = find_log_columns(names, chosen, implicit, table.name, remarks)
    times = outline.column(roles["timestamp"]) if "timestamp" in roles else []
    if not given["timestamp"] and holds_words(times):
        heading = outline.heading(roles.pop("timestamp"))
        table.record.decide("times", f"none, as {heading} holds words", is_plain=False)
    ratings = outline.column(roles["rating"]) if "rating" in roles else []
    if ratings and not (given["rating"] or implicit) and all(map(TIME.fullmatch, ratings)):
        raise DataError(
            f"{table.name}: the ratings in {outline.heading(roles['rating'])} look like times, "
            f"such as {ratings[0]}. Name the column of ratings with rating=... (--rating-column)."
        )
    return roles, implicit


def _holds_remarks(name: str, cells: list[str]) -> bool:
    """Text that cannot be ratings in words: it is named so, mostly absent, or too varied."""
    texts = [cell for cell in cells if not marks_gap(cell)]
    if any(is_amount(text) or text[0].isdigit() for text in texts):
        return False
    is_sparse = 0 < 2 * len(texts) < len(cells)
    return bool(_REMARKS.fullmatch(name)) or is_sparse or len(set(texts)) > SHORT_SCALE


def _record_roles(
    table: Table, outline: Outline, options: ReadOptions, roles: dict[str, int], implicit: bool
) -> None:
    given = options.columns(*ROLES)
    is_said = implicit == bool(options.implicit or options.has_kinds)
    layout = "a log without ratings" if implicit else "one rating a row"
    table.record.decide("layout", layout, is_plain=is_said)
    # One who names the user and the item may not expect a third column to weigh the events.
    has_unasked_counts = implicit and given["item"] and "rating" in roles and not given["rating"]
    is_plain = not has_unasked_counts and all(
        given[role] or role_of(outline.names[at]) in (role, "count") for role, at in roles.items()
    )
    named = (
        f"{'count' if implicit and role == 'rating' else role} in {outline.heading(at)}"
        for role, at in sorted(roles.items(), key=lambda pair: ROLES.index(pair[0]))
    )
    table.record.decide("columns", ", ".join(named), is_plain=is_plain)


def _outcome(table: Table, outline: Outline, unused: list[int]) -> dict[str, int]:
    """A log of all that was shown has a column of zeros and ones, which says what was chosen."""
    flags = {
        at: {cell.casefold() for cell in outline.column(at)} - {""}
        for at in unused
        if outline.names[at]
    }
    flags = {at: seen for at, seen in flags.items() if seen and seen <= FLAGS}
    if len(named := [at for at in flags if _OUTCOME.search(outline.names[at])]) == 1:
        return {"rating": named[0]}
    if varied := [at for at in flags if len(flags[at]) > 1]:
        warn(
            f"{table.name}: every row was taken for an event. If {outline.heading(varied[0])} says "
            "which rows are, name it with rating=... (--rating-column)."
        )
    return {}


def _record_unused(
    table: Table, outline: Outline, roles: dict[str, int], left_out: list[int]
) -> None:
    unused = [
        at
        for at in range(len(outline.names))
        if at not in {*roles.values(), *left_out} and any(outline.column(at))
    ]
    dated = [at for at in unused if all(map(TIME.fullmatch, filter(None, outline.column(at))))]
    if unused:
        table.record.decide("not used", ", ".join(outline.heading(at) for at in unused))
    if dated and "timestamp" not in roles:
        table.record.decide(
            "times",
            f"none; if {outline.heading(dated[0])} holds them, name it with timestamp=... "
            "(--timestamp-column)",
            is_plain=False,
        )
