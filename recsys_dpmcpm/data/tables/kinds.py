"""A log's kinds of event, such as views and purchases: finding their column, and weighing them."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array, count_codes, look_up
from recsys_dpmcpm.checks import listed, suggestion, warn
from recsys_dpmcpm.data.tables.assemble import Coded
from recsys_dpmcpm.data.tables.interpreting import texts_of
from recsys_dpmcpm.data.tables.plain import Column, Outline
from recsys_dpmcpm.data.values import marks_gap
from recsys_dpmcpm.errors import DataError, NoRatingsError

_COLUMN_NAME = re.compile(
    r"kind|(user)?(event|action|behaviou?r|interaction|activity|feedback)(type|name|kind)?"
)
_EVENT_WORD = re.compile(
    r"(un|dis|page)?(view|click|like|cart|basket|buy|bought|purchase|order|transaction|checkout"
    r"|skip|play|pv|fav|favou?rite|wishlist|impression|share|save|return|refund|remove|follow"
    r"|addtocart|removefromcart)(s|p?e?d)?"
)
_MOST_KINDS = 20  # web analytics has about this many standard events


def _names_event(cell: str) -> bool:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", cell)
    return len(words) <= 4 and any(_EVENT_WORD.fullmatch(word.lower()) for word in words)


def likely_kinds(outline: Outline, places: Collection[int]) -> list[int]:
    """Those of the columns that have few values, and are named for events or hold their names."""

    def is_likely(place: int) -> bool:
        cells = set(outline.column(place)) - {""}
        if not 0 < len(cells) <= _MOST_KINDS:
            return False
        is_named = _COLUMN_NAME.fullmatch(re.sub(r"[\W_]", "", outline.names[place].casefold()))
        return bool(is_named) or 2 * sum(map(_names_event, cells)) >= len(cells)

    return [place for place in places if is_likely(place)]


def kind_candidates(outline: Outline, places: Collection[int], kinds: Collection[str]) -> list[int]:
    """Those of the columns that best fit the named `kinds`, by their values and their names."""
    wanted = {kind.casefold() for kind in kinds}
    holding = [at for at in places if wanted & {cell.casefold() for cell in outline.column(at)}]
    likely = likely_kinds(outline, places)
    return [place for place in holding if place in likely] or likely or holding


def find_kinds(outline: Outline, places: Collection[int], kinds: Collection[str], name: str) -> int:
    """The one of the columns that holds the `kinds` which the user has named."""
    if not outline.sample:
        raise NoRatingsError(f"{name} holds no ratings.")
    found = kind_candidates(outline, places, kinds)
    if len(found) != 1:
        raise DataError(
            f"{name}: cannot tell which of the columns {listed(outline.names)} holds the kinds of "
            "event. Name it with kind=... (--kind-column)."
        )
    return found[0]


def _tally(column: Column) -> Counter[str]:
    """The number of rows of each kind."""
    tally: Counter[str] = Counter()
    texts = texts_of(column)
    for text, n_rows in zip(texts, count_codes(column.codes, len(texts)), strict=True):
        tally[text.strip()] += int(n_rows)
    return tally


def _described(tally: Counter[str]) -> str:
    common = [f"{kind!r} ({n_rows:,})" for kind, n_rows in tally.most_common(_MOST_KINDS)]
    return ", ".join(common) + (", ..." if len(tally) > _MOST_KINDS else "")


def warn_of_kinds(column: Column, heading: str, source: str) -> None:
    tally = _tally(column)
    if sum(not marks_gap(kind) for kind in tally) > 1:
        warn(
            f"{source}: every row counts as a choice, but {heading} seems to hold kinds of event: "
            f"{_described(tally)}. Choose and weigh them with kinds={{KIND: WEIGHT, ...}} "
            "(--kinds KIND=WEIGHT,...)."
        )


def kind_weights(
    column: Column, kinds: Mapping[str, float], heading: str, source: str, is_update: bool
) -> Array:
    """The weight of each distinct cell, which is 0 for a kind that was not chosen.

    Case is ignored, unless `kinds` itself tells two spellings apart. An update need not hold
    every kind.
    """
    tally = _tally(column)
    by_lower_case = {kind.casefold(): kind for kind in kinds}
    matches = {
        text: text if text in kinds else by_lower_case.get(text.casefold()) for text in tally
    }
    weights = {text: 0.0 if kind is None else kinds[kind] for text, kind in matches.items()}
    if absent := [kind for kind in kinds if kind not in matches.values()]:
        complaint = (
            f"{source}: no row is of the kind(s) {listed(absent)}. The kinds in {heading} are "
            f"{_described(tally)}.{suggestion(absent[0], tally)}"
        )
        if not any(weights.values()):
            raise NoRatingsError(complaint)
        if not is_update:
            warn(complaint)
    if others := Counter({text: n_rows for text, n_rows in tally.items() if not weights[text]}):
        warn(f"{source}: skipped {others.total():,} row(s) of other kinds: {_described(others)}.")
    return np.array([weights[text.strip()] for text in texts_of(column)])


def weighted(counts: Coded, kind_codes: Array, weights: Array) -> Coded:
    """Each row's count times its kind's weight. A kind that never has a count, as views have no
    quantity, counts once in each row."""
    n_counts = len(counts.values)
    codes, pairs = pd.factorize(kind_codes.astype(np.int64) * n_counts + counts.codes)
    kinds, values = pairs // n_counts, counts.values.to_numpy()[pairs % n_counts]
    has_counts = np.bincount(kinds, ~np.isnan(values), len(weights)) > 0
    values = np.where(look_up(has_counts, kinds), values, 1.0)
    return Coded(codes, pd.Index(values * weights[kinds]))
