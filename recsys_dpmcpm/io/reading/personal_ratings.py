"""Read one person's ratings, typed by hand or exported from Letterboxd, IMDb and others."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.data.columns import find_columns, infer_role
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.assemble import EncodedColumn, assemble_long, unit_counts
from recsys_dpmcpm.data.tables.base import HeaderSniffer, Schema, TableBody
from recsys_dpmcpm.data.tables.convert import parse_number_column, parse_time_column, row_texts
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.titles import ItemFinder, UnknownItemError, append_years, is_title_heading
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.dispatch import open_table

_TITLE_COLUMNS = ("name", "title", "original title")
_DATE_COLUMNS = ("watched date", "date rated", "date read")  # preferred to other time columns


def _infer_export_role(name: str) -> str | None:
    return "item" if name.casefold() in _TITLE_COLUMNS else infer_role(name)


def _find_export_columns(
    name: str, schema: Schema, options: ReadOptions, implicit: bool
) -> tuple[list[int], dict[str, int]]:
    """Return the candidate item columns, and the indices of the rating, timestamp and year."""
    names = [column.casefold() for column in schema.names]
    roles = list(map(_infer_export_role, schema.names))
    requested = options.columns("item", "rating", "timestamp")
    if not schema.has_header:
        if any(schema.sample[0][2:]) and not any(requested.values()):
            raise DataError(
                f"{name}, line {schema.first_line}: expected two cells, item and rating. "
                "Put a title that holds a comma in quotes."
            )
        for default, role in enumerate(("item", "rating")[: len(names)], 1):
            requested[role] = requested[role] or default
    if "user" in roles and len(set(schema.column(roles.index("user")))) > 1:
        raise DataError(f"{name} holds the ratings of several users; give one person's.")
    if len(names) < 2 and not implicit:
        raise DataError(f"{name} needs two columns: item and rating.")
    item_columns = (
        [] if requested["item"] else [index for index, role in enumerate(roles) if role == "item"]
    )
    requested["item"] = requested["item"] or next(
        (schema.names[index] for index in item_columns), None
    )
    requested["timestamp"] = requested["timestamp"] or next(
        (column for column in _DATE_COLUMNS if column in names), None
    )
    if implicit and "count" in roles and not requested["rating"]:
        requested["rating"] = schema.names[roles.index("count")]
    required = ("item",) if implicit else ("item", "rating")
    columns = find_columns(schema.names, requested, required, name)
    item = columns.pop("item")
    if "year" in names:
        columns["year"] = names.index("year")
    return item_columns or [item], columns


class _Matches(NamedTuple):
    """The result of looking up one column's ids or titles among the model's items."""

    names: list[str]
    items: Array  # codes, with -1 for an unknown one
    ambiguous: dict[int, BadValueError]  # by row


def _match_items(names: list[str], years: list[str], header_name: str, train: Ratings) -> _Matches:
    """Look up each id or title among the items of `train`."""
    are_titles = is_title_heading(header_name)
    names = append_years(names, years) if are_titles else names
    finder = ItemFinder(train)
    matches = _Matches(names, np.full(len(names), -1), {})
    are_titles = are_titles or (header_name.isdecimal() and finder.are_titles(names))
    for row, name in enumerate(names):
        try:
            matches.items[row] = finder(name, are_titles)
        except UnknownItemError:
            continue
        except BadValueError as error:
            if not years:  # with years the title cannot be narrowed further, so it is skipped
                matches.ambiguous[row] = error
    return matches


def _check_matches(matches: _Matches, body: TableBody, train: Ratings, source: str) -> None:
    """Raise if a title is ambiguous or no item is known, and warn of other unknown items."""
    names, items, ambiguous = matches
    for row, error in ambiguous.items():
        raise DataError(f"{source}, {body.describe_row(row)}: {names[row]!r} {error}.")
    unknown = np.flatnonzero(items < 0)
    if len(unknown):
        hint = ItemFinder(train).hint(names[unknown[0]])
        if len(unknown) == len(items):
            raise DataError(
                f"{source}, {body.describe_row(0)}: {names[0]!r} is not an id or a title that the "
                f"model knows, nor is any other.{hint}"
            )
        warn(
            f"{source}: skipped {len(unknown):,} of {len(items):,} items that are unknown to the "
            f"model: {format_values(names[row] for row in unknown)}.{hint}"
        )


def _rescale(values: Array, scale: str, train: Ratings, source: str) -> Array:
    """Rescale in proportion, so that 9 of 10 is 4.5 of 5, and round to the nearest level."""
    match = re.fullmatch(r"(?:[\d.]+ ?(?:-|to|,|:|\.\.) ?)?(\d+(?:\.\d+)?)", scale.strip())
    top = float(match[1]) if match else 0.0
    if not top:
        raise InputError(f"--scale takes the top of your scale, such as 10; got {scale!r}.")
    if np.nanmax(values) > top:
        raise DataError(f"{source} has a rating of {np.nanmax(values):g}, above --scale {scale}.")
    levels = train.levels
    exact = values * levels[-1] / top
    nearest = levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, exact, side="right")]
    if (np.abs(nearest - exact) > 1e-9).any():
        warn(
            f"{source}: some ratings were rounded to the model's levels, "
            f"{format_values(levels, 12)}."
        )
    return np.where(np.isnan(values), np.nan, nearest)


def read_personal_ratings(
    path: PathLike,
    train: Ratings,
    options: ReadOptions,
    scale: str | None = None,
    in_order: bool = False,
) -> dict[Any, float]:
    """Return one person's ratings, keyed by the ids of the items of `train`.

    They are in the file's order, or in the order of its dates if `in_order`. `scale` is the top of
    the file's scale, if that differs from the model's.
    """
    table = open_table(path, options)
    requested_names = {str(name).casefold() for name in (options.item, options.rating) if name}

    def is_known_header(cells: list[str]) -> bool:
        is_named = requested_names & {cell.casefold() for cell in cells if not cell.isdecimal()}
        return {"item", "rating"} <= set(map(_infer_export_role, cells)) or bool(is_named)

    sniffer = HeaderSniffer(
        is_known_header, lambda first_row, _: any(map(_infer_export_role, first_row))
    )
    schema = table.sniff_schema(options.header, sniffer)
    item_columns, roles = _find_export_columns(table.name, schema, options, train.implicit)
    body = table.read_body(schema, [*item_columns, *roles.values()])
    if not len(body):
        return {}
    # An export may name an item by several ids and titles. Use the column that matches most.
    years = row_texts(body.take(roles["year"])) if "year" in roles else []
    candidates = [
        _match_items(row_texts(body.take(index)), years, schema.names[index], train)
        for index in item_columns
    ]
    matches = max(candidates, key=lambda candidate: (candidate.items >= 0).sum())
    _check_matches(matches, body, train, table.name)

    rating, header_name = unit_counts(len(body)), ""
    if "rating" in roles:
        rating = parse_number_column(body.take(roles["rating"]), options.number_parser())
        header_name = schema.names[roles["rating"]].casefold()
    values = rating.values.to_numpy()
    if header_name == "my rating":  # Goodreads gives an unrated book a 0
        values = np.where(values == 0, np.nan, values)
    used_levels = np.unique(values[~np.isnan(values)])
    is_imdb_scale = header_name == "your rating" and train.levels[-1] != 10
    if scale is not None and len(used_levels):
        values = _rescale(values, scale, train, table.name)
    elif not train.implicit and (is_imdb_scale or not np.isin(used_levels, train.levels).all()):
        advice = "To convert them, give the top of your scale, such as --scale 10."
        if not is_imdb_scale and np.isin(used_levels[used_levels != 0], train.levels).all():
            advice = "If 0 means not rated, give --missing 0."
        raise DataError(
            f"{table.name}: its ratings, {format_values(used_levels, 12)}, do not seem to be on "
            f"the model's scale of {format_values(train.levels, 12)}. {advice}"
        )

    rows = np.flatnonzero(matches.items >= 0)
    times = None
    duplicates = options.duplicates
    has_repeats = len(set(matches.items[rows])) < len(rows)
    if "timestamp" in roles and (has_repeats or in_order):
        times = parse_time_column(body.take(roles["timestamp"]), options)
        duplicates = "latest" if duplicates == "error" and not train.implicit else duplicates
    events = assemble_long(
        EncodedColumn(np.zeros(len(rows), int), pd.Index(["you"])),
        EncodedColumn(matches.items[rows], train.items),
        EncodedColumn(rating.codes[rows], pd.Index(values)),
        None if times is None else times[rows],
        duplicates,
        table.name,
        lambda row: body.describe_row(rows[row]),
        train.implicit,
    )
    table.decisions.emit()
    ratings = dict(zip(events.items[events.item_codes], events.values.tolist(), strict=True))
    if times is not None:
        rows = rows[np.argsort(np.nan_to_num(times[rows], nan=-np.inf), kind="stable")]
    positions = {item: index for index, item in enumerate(train.items[matches.items[rows]])}
    return {item: ratings[item] for item in sorted(ratings, key=positions.__getitem__)}
