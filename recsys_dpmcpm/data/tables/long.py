"""Read a long table, which has one rating or event in each row."""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.events import Events
from recsys_dpmcpm.data.tables import sanity_checks
from recsys_dpmcpm.data.tables.assemble import EncodedColumn, assemble_long, unit_counts
from recsys_dpmcpm.data.tables.base import RawColumn, Table, TableBody, TableSpec
from recsys_dpmcpm.data.tables.convert import (
    check_decimal_separator,
    parse_id_column,
    parse_number_column,
    parse_time_column,
    unique_texts,
)
from recsys_dpmcpm.data.tables.kinds import (
    apply_kind_weights,
    compute_kind_weights,
    warn_unweighted_kinds,
)
from recsys_dpmcpm.data.tables.options import ReadOptions, UpdateOptions
from recsys_dpmcpm.data.timestamps import warn_of_outlier_times
from recsys_dpmcpm.data.values import NumberParser
from recsys_dpmcpm.errors import DataError

# Heuristic: the fraction of items whose title may change, as when a shop corrects one.
_MAX_VARYING_TITLE_FRACTION = 0.2


def read_long(
    table: Table, spec: TableSpec, options: ReadOptions, parser: NumberParser
) -> tuple[Events, dict[Any, str]]:
    """Return the table's events and the items' titles."""
    roles = spec.roles
    is_update = isinstance(options, UpdateOptions)
    usecols = [*roles.values(), *spec.likely_kind_columns]
    body = table.read_body(
        spec.schema, usecols, (roles["user"], roles["item"]), roles.get("timestamp")
    )
    times = (
        parse_time_column(body.take(roles["timestamp"]), options) if "timestamp" in roles else None
    )
    rating = unit_counts(len(body))
    if "rating" in roles:
        rating = _parse_ratings(body.take(roles["rating"]), options, parser, spec.implicit)
    # Where 0 or 99 stands for "not rated", a user or an item may still have that number.
    numeric_markers_are_ratings = "rating" in roles and (
        not spec.implicit or options.id_markers() & parser.seen_markers
    )
    markers = options.id_markers(with_numbers=not numeric_markers_are_ratings)
    user, item = (
        parse_id_column(body.take(roles[role]), allow_missing=True, markers=markers)
        for role in ("user", "item")
    )
    _reject_totals_row(user, item, rating, body, table.name)
    for index in spec.likely_kind_columns:
        warn_unweighted_kinds(body.take(index), spec.schema.describe_column(index), table.name)
    titles = {}
    if "title" in roles:
        titles = _collect_titles(item, body.take(roles["title"]), options, table)

    selected = None  # the rows whose kind has a weight above 0
    if spec.kinds and len(body):
        kinds = body.take(roles["kind"])
        column_label = spec.schema.describe_column(roles["kind"])
        weights = compute_kind_weights(
            kinds, spec.kinds.weights, column_label, table.name, is_update
        )
        selected = np.flatnonzero((weights > 0)[kinds.codes])
        user, item, rating = (
            EncodedColumn(column.codes[selected], column.values) for column in (user, item, rating)
        )
        rating = apply_kind_weights(rating, kinds.codes[selected], weights)
        times = None if times is None else times[selected]

    def describe_selected_row(row: int) -> str:
        return body.describe_row(row if selected is None else int(selected[row]))

    explicit_roles = [
        role for role in ("user", "item", "rating") if getattr(options, role) or markers
    ]
    duplicates = options.duplicates
    if is_update and duplicates == "newest":
        if spec.implicit:
            duplicates = "error"  # under this rule a log keeps its repeated events
        elif times is None:
            duplicates = "last"
        else:
            duplicates = "latest"
    events = assemble_long(
        user,
        item,
        rating,
        times,
        duplicates,
        table.name,
        describe_selected_row,
        spec.implicit,
        explicit_roles,
        spec.kinds,
    )
    if not is_update:  # an update's outlier times can only be judged with the existing data's
        if events.has_repeats:
            n_repeats = len(events) - len(events.pairs)
            warn(f"{table.name}: {n_repeats:,} repeated event(s) were added up, pair by pair.")
        warn_of_outlier_times(events.timestamps, table.name)
    if n_dropped := len(user.codes) - len(events):
        dropped = f"{n_dropped:,} row(s) that repeat another, or lack an id or a rating"
        table.decisions.add("not kept", dropped, is_explicit=False)
    if titles and len(events.items) < len(item.values):
        titles = {name: title for name, title in titles.items() if name in events.items}
    return events, titles


def _parse_ratings(
    column: RawColumn, options: ReadOptions, parser: NumberParser, are_counts: bool
) -> EncodedColumn:
    check_decimal_separator(column, options, are_counts)
    return parse_number_column(column, parser)


def _reject_totals_row(
    user: EncodedColumn, item: EncodedColumn, rating: EncodedColumn, body: TableBody, source: str
) -> None:
    """Raise DataError if the last row holds the total or mean of the other rows."""
    if len(body) <= 1:
        return
    for codes, ids, _ in (user, item):
        if codes[-1] < 0 or not sanity_checks.is_total_label(ids[codes[-1]]):
            continue
        values = rating.values.to_numpy()[rating.codes]
        if sanity_checks.are_totals(values[-1:], values[None, :-1]) and codes[-1] not in codes[:-1]:
            name = ids[codes[-1]]
            location = f"{source}, {body.describe_row(len(body) - 1)}"
            raise DataError(f"{location}: {name!r} starts a row of totals. Delete that row.")


def _collect_titles(
    item: EncodedColumn, column: RawColumn, options: ReadOptions, table: Table
) -> dict[Any, str]:
    """Return each item's most frequent title.

    Return none if the user did not name the column and its text varies within many items, because
    it then holds the headlines of reviews.
    """
    markers = options.id_markers(with_numbers=False)
    texts = ["" if text in markers else text for text in unique_texts(column)]
    # Titles that differ only in their spaces are one title.
    spellings = pd.factorize(np.array([" ".join(text.split()) for text in texts], object))[0]
    has_title = np.array([bool(text.strip()) for text in texts], bool)[column.codes]
    has_title &= item.codes >= 0
    keys = item.codes[has_title].astype(np.int64) * len(texts) + column.codes[has_title]
    n_rows = pd.Series(keys).value_counts(sort=False)
    items, titles = np.divmod(n_rows.index.to_numpy(), max(len(texts), 1))
    title_counts = pd.DataFrame({"item": items, "title": titles, "n_rows": n_rows.to_numpy()})
    by_item = title_counts.assign(spelling=spellings[titles]).groupby("item")
    varies = (by_item["spelling"].nunique() > 1)[by_item["n_rows"].sum() > 1]
    if options.title is None and varies.mean() > _MAX_VARYING_TITLE_FRACTION:
        outcome = "none, as they vary within items; to keep them, give title=... (--title-column)"
        table.decisions.add("titles", outcome, is_explicit=False)
        return {}
    most_common = title_counts.loc[by_item["n_rows"].idxmax()]
    return {
        name: texts[code]
        for name, code in zip(item.values[most_common["item"]], most_common["title"], strict=True)
    }
