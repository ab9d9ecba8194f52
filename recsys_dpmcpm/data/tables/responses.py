"""The one step from a plain table to people's answers, with every row kept."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from recsys_dpmcpm.checks import listed, option
from recsys_dpmcpm.data.columns import find_chosen
from recsys_dpmcpm.data.ids import as_index, ids_from_text
from recsys_dpmcpm.data.tables.guessing import guess_ids, left_out_of
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.plain import HeaderRule, Table
from recsys_dpmcpm.data.values import NumberParser, as_markers, marks_gap
from recsys_dpmcpm.errors import DataError

NOT_TICKED = "(not ticked)"

_FEW_ROWS = 12  # so few rows can all differ in a column that is no id


class Categories(NamedTuple):
    answers: pd.DataFrame  # the questions alone, by each person's id; None or NaN marks a gap
    written: pd.DataFrame  # every column, as it came
    places: list[int]  # of the questions among those
    has_header: bool
    aside: pd.DataFrame  # the columns that were asked for apart, as they came, by each person's id
    source: str


def read_categories(table: Table, options: ReadOptions, aside: Sequence[Any] = ()) -> Categories:
    """`aside` names columns that serve another purpose, such as sampling weights."""

    def looks_like_header(first: list[str], below: list[list[str]]) -> bool:
        return stands_apart(first, below, table.name)

    outline = table.outline(options.header, HeaderRule(lambda _: False, looks_like_header))
    every = range(len(outline.names))
    body = table.body(outline, every, keep_blank=True)
    id_place, left_out = left_out_of(table, outline, options)
    apart = {name: find_chosen(outline.names, "option given", name, table.name) for name in aside}
    places = [place for place in every if place not in {*left_out, *apart.values()}]
    if id_place is None and places:
        id_place, evidence = guess_ids(table, outline, places, options)
        id_place = id_place if evidence == "name" or len(body) > _FEW_ROWS else None
    places = [place for place in places if place != id_place and (place or outline.names[0])]
    if not len(body) or not places:
        raise DataError(f"{table.name} has {len(body):,} rows and {len(places)} columns to use.")
    labels = (
        table.labels(outline, places)
        if outline.has_header
        else [outline.names[at] for at in places]
    )
    if (is_twice := pd.Index(labels).duplicated()).any():
        raise DataError(f"Two columns are called {labels[is_twice.argmax()]!r}.")

    written = pd.DataFrame({place: body.series(place) for place in every})
    met: set[str] = set()
    answers = pd.DataFrame(
        {at: _answers(written[at], outline.names[at], options, met) for at in places}
    )
    if met := met - set(map(str, as_markers(options.missing))) - {""}:
        table.record.decide(
            "missing", f"{listed(sorted(met))} (--not-missing keeps one)", is_plain=False
        )
    people = table.row_names if table.row_names is not None else answers.index
    if id_place is not None:
        ids = written[id_place].tolist()
        people = ids_from_text(ids) if {*map(type, ids)} == {str} else as_index(ids)
        table.record.decide("ids", repr(outline.names[id_place]), is_plain=id_place in left_out)
    table.record.publish()
    answers = answers.set_axis(people).set_axis(labels, axis=1)
    set_aside = written[list(apart.values())].set_axis(people).set_axis(list(apart), axis=1)
    written = written.set_axis(outline.names, axis=1)
    return Categories(answers, written, places, outline.has_header, set_aside, table.name)


def _answers(column: pd.Series, name: str, options: ReadOptions, met: set[str]) -> pd.Series:
    """`met` gathers the markers of a gap that it finds."""
    number, kept = NumberParser(options.missing), set(map(str, as_markers(options.not_missing)))
    given = set(map(str, as_markers(options.missing)))

    def is_gap(cell: Any) -> bool:
        is_usual = isinstance(cell, str) and marks_gap(cell, among_words=True) and cell not in kept
        is_code = number.accepts(cell, strictly=True) and pd.isna(number(cell))
        return is_usual or is_code or str(cell) in given

    cells = column.dropna().astype(object).drop_duplicates().tolist()
    met.update(map(str, gaps := list(filter(is_gap, cells))))
    said = [cell for cell in cells if cell not in gaps]
    if len(said) == 1 and name.rpartition(": ")[2] == said[0]:  # a tick box: empty is an answer
        return column.astype(object).where(column == said[0], NOT_TICKED)
    if gaps and isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_categories(gaps)
    elif gaps:
        column = column.astype(object).where(~column.isin(gaps), None)
    words = {str(word).strip().casefold(): str(word).strip() for word in as_markers(options.order)}
    if words and all(str(cell).casefold() in words for cell in said):
        found = column.map(lambda answer: words[str(answer).casefold()], "ignore")
        return found.astype(object).astype(pd.CategoricalDtype(list(words.values()), ordered=True))
    return column


def stands_apart(first: Sequence[str], below: list[list[str]], name: str) -> bool:
    """A header's cells differ from each other, and do not come again in their columns."""
    shift = int(bool(below) and len(below[0]) == len(first) + 1)  # R leaves out the first name
    recurs = [
        cell in {cells[place] for cells in below if place < len(cells)}
        for place, cell in enumerate(first, shift)
        if not marks_gap(cell, among_words=True)
    ]
    if not any(recurs) and below:
        return True
    if 2 * sum(recurs) > len(recurs):
        return False
    raise DataError(
        f"{name}: cannot tell whether the first row is a header. Settle it with "
        f"{option('header', 'True or False')[:-1]} or --no-header)."
    )
