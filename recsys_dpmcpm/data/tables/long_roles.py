"""Infer the role of each column of a long table from the options, its name and its first rows."""

import re
from dataclasses import replace

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.columns import (
    MAX_SCALE_LEVELS,
    find_long_columns,
    infer_role,
    resolve_column,
    resolve_excluded_columns,
)
from recsys_dpmcpm.data.events import EventKinds
from recsys_dpmcpm.data.tables.base import Schema, Table, TableSpec
from recsys_dpmcpm.data.tables.headerless import infer_headerless_roles
from recsys_dpmcpm.data.tables.kinds import (
    find_kind_candidates,
    find_kind_column,
    find_likely_kind_columns,
)
from recsys_dpmcpm.data.tables.options import ROLES, ReadOptions, UpdateOptions
from recsys_dpmcpm.data.tables.sanity_checks import warn_if_item_lists
from recsys_dpmcpm.data.values import (
    BOOLEAN_TEXTS,
    TIME_PATTERN,
    as_list,
    has_only_words,
    is_missing_marker,
    is_numeric,
)
from recsys_dpmcpm.errors import DataError, InputError

_OUTCOME_NAME = re.compile(
    r"click|purchas|bought|buy|conver|label|target|like|watch|play|view|^y$", re.I
)
_COMMENT_NAME = re.compile(r"(remark|note|comment|memo|description)s?", re.I)


def infer_long_spec(table: Table, schema: Schema, options: ReadOptions) -> TableSpec:
    """Infer a long table's column roles and event kinds, and whether it is implicit feedback."""
    excluded = resolve_excluded_columns(schema.names, as_list(options.leave_out), table.name)
    if isinstance(options, UpdateOptions):
        options = _inherit_kinds(table, schema, options, excluded)
    roles, implicit = _infer_roles(table, schema, options, excluded)
    unused = [
        index for index in range(len(schema.names)) if index not in {*roles.values(), *excluded}
    ]
    if options.kinds and "kind" not in roles:
        roles["kind"] = find_kind_column(schema, unused, options.kinds, table.name)
    if implicit and "rating" not in roles and not options.has_kinds:
        roles |= _find_outcome_column(table, schema, unused)
    _log_roles(table, schema, options, roles, implicit)
    _log_unused_columns(table, schema, roles, excluded)
    numeric_columns = [index for index in unused if all(map(is_numeric, schema.column(index)))]
    if implicit and not schema.has_header and "rating" not in roles and numeric_columns:
        hint = (
            f"if {schema.describe_column(numeric_columns[0])} holds them, name it with rating=..."
        )
        table.decisions.add("counts", f"none; {hint} (--rating-column)", is_explicit=False)
    warn_if_item_lists(schema, roles, table.name)
    likely_kind_columns: list[int] = []
    if "kind" in roles and not options.kinds:
        likely_kind_columns = [roles.pop("kind")]
    elif implicit and not options.kinds:
        likely_kind_columns = find_likely_kind_columns(
            schema, [index for index in unused if index not in roles.values()]
        )
    kinds = None
    if options.kinds:
        name = schema.names[roles["kind"]] if schema.has_header else None
        kinds = EventKinds(options.kinds, name)
    return TableSpec(
        schema,
        "long",
        roles,
        implicit=implicit,
        likely_kind_columns=likely_kind_columns,
        kinds=kinds,
    )


def _inherit_kinds(
    table: Table, schema: Schema, options: UpdateOptions, excluded: list[int]
) -> UpdateOptions:
    """Give an update the event weights of the existing log, unless the caller gave others."""
    older_kinds = options.older_kinds
    if older_kinds is None or options.kinds:
        return options
    if options.kind is not None:
        return replace(options, kinds=older_kinds.weights)
    if schema.has_header and older_kinds.column in schema.names:
        return replace(options, kinds=older_kinds.weights, kind=older_kinds.column)
    roles, _ = _infer_roles(table, schema, options, excluded)
    unused = [
        index for index in range(len(schema.names)) if index not in {*roles.values(), *excluded}
    ]
    if find_kind_candidates(schema, unused, older_kinds.weights):
        return replace(options, kinds=older_kinds.weights)
    if "rating" not in roles:  # counts, as `to_frame` gives them, are weighted already
        warn(
            f"{table.name} has no column for the kind of event, so each row counts 1. The older "
            f"log was read with kinds={older_kinds.weights}."
        )
    return options


def _infer_roles(
    table: Table, schema: Schema, options: ReadOptions, excluded: list[int]
) -> tuple[dict[str, int], bool]:
    """Return each role's column index, and whether the table is implicit feedback."""
    requested = options.columns(*ROLES)
    for role, name in requested.items():
        if name is not None and resolve_column(schema.names, role, name, table.name) in excluded:
            raise InputError(f"The column {name!r} is both named as the {role} and left out.")
    selection = dict(requested)
    implicit = True if options.has_kinds else options.implicit
    if options.has_kinds and not requested["rating"]:
        del selection["rating"]  # a log's column of stars is not its counts
    if not schema.has_header:
        selection |= infer_headerless_roles(schema, options, excluded, table.name)
        if implicit is None and selection["rating"] is None:
            implicit = True
    names = ["" if index in excluded else name for index, name in enumerate(schema.names)]
    comment_columns = [
        index for index, name in enumerate(names) if _is_comment_column(name, schema.column(index))
    ]
    roles, implicit = find_long_columns(names, selection, implicit, table.name, comment_columns)
    times = schema.column(roles["timestamp"]) if "timestamp" in roles else []
    if not requested["timestamp"] and has_only_words(times):
        column_label = schema.describe_column(roles.pop("timestamp"))
        table.decisions.add("times", f"none, as {column_label} holds words", is_explicit=False)
    ratings = schema.column(roles["rating"]) if "rating" in roles else []
    if (
        ratings
        and not (requested["rating"] or implicit)
        and all(map(TIME_PATTERN.fullmatch, ratings))
    ):
        raise DataError(
            f"{table.name}: the ratings in {schema.describe_column(roles['rating'])} look like "
            f"times, such as {ratings[0]}. Name the column of ratings with rating=... "
            "(--rating-column)."
        )
    return roles, implicit


def _is_comment_column(name: str, cells: list[str]) -> bool:
    """Return whether the column holds free text, and so cannot be a text scale.

    It does if it has no numbers and is named like comments, mostly missing, or too varied.
    """
    texts = [cell for cell in cells if not is_missing_marker(cell)]
    if any(is_numeric(text) or text[0].isdigit() for text in texts):
        return False
    is_sparse = 0 < 2 * len(texts) < len(cells)
    return bool(_COMMENT_NAME.fullmatch(name)) or is_sparse or len(set(texts)) > MAX_SCALE_LEVELS


def _log_roles(
    table: Table, schema: Schema, options: ReadOptions, roles: dict[str, int], implicit: bool
) -> None:
    """Record the layout and the columns' roles in the table's decision log."""
    requested = options.columns(*ROLES)
    is_layout_explicit = implicit == bool(options.implicit or options.has_kinds)
    layout = "a log without ratings" if implicit else "one rating a row"
    table.decisions.add("layout", layout, is_explicit=is_layout_explicit)
    # A caller who names only the user and item columns may not expect a third to give weights.
    has_inferred_counts = (
        implicit and requested["item"] and "rating" in roles and not requested["rating"]
    )
    is_explicit = not has_inferred_counts and all(
        requested[role] or infer_role(schema.names[index]) in (role, "count")
        for role, index in roles.items()
    )
    descriptions = (
        f"{'count' if implicit and role == 'rating' else role} in {schema.describe_column(index)}"
        for role, index in sorted(roles.items(), key=lambda pair: ROLES.index(pair[0]))
    )
    table.decisions.add("columns", ", ".join(descriptions), is_explicit=is_explicit)


def _find_outcome_column(table: Table, schema: Schema, unused: list[int]) -> dict[str, int]:
    """Find the 0/1 column of an impression log that says which of the shown items were chosen.

    Return it under the role "rating", or return an empty dict.
    """
    flags = {
        index: {cell.casefold() for cell in schema.column(index)} - {""}
        for index in unused
        if schema.names[index]
    }
    flags = {index: values for index, values in flags.items() if values and values <= BOOLEAN_TEXTS}
    if (
        len(
            outcome_columns := [
                index for index in flags if _OUTCOME_NAME.search(schema.names[index])
            ]
        )
        == 1
    ):
        return {"rating": outcome_columns[0]}
    if varying := [index for index in flags if len(flags[index]) > 1]:
        warn(
            f"{table.name}: every row was taken for an event. If "
            f"{schema.describe_column(varying[0])} says which rows are, name it with rating=... "
            "(--rating-column)."
        )
    return {}


def _log_unused_columns(
    table: Table, schema: Schema, roles: dict[str, int], excluded: list[int]
) -> None:
    """Record the non-empty columns that have no role, and point out any that look like times."""
    unused = [
        index
        for index in range(len(schema.names))
        if index not in {*roles.values(), *excluded} and any(schema.column(index))
    ]
    time_columns = [
        index
        for index in unused
        if all(map(TIME_PATTERN.fullmatch, filter(None, schema.column(index))))
    ]
    if unused:
        table.decisions.add(
            "not used", ", ".join(schema.describe_column(index) for index in unused)
        )
    if time_columns and "timestamp" not in roles:
        table.decisions.add(
            "times",
            f"none; if {schema.describe_column(time_columns[0])} holds them, name it with "
            "timestamp=... (--timestamp-column)",
            is_explicit=False,
        )
