"""Find a log's column of event kinds, such as views and purchases, and weight its events."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, count_codes, look_up
from recsys_dpmcpm.checks import format_suggestion, format_values, warn
from recsys_dpmcpm.data.tables.assemble import EncodedColumn
from recsys_dpmcpm.data.tables.base import RawColumn, Schema
from recsys_dpmcpm.data.tables.convert import unique_texts
from recsys_dpmcpm.data.values import is_missing_marker
from recsys_dpmcpm.errors import DataError, NoRatingsError

_COLUMN_NAME = re.compile(
    r"kind|(user)?(event|action|behaviou?r|interaction|activity|feedback)(type|name|kind)?"
)
_EVENT_WORD = re.compile(
    r"(un|dis|page)?(view|click|like|cart|basket|buy|bought|purchase|order|transaction|checkout"
    r"|skip|play|pv|fav|favou?rite|wishlist|impression|share|save|return|refund|remove|follow"
    r"|addtocart|removefromcart)(s|p?e?d)?"
)
_MAX_KINDS = 20  # web analytics has about this many standard events


def _is_event_name(cell: str) -> bool:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", cell)
    return len(words) <= 4 and any(_EVENT_WORD.fullmatch(word.lower()) for word in words)


def find_likely_kind_columns(schema: Schema, indices: Collection[int]) -> list[int]:
    """Return the columns with few distinct values whose name or values suggest event kinds."""

    def is_likely(index: int) -> bool:
        cells = set(schema.column(index)) - {""}
        if not 0 < len(cells) <= _MAX_KINDS:
            return False
        is_named = _COLUMN_NAME.fullmatch(re.sub(r"[\W_]", "", schema.names[index].casefold()))
        return bool(is_named) or 2 * sum(map(_is_event_name, cells)) >= len(cells)

    return [index for index in indices if is_likely(index)]


def find_kind_candidates(
    schema: Schema, indices: Collection[int], kinds: Collection[str]
) -> list[int]:
    """Return the columns that best match the requested `kinds`, by their values and names."""
    requested = {kind.casefold() for kind in kinds}
    with_requested = [
        index for index in indices if requested & {cell.casefold() for cell in schema.column(index)}
    ]
    likely = find_likely_kind_columns(schema, indices)
    return [column for column in with_requested if column in likely] or likely or with_requested


def find_kind_column(
    schema: Schema, indices: Collection[int], kinds: Collection[str], name: str
) -> int:
    """Return the one column that holds the requested `kinds`. Raise if there is not exactly one."""
    if not schema.sample:
        raise NoRatingsError(f"{name} holds no ratings.")
    candidates = find_kind_candidates(schema, indices, kinds)
    if len(candidates) != 1:
        raise DataError(
            f"{name}: cannot tell which of the columns {format_values(schema.names)} holds the "
            "kinds of event. Name it with kind=... (--kind-column)."
        )
    return candidates[0]


def _count_kinds(column: RawColumn) -> Counter[str]:
    """Count the rows of each kind."""
    kind_counts: Counter[str] = Counter()
    texts = unique_texts(column)
    for text, n_rows in zip(texts, count_codes(column.codes, len(texts)), strict=True):
        kind_counts[text.strip()] += int(n_rows)
    return kind_counts


def _format_counts(kind_counts: Counter[str]) -> str:
    common = [f"{kind!r} ({n_rows:,})" for kind, n_rows in kind_counts.most_common(_MAX_KINDS)]
    return ", ".join(common) + (", ..." if len(kind_counts) > _MAX_KINDS else "")


def warn_unweighted_kinds(column: RawColumn, column_label: str, source: str) -> None:
    """Warn if a column holds several event kinds for which the user gave no weights."""
    kind_counts = _count_kinds(column)
    if sum(not is_missing_marker(kind) for kind in kind_counts) > 1:
        warn(
            f"{source}: every row counts as a choice, but {column_label} seems to hold kinds of "
            f"event: {_format_counts(kind_counts)}. Choose and weigh them with "
            "kinds={KIND: WEIGHT, ...} (--kinds KIND=WEIGHT,...)."
        )


def compute_kind_weights(
    column: RawColumn, kinds: Mapping[str, float], column_label: str, source: str, is_update: bool
) -> Array:
    """Return the weight of each distinct cell, which is 0 for a kind that is not in `kinds`.

    Case is ignored, unless `kinds` itself tells two spellings apart. An update need not hold every
    kind.
    """
    kind_counts = _count_kinds(column)
    by_lower_case = {kind.casefold(): kind for kind in kinds}
    matches = {
        text: text if text in kinds else by_lower_case.get(text.casefold()) for text in kind_counts
    }
    weights = {text: 0.0 if kind is None else kinds[kind] for text, kind in matches.items()}
    if absent := [kind for kind in kinds if kind not in matches.values()]:
        message = (
            f"{source}: no row is of the kind(s) {format_values(absent)}. The kinds in "
            f"{column_label} are "
            f"{_format_counts(kind_counts)}.{format_suggestion(absent[0], kind_counts)}"
        )
        if not any(weights.values()):
            raise NoRatingsError(message)
        if not is_update:
            warn(message)
    if skipped := Counter(
        {text: n_rows for text, n_rows in kind_counts.items() if not weights[text]}
    ):
        warn(
            f"{source}: skipped {skipped.total():,} row(s) of other kinds: "
            f"{_format_counts(skipped)}."
        )
    return np.array([weights[text.strip()] for text in unique_texts(column)])


def apply_kind_weights(counts: EncodedColumn, kind_codes: Array, weights: Array) -> EncodedColumn:
    """Multiply each row's count by the weight of its kind.

    A kind that never has a count, as views have no quantity, counts once in each row.
    """
    n_counts = len(counts.values)
    codes, pairs = pd.factorize(kind_codes.astype(np.int64) * n_counts + counts.codes)
    kinds, values = pairs // n_counts, counts.values.to_numpy()[pairs % n_counts]
    has_counts = np.bincount(kinds, ~np.isnan(values), len(weights)) > 0
    values = np.where(look_up(has_counts, kinds), values, 1.0)
    return EncodedColumn(codes, pd.Index(values * weights[kinds]))
