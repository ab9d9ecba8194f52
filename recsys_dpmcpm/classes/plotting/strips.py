"""Facts as strips: the users' over each class, and the items' beside each row."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from recsys_dpmcpm.checks import listed, warn
from recsys_dpmcpm.classes.colours import GAP_COLOUR
from recsys_dpmcpm.classes.facts import (
    OTHER,
    UNKNOWN,
    category_names,
    category_shares,
    class_medians,
    describing,
    is_amount,
    join_facts,
    says_unknown,
    shown_categories,
)
from recsys_dpmcpm.classes.methods.statistics import ClassStatistics
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.shortening import beginning
from recsys_dpmcpm.plots.text_layout import Entry, Line

MOST_STRIPS = 4  # of the users' facts

# Unlike the cells' blue and orange, which mean more and less.
_COLOURS = ("#44BB99", "#EEDD88", "#FFAABB", "#9988CC", "#AAAA00", "#99DDFF")
_PALEST, _DARKEST = np.array([0.93, 0.91, 0.97]), np.array([0.42, 0.32, 0.68])
_REST_COLOUR, _ABSENT_COLOUR, _PRESENT_COLOUR = "#e8e8e8", "#f1f1f1", "#5b4a9e"
_KEY_LETTERS = 22
_MOST_TAGS = 6  # columns, for a fact of which an item can have several
_MOSTLY_KNOWN = 0.95


class Piece(NamedTuple):
    share: float  # of the class's width
    colour: str
    text: str = ""


class UserStrip(NamedTuple):
    name: str
    by_class: list[list[Piece]]
    key: Line


class ItemStrip(NamedTuple):
    name: str
    colours: list[str]  # for each row
    key: Line


def _shade(position: float) -> str:
    if np.isnan(position):
        return GAP_COLOUR
    return to_hex(_PALEST + np.clip(position, 0, 1) * (_DARKEST - _PALEST))


def _number(value: float) -> str:
    """A year gets no comma."""
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.{3 + (abs(value) >= 999.5)}g}"


def _category_colours(column: pd.Series) -> dict[str, str]:
    """Bands run from light to dark. Bare codes have an order, but may stand for anything."""
    names, are_bands = shown_categories(column)
    names = [name for name in names if not says_unknown(name)]
    are_codes = all(name.isdecimal() for name in names) and not getattr(column.dtype, "ordered", 0)
    if are_bands and not (are_codes and len(names) <= len(_COLOURS)):
        return dict(zip(names, map(_shade, np.linspace(0, 1, len(names))), strict=True))
    return dict(zip(names, _COLOURS, strict=False))


def _key(colours: dict[str, str]) -> Line:
    return [Entry(beginning(name, _KEY_LETTERS), colour) for name, colour in colours.items()]


def user_strips(stats: ClassStatistics, facts: pd.DataFrame) -> list[UserStrip]:
    """Each describes the members of whom the fact is known, and says how many those are."""
    strips = []
    for name, column in describing(facts).iloc[:, :MOST_STRIPS].items():
        if is_amount(column):
            low, high = column.quantile([0.1, 0.9])
            pieces = [
                [
                    Piece(
                        1,
                        _shade((m - low) / ((high - low) or 1)),
                        "" if np.isnan(m) else _number(m),
                    )
                ]
                for m in class_medians(column, stats.labels, stats.user_weights)
            ]
            key, known = [Entry("median")], column.notna().mean()
        else:
            shares = category_shares(column, stats.labels, stats.user_weights)
            shares = shares[[each for each in shares if each != UNKNOWN and not says_unknown(each)]]
            colours = _category_colours(column) | ({OTHER: _REST_COLOUR} if OTHER in shares else {})
            pieces = [
                [Piece(share / row.sum(), colours[each]) for each, share in row.items() if share]
                or [Piece(1, GAP_COLOUR)]
                for _, row in shares.iterrows()
            ]
            key, known = _key(colours), np.average(shares.sum(axis=1), weights=stats.sizes)
        key += [Entry(f"(of the {known:.0%} known)")] if known < _MOSTLY_KNOWN else []
        strips.append(UserStrip(str(name), pieces, key))
    return strips


def facts_of_rows(item_facts: Any, ids: pd.Index) -> pd.DataFrame:
    """A row for each of `ids`."""
    facts = join_facts(
        item_facts.to_frame(item_facts.name or "fact")
        if isinstance(item_facts, pd.Series)
        else item_facts,
        ids,
        "item",
    )
    is_naming = [name for name, column in facts.items() if _only_names(column)]
    if not (others := facts.drop(columns=is_naming)).shape[1]:
        return facts
    if unexpected := [name for name in is_naming if name.casefold() not in ("title", "name")]:
        warn(
            f"No two rows share a value of {listed(unexpected)}, so it gets no strip.", UserWarning
        )
    return others


def _only_names(column: pd.Series) -> bool:
    if column.dtype.kind in "biufM" or _tags(column) is not None:
        return False
    return bool(column.nunique() == column.count() > len(_COLOURS))


def _tags(column: pd.Series) -> list[list[str]] | None:
    """Each row's values, if some row has several, as in 'Action|Comedy' or a list."""

    def values(cell: Any) -> list[str]:
        parts = cell.split("|") if isinstance(cell, str) else cell if np.iterable(cell) else [cell]
        return [id_text(part).strip() for part in parts if not pd.isna(part)]

    has_several = any("|" in c if isinstance(c, str) else np.iterable(c) for c in column)
    return list(map(values, column)) if has_several else None


def _marks(name: str, is_present: Any) -> ItemStrip:
    colours = {True: _PRESENT_COLOUR, False: _ABSENT_COLOUR}
    return ItemStrip(name, [GAP_COLOUR if pd.isna(c) else colours[c] for c in is_present], [])


def item_strips(facts: pd.DataFrame) -> Iterator[ItemStrip]:
    """A strip for each fact, or for each of the commonest genres or other tags."""
    for name, column in facts.items():
        column = column.dt.year if column.dtype.kind == "M" else column
        if (tags := _tags(column)) is not None:
            for tag in pd.Series(tags).explode().value_counts().index[:_MOST_TAGS]:
                yield _marks(tag, [tag in own for own in tags])
        elif set(column.dropna()) <= {0, 1}:
            yield _marks(str(name), column)
        elif is_amount(column):
            values = column.to_numpy(float, na_value=np.nan)
            low, high = np.nanmin(values), np.nanmax(values)
            key = _key({_number(low): _shade(0), _number(high): _shade(1)})
            yield ItemStrip(str(name), list(map(_shade, (values - low) / (high - low))), key)
        else:
            colours, names = _category_colours(column), category_names(column)
            drawn = [colours.get(each, _REST_COLOUR) for each in names]
            rest = {OTHER: _REST_COLOUR} if _REST_COLOUR in drawn else {}
            yield ItemStrip(str(name), drawn, _key(colours | rest))
