"""Reading a long table, which has one rating or event in each row."""

from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.events import Events
from recsys_dpmcpm.data.tables import plausibility
from recsys_dpmcpm.data.tables.assemble import Coded, assemble, once_each
from recsys_dpmcpm.data.tables.interpreting import (
    check_points,
    ids_of,
    numbers_of,
    texts_of,
    times_of,
)
from recsys_dpmcpm.data.tables.kinds import kind_weights, warn_of_kinds, weighted
from recsys_dpmcpm.data.tables.options import ReadOptions, UpdateOptions
from recsys_dpmcpm.data.tables.plain import Body, Column, Plan, Table
from recsys_dpmcpm.data.timestamps import warn_of_stray_times
from recsys_dpmcpm.data.values import NumberParser
from recsys_dpmcpm.errors import DataError

_MOST_VARIED = 0.2  # the share of items whose title may change, as when a shop corrects one


def read_long(
    table: Table, plan: Plan, options: ReadOptions, number: NumberParser
) -> tuple[Events, dict[Any, str]]:
    """The ratings, and the items' titles."""
    at, is_update = plan.roles, isinstance(options, UpdateOptions)
    wanted = [*at.values(), *plan.likely_kinds]
    body = table.body(plan.outline, wanted, (at["user"], at["item"]), at.get("timestamp"))
    times = times_of(body.take(at["timestamp"]), options) if "timestamp" in at else None
    rating = once_each(len(body))
    if "rating" in at:
        rating = _values(body.take(at["rating"]), options, number, plan.implicit)
    # Where 0 or 99 stands for "not rated", a user or an item may still have that number.
    is_for_ratings = "rating" in at and (not plan.implicit or options.id_markers() & number.gaps)
    markers = options.id_markers(with_numbers=not is_for_ratings)
    user, item = (
        ids_of(body.take(at[role]), allow_gaps=True, markers=markers) for role in ("user", "item")
    )
    _refuse_totals(user, item, rating, body, table.name)
    for place in plan.likely_kinds:
        warn_of_kinds(body.take(place), plan.outline.heading(place), table.name)
    titles = {}
    if "title" in at:
        titles = _titles(item, body.take(at["title"]), options, table)

    chosen = None  # the rows of the chosen kinds
    if plan.kinds and len(body):
        kinds = body.take(at["kind"])
        heading = plan.outline.heading(at["kind"])
        weights = kind_weights(kinds, plan.kinds.weights, heading, table.name, is_update)
        chosen = np.flatnonzero((weights > 0)[kinds.codes])
        user, item, rating = (Coded(c.codes[chosen], c.values) for c in (user, item, rating))
        rating = weighted(rating, kinds.codes[chosen], weights)
        times = None if times is None else times[chosen]

    def row_name(row: int) -> str:
        return body.row_name(row if chosen is None else int(chosen[row]))

    named = [role for role in ("user", "item", "rating") if getattr(options, role) or markers]
    duplicates = options.duplicates
    if is_update and duplicates == "newest":
        duplicates = "error" if plan.implicit else "last" if times is None else "latest"
    rows = assemble(
        user,
        item,
        rating,
        times,
        duplicates,
        table.name,
        row_name,
        plan.implicit,
        named,
        plan.kinds,
    )
    if not is_update:  # whose times can only be judged beside the older data's
        if rows.has_repeats:
            n_repeats = len(rows) - len(rows.pairs)
            warn(f"{table.name}: {n_repeats:,} repeated event(s) were added up, pair by pair.")
        warn_of_stray_times(rows.timestamps, table.name)
    if n_lost := len(user.codes) - len(rows):
        lost = f"{n_lost:,} row(s) that repeat another, or lack an id or a rating"
        table.record.decide("not kept", lost, is_plain=False)
    if titles and len(rows.items) < len(item.values):
        titles = {name: title for name, title in titles.items() if name in rows.items}
    return rows, titles


def _values(column: Column, options: ReadOptions, number: NumberParser, are_counts: bool) -> Coded:
    check_points(column, options, are_counts)
    return numbers_of(column, number)


def _refuse_totals(user: Coded, item: Coded, rating: Coded, body: Body, source: str) -> None:
    for codes, ids, _ in (user, item) if len(body) > 1 else ():
        if codes[-1] >= 0 and plausibility.names_total(name := ids[codes[-1]]):
            values = rating.values.to_numpy()[rating.codes]
            if (
                plausibility.are_totals(values[-1:], values[None, :-1])
                and codes[-1] not in codes[:-1]
            ):
                where = f"{source}, {body.row_name(len(body) - 1)}"
                raise DataError(f"{where}: {name!r} starts a row of totals. Delete that row.")


def _titles(item: Coded, column: Column, options: ReadOptions, table: Table) -> dict[Any, str]:
    """Each item's commonest title. A column that the user did not name, and whose text varies
    within many items, holds the headlines of reviews."""
    markers = options.id_markers(with_numbers=False)
    texts = ["" if text in markers else text for text in texts_of(column)]
    # Titles that differ only in their spaces are one title.
    spellings = pd.factorize(np.array([" ".join(text.split()) for text in texts], object))[0]
    is_given = np.array([bool(text.strip()) for text in texts], bool)[column.codes]
    is_given &= item.codes >= 0
    keys = item.codes[is_given].astype(np.int64) * len(texts) + column.codes[is_given]
    n_rows = pd.Series(keys).value_counts(sort=False)
    items, titles = np.divmod(n_rows.index.to_numpy(), max(len(texts), 1))
    found = pd.DataFrame({"item": items, "title": titles, "n_rows": n_rows.to_numpy()})
    by_item = found.assign(spelling=spellings[titles]).groupby("item")
    is_varied = (by_item["spelling"].nunique() > 1)[by_item["n_rows"].sum() > 1]
    if options.title is None and is_varied.mean() > _MOST_VARIED:
        outcome = "none, as they vary within items; to keep them, give title=... (--title-column)"
        table.record.decide("titles", outcome, is_plain=False)
        return {}
    best = found.loc[by_item["n_rows"].idxmax()]
    return {
        name: texts[c] for name, c in zip(item.values[best["item"]], best["title"], strict=True)
    }
