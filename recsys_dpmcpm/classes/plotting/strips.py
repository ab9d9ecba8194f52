"""Annotation strips of covariates: the users' above each class, and the items' beside each row."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from recsys_dpmcpm.checks import format_values, warn
from recsys_dpmcpm.classes.colours import MISSING_COLOUR
from recsys_dpmcpm.classes.covariates import (
    OTHER,
    UNKNOWN,
    category_names,
    category_shares,
    class_medians,
    informative_columns,
    is_continuous,
    join_covariates,
    means_unknown,
    shown_categories,
)
from recsys_dpmcpm.classes.methods.statistics import ClassStatistics
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.shortening import truncate_words
from recsys_dpmcpm.plots.text_layout import Line, TextSpan

_MAX_USER_STRIPS = 4

# Unlike the cells' blue and orange, which mean more and less.
_COLOURS = ("#44BB99", "#EEDD88", "#FFAABB", "#9988CC", "#AAAA00", "#99DDFF")
_PALEST, _DARKEST = np.array([0.93, 0.91, 0.97]), np.array([0.42, 0.32, 0.68])
_OTHER_COLOUR, _ABSENT_COLOUR, _PRESENT_COLOUR = "#e8e8e8", "#f1f1f1", "#5b4a9e"
_MAX_LEGEND_TEXT_LENGTH = 22
_MAX_TAGS = 6  # strips for a multi-valued covariate, such as genres
_MOSTLY_KNOWN = 0.95  # below this share of known values, the legend states it


class Segment(NamedTuple):
    share: float  # a fraction of the class's width
    colour: str
    text: str = ""


class UserStrip(NamedTuple):
    name: str
    by_class: list[list[Segment]]
    legend: Line


class ItemStrip(NamedTuple):
    name: str
    colours: list[str]  # for each row
    legend: Line


def _shade(position: float) -> str:
    if np.isnan(position):
        return MISSING_COLOUR
    return to_hex(_PALEST + np.clip(position, 0, 1) * (_DARKEST - _PALEST))


def _format_number(value: float) -> str:
    """Format a value briefly. One with four digits may be a year, so it gets no comma."""
    if abs(value) >= 1e4:
        return f"{value:,.0f}"
    return f"{value:.4g}" if abs(value) >= 999.5 else f"{value:.3g}"


def _category_colours(column: pd.Series) -> dict[str, str]:
    """Shade ordinal categories from light to dark, and give others distinct colours.

    Bare numeric codes have an order but may stand for anything, so a few get distinct colours.
    """
    names, is_ordinal = shown_categories(column)
    names = [name for name in names if not means_unknown(name)]
    are_codes = all(name.isdecimal() for name in names) and not getattr(column.dtype, "ordered", 0)
    if is_ordinal and not (are_codes and len(names) <= len(_COLOURS)):
        return dict(zip(names, map(_shade, np.linspace(0, 1, len(names))), strict=True))
    return dict(zip(names, _COLOURS, strict=False))


def _make_legend(colours: dict[str, str]) -> Line:
    return [
        TextSpan(truncate_words(name, _MAX_LEGEND_TEXT_LENGTH), colour)
        for name, colour in colours.items()
    ]


def user_strips(stats: ClassStatistics, covariates: pd.DataFrame) -> list[UserStrip]:
    """Build a strip for each of the first few covariates, from the users whose value is known."""
    strips = []
    for name, column in informative_columns(covariates).iloc[:, :_MAX_USER_STRIPS].items():
        summarise = _median_segments if is_continuous(column) else _category_segments
        segments, legend, known_share = summarise(column, stats)
        if known_share < _MOSTLY_KNOWN:
            legend.append(TextSpan(f"(of the {known_share:.0%} known)"))
        strips.append(UserStrip(str(name), segments, legend))
    return strips


def _median_segments(
    column: pd.Series, stats: ClassStatistics
) -> tuple[list[list[Segment]], Line, float]:
    """Return one segment for each class's median, the legend, and the share of known values."""
    low, high = column.quantile([0.1, 0.9])
    segments = []
    for median in class_medians(column, stats.labels, stats.user_weights):
        colour = _shade((median - low) / ((high - low) or 1))
        segments.append([Segment(1, colour, "" if np.isnan(median) else _format_number(median))])
    return segments, [TextSpan("median")], column.notna().mean()


def _category_segments(
    column: pd.Series, stats: ClassStatistics
) -> tuple[list[list[Segment]], Line, float]:
    """Return each class's stacked bar of categories, the legend, and the share of known values."""
    shares = category_shares(column, stats.labels, stats.user_weights)
    shares = shares[[name for name in shares if name != UNKNOWN and not means_unknown(name)]]
    colours = _category_colours(column)
    if OTHER in shares:
        colours[OTHER] = _OTHER_COLOUR
    segments = []
    for _, row in shares.iterrows():
        bar = [Segment(share / row.sum(), colours[name]) for name, share in row.items() if share]
        segments.append(bar or [Segment(1, MISSING_COLOUR)])
    return segments, _make_legend(colours), np.average(shares.sum(axis=1), weights=stats.sizes)


def join_item_covariates(item_facts: Any, ids: pd.Index) -> pd.DataFrame:
    """Return a row of covariates for each of `ids`, without columns that only identify items."""
    if isinstance(item_facts, pd.Series):
        item_facts = item_facts.to_frame(item_facts.name or "fact")
    covariates = join_covariates(item_facts, ids, "item")
    identifiers = [name for name, column in covariates.items() if _is_identifier(column)]
    if len(identifiers) == covariates.shape[1]:
        return covariates
    if unexpected := [name for name in identifiers if name.casefold() not in ("title", "name")]:
        warn(
            f"No two rows share a value of {format_values(unexpected)}, so it gets no strip.",
            UserWarning,
        )
    return covariates.drop(columns=identifiers)


def _is_identifier(column: pd.Series) -> bool:
    """Return whether a column is text with a different value in each of many rows."""
    if column.dtype.kind in "biufM" or _split_tags(column) is not None:
        return False
    return bool(column.nunique() == column.count() > len(_COLOURS))


def _split_tags(column: pd.Series) -> list[list[str]] | None:
    """Return each row's values if some row has several, as in 'Action|Comedy' or a list."""

    def values(cell: Any) -> list[str]:
        parts = cell.split("|") if isinstance(cell, str) else cell if np.iterable(cell) else [cell]
        return [id_text(part).strip() for part in parts if not pd.isna(part)]

    has_several = any(
        "|" in cell if isinstance(cell, str) else np.iterable(cell) for cell in column
    )
    return list(map(values, column)) if has_several else None


def _binary_strip(name: str, is_present: Any) -> ItemStrip:
    colours = {True: _PRESENT_COLOUR, False: _ABSENT_COLOUR}
    return ItemStrip(
        name, [MISSING_COLOUR if pd.isna(cell) else colours[cell] for cell in is_present], []
    )


def item_strips(covariates: pd.DataFrame) -> Iterator[ItemStrip]:
    """Yield a strip for each covariate, or for each of the most common genres or other tags."""
    for name, column in covariates.items():
        column = column.dt.year if column.dtype.kind == "M" else column
        if (tags := _split_tags(column)) is not None:
            for tag in pd.Series(tags).explode().value_counts().index[:_MAX_TAGS]:
                yield _binary_strip(tag, [tag in item_tags for item_tags in tags])
        elif set(column.dropna()) <= {0, 1}:
            yield _binary_strip(str(name), column)
        elif is_continuous(column):
            values = column.to_numpy(float, na_value=np.nan)
            low, high = np.nanmin(values), np.nanmax(values)
            legend = _make_legend({_format_number(low): _shade(0), _format_number(high): _shade(1)})
            yield ItemStrip(str(name), list(map(_shade, (values - low) / (high - low))), legend)
        else:
            colours, names = _category_colours(column), category_names(column)
            row_colours = [colours.get(category, _OTHER_COLOUR) for category in names]
            other = {OTHER: _OTHER_COLOUR} if _OTHER_COLOUR in row_colours else {}
            yield ItemStrip(str(name), row_colours, _make_legend(colours | other))
