"""One person's ratings: typed by hand, or exported from Letterboxd, IMDb or MovieLens."""

import re
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.data.assemble import Coded, assemble, once_each
from recsys_dpmcpm.data.columns import find_columns, role_of
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.titles import ItemFinder, UnknownItemError
from recsys_dpmcpm.data.values import BadValueError
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.cells import Columns
from recsys_dpmcpm.io.reading.header import Outline, outline_table
from recsys_dpmcpm.io.reading.movielens import find_data_file
from recsys_dpmcpm.io.reading.options import ReadOptions
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.table import Table

_EXPORTS = {"name": "title", "your rating": "rating"}


def _roles(table: Table, outline: Outline, options: ReadOptions, implicit: bool) -> dict[str, int]:
    names = [name.casefold() for name in outline.names]
    chosen = options.columns("item", "rating")
    if not outline.has_header:
        if any(outline.sample[0][2:]) and not any(chosen.values()):
            raise DataError(
                f"{table.name}, line {outline.first_line}: expected two cells, item and rating. "
                "Put a title that holds a comma in quotes."
            )
        chosen = {role: chosen[role] or at for at, role in enumerate(list(chosen)[: len(names)], 1)}
    roles = [role_of(_EXPORTS.get(name, name)) for name in names]
    if "user" in roles and len(set(outline.column(roles.index("user")))) > 1:
        raise DataError(f"{table.name} holds the ratings of several users; give one person's.")
    for role, wanted in (("item", "name"), ("rating", "your rating")):
        if wanted in names and not chosen[role] and roles.count(role) == 1:
            chosen[role] = outline.names[names.index(wanted)]
    if implicit and "count" in roles and not chosen.get("rating"):
        chosen["rating"] = outline.names[roles.index("count")]
    if len(names) < 2 and not implicit:
        raise DataError(f"{table.name} needs two columns: item and rating.")
    at = find_columns(
        outline.names, chosen, ("item",) if implicit else ("item", "rating"), table.name
    )
    return at | ({"year": names.index("year")} if "year" in names else {})


def _find_items(
    columns: Columns, at: dict[str, int], are_titles: bool, known: Ratings, source: str
) -> Array:
    """Each row's item code. An unknown one gets -1, and is counted in a warning."""
    codes, texts = columns.text(at["item"])
    named, finder = [texts[code] for code in codes], ItemFinder(known, titles_only=are_titles)
    if are_titles and "year" in at:
        codes, years = columns.text(at["year"])
        dated = zip(named, (years[code].removesuffix(".0") for code in codes), strict=True)
        named = [
            f"{name} ({year})" if year and not name.endswith(f"({year})") else name
            for name, year in dated
        ]
    items = np.full(len(named), -1)
    for row, name in enumerate(named):
        try:
            items[row] = finder(name)
        except UnknownItemError:
            continue
        except BadValueError as error:
            if "year" not in at:  # an export has nothing more to say, so there it is skipped
                raise DataError(f"{source}, {columns.line_of(row)}: {name!r} {error}.") from None
    if len(lost := np.flatnonzero(items < 0)):
        first = f"{columns.line_of(lost[0])}: {named[lost[0]]!r}"
        hint = finder.hint(named[lost[0]])
        if len(lost) == len(items):
            raise DataError(
                f"{source}, {first} is not an id or a title that the model knows, nor is any "
                f"other.{hint}"
            )
        warn(
            f"{source}: skipped {len(lost):,} of {len(items):,} items that are unknown to the "
            f"model: {listed(named[row] for row in lost)}.{hint}"
        )
    return items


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
    path: PathLike, known: Ratings, options: ReadOptions, scale: str | None = None
) -> dict[Any, float]:
    """By the ids of the `known` items. `scale` is the top of the file's scale, if that differs."""
    table = Table(find_data_file(Source.at(path)), options)
    given = {str(name).casefold() for name in (options.item, options.rating) if name}

    def roles_of(cells: list[str]) -> set[str | None]:
        return {role_of(_EXPORTS.get(cell.casefold(), cell)) for cell in cells} - {None}

    def is_known_header(cells: list[str]) -> bool:
        return {"item", "rating"} <= roles_of(cells) or bool(
            given & {c.casefold() for c in cells if not c.isdecimal()}
        )

    outline = outline_table(
        table, options.header, is_known_header, lambda first, _: bool(roles_of(first))
    )
    at = _roles(table, outline, options, known.implicit)
    columns = Columns(table, outline, list(dict.fromkeys(at.values())))
    if not len(columns):
        return {}
    heading = outline.names[at["item"]].casefold()
    items = _find_items(columns, at, "title" in heading or "name" in heading, known, table.name)
    rating = (
        columns.numbers(at["rating"], options.number()) if "rating" in at else once_each(len(items))
    )
    values = rating.values.to_numpy()
    if scale is not None and not np.isnan(values).all():
        values = _converted(values, scale, known, table.name)
    elif not known.implicit:
        is_imdbs = (
            outline.names[at["rating"]].casefold() == "your rating" and known.levels[-1] != 10
        )
        used = np.unique(values[~np.isnan(values)])
        if is_imdbs or not np.isin(used, known.levels).all():
            raise DataError(
                f"{table.name}: its ratings, {listed(used, 12)}, do not seem to be on the model's "
                f"scale of {listed(known.levels, 12)}. To convert them, give the top of your "
                "scale, such as --scale 10."
            )
    rows = np.flatnonzero(items >= 0)
    own = assemble(
        Coded(np.zeros(len(rows), int), pd.Index(["you"])),
        Coded(items[rows], known.items),
        Coded(rating.codes[rows], pd.Index(values)),
        None,
        options.duplicates,
        table.name,
        lambda row: columns.line_of(rows[row]),
        known.implicit,
    )
    table.record.publish()
    return dict(zip(own.items[own.item_codes], own.values.tolist(), strict=True))
