"""One person's ratings: typed, or exported from Letterboxd, IMDb and others."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.data.columns import find_columns, role_of
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.assemble import Coded, assemble, once_each
from recsys_dpmcpm.data.tables.interpreting import numbers_of, row_texts, times_of
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.plain import Body, HeaderRule, Outline
from recsys_dpmcpm.data.titles import ItemFinder, UnknownItemError, heads_titles, with_years
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.opening import open_table

_TITLES = ("name", "title", "original title")
_DATES = ("watched date", "date rated", "date read")  # before any other column of times


def _role(name: str) -> str | None:
    return "item" if name.casefold() in _TITLES else role_of(name)


def _roles(
    name: str, outline: Outline, options: ReadOptions, implicit: bool
) -> tuple[list[int], dict[str, int]]:
    """The columns that may name the items, and those of the rating, the time and the year."""
    names, roles = [each.casefold() for each in outline.names], list(map(_role, outline.names))
    chosen = options.columns("item", "rating", "timestamp")
    if not outline.has_header:
        if any(outline.sample[0][2:]) and not any(chosen.values()):
            raise DataError(
                f"{name}, line {outline.first_line}: expected two cells, item and rating. "
                "Put a title that holds a comma in quotes."
            )
        chosen |= {
            role: chosen[role] or at for at, role in enumerate(("item", "rating")[: len(names)], 1)
        }
    if "user" in roles and len(set(outline.column(roles.index("user")))) > 1:
        raise DataError(f"{name} holds the ratings of several users; give one person's.")
    if len(names) < 2 and not implicit:
        raise DataError(f"{name} needs two columns: item and rating.")
    items = [] if chosen["item"] else [at for at, role in enumerate(roles) if role == "item"]
    chosen["item"] = chosen["item"] or next((outline.names[at] for at in items), None)
    chosen["timestamp"] = chosen["timestamp"] or next((n for n in _DATES if n in names), None)
    if implicit and "count" in roles and not chosen["rating"]:
        chosen["rating"] = outline.names[roles.index("count")]
    at = find_columns(outline.names, chosen, ("item",) if implicit else ("item", "rating"), name)
    item = at.pop("item")
    return items or [item], at | ({"year": names.index("year")} if "year" in names else {})


class _Matches(NamedTuple):
    named: list[str]
    items: Array  # codes, with -1 for an unknown one
    ambiguous: dict[int, BadValueError]  # by row


def _match(named: list[str], years: list[str], heading: str, known: Ratings) -> _Matches:
    are_titles = heads_titles(heading)
    named = with_years(named, years) if are_titles else named
    finder, found = ItemFinder(known), _Matches(named, np.full(len(named), -1), {})
    are_titles = are_titles or (heading.isdecimal() and finder.are_titles(named))
    for row, name in enumerate(named):
        try:
            found.items[row] = finder(name, are_titles)
        except UnknownItemError:
            continue
        except BadValueError as error:
            if not years:  # an export has nothing more to say, so there it is skipped
                found.ambiguous[row] = error
    return found


def _check_matches(found: _Matches, body: Body, known: Ratings, source: str) -> None:
    named, items, ambiguous = found
    for row, error in ambiguous.items():
        raise DataError(f"{source}, {body.row_name(row)}: {named[row]!r} {error}.")
    if len(lost := np.flatnonzero(items < 0)):
        hint = ItemFinder(known).hint(named[lost[0]])
        if len(lost) == len(items):
            raise DataError(
                f"{source}, {body.row_name(0)}: {named[0]!r} is not an id or a title that the "
                f"model knows, nor is any other.{hint}"
            )
        warn(
            f"{source}: skipped {len(lost):,} of {len(items):,} items that are unknown to the "
            f"model: {listed(named[row] for row in lost)}.{hint}"
        )


def _converted(values: Array, scale: str, known: Ratings, source: str) -> Array:
    """In proportion, so that 9 of 10 is 4.5 of 5, and then to the nearest level."""
    if not (
        found := re.fullmatch(r"(?:[\d.]+ ?(?:-|to|,|:|\.\.) ?)?(\d+(?:\.\d+)?)", scale.strip())
    ) or not float(found[1]):
        raise InputError(f"--scale takes the top of your scale, such as 10; got {scale!r}.")
    if np.nanmax(values) > float(found[1]):
        raise DataError(f"{source} has a rating of {np.nanmax(values):g}, above --scale {scale}.")
    levels, exact = known.levels, values * known.levels[-1] / float(found[1])
    nearest = levels[np.searchsorted((levels[:-1] + levels[1:]) / 2, exact, side="right")]
    if (np.abs(nearest - exact) > 1e-9).any():
        warn(f"{source}: some ratings were rounded to the model's levels, {listed(levels, 12)}.")
    return np.where(np.isnan(values), np.nan, nearest)


def read_own_ratings(
    path: PathLike,
    known: Ratings,
    options: ReadOptions,
    scale: str | None = None,
    in_order: bool = False,
) -> dict[Any, float]:
    """By the ids of the `known` items, in the file's order, or `in_order` of its dates.

    `scale` is the top of the file's scale, if that differs.
    """
    table = open_table(path, options)
    given = {str(name).casefold() for name in (options.item, options.rating) if name}

    def is_known_header(cells: list[str]) -> bool:
        is_named = given & {cell.casefold() for cell in cells if not cell.isdecimal()}
        return {"item", "rating"} <= set(map(_role, cells)) or bool(is_named)

    rule = HeaderRule(is_known_header, lambda first, _: any(map(_role, first)))
    outline = table.outline(options.header, rule)
    naming, at = _roles(table.name, outline, options, known.implicit)
    body = table.body(outline, [*naming, *at.values()])
    if not len(body):
        return {}
    # An export may name an item by several ids and titles. The model's own kind matches most.
    years = row_texts(body.take(at["year"])) if "year" in at else []
    tries = [
        _match(row_texts(body.take(place)), years, outline.names[place], known) for place in naming
    ]
    found = max(tries, key=lambda each: (each.items >= 0).sum())
    _check_matches(found, body, known, table.name)

    rating, heading = once_each(len(body)), ""
    if "rating" in at:
        rating = numbers_of(body.take(at["rating"]), options.number())
        heading = outline.names[at["rating"]].casefold()
    values = rating.values.to_numpy()
    if heading == "my rating":  # Goodreads gives an unrated book a 0
        values = np.where(values == 0, np.nan, values)
    used = np.unique(values[~np.isnan(values)])
    is_imdbs = heading == "your rating" and known.levels[-1] != 10
    if scale is not None and len(used):
        values = _converted(values, scale, known, table.name)
    elif not known.implicit and (is_imdbs or not np.isin(used, known.levels).all()):
        advice = "To convert them, give the top of your scale, such as --scale 10."
        if not is_imdbs and np.isin(used[used != 0], known.levels).all():
            advice = "If 0 means not rated, give --missing 0."
        raise DataError(
            f"{table.name}: its ratings, {listed(used, 12)}, do not seem to be on the model's "
            f"scale of {listed(known.levels, 12)}. {advice}"
        )

    rows, times, duplicates = np.flatnonzero(found.items >= 0), None, options.duplicates
    is_diary = len(set(found.items[rows])) < len(rows)
    if "timestamp" in at and (is_diary or in_order):
        times = times_of(body.take(at["timestamp"]), options)
        duplicates = "latest" if duplicates == "error" and not known.implicit else duplicates
    own = assemble(
        Coded(np.zeros(len(rows), int), pd.Index(["you"])),
        Coded(found.items[rows], known.items),
        Coded(rating.codes[rows], pd.Index(values)),
        None if times is None else times[rows],
        duplicates,
        table.name,
        lambda row: body.row_name(rows[row]),
        known.implicit,
    )
    table.record.publish()
    ratings = dict(zip(own.items[own.item_codes], own.values.tolist(), strict=True))
    if times is not None:
        rows = rows[np.argsort(np.nan_to_num(times[rows], nan=-np.inf), kind="stable")]
    places = {item: place for place, item in enumerate(known.items[found.items[rows]])}
    return {item: ratings[item] for item in sorted(ratings, key=places.__getitem__)}
