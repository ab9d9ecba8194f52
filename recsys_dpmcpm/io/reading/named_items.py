"""Files that name items to allow or to bar, by id or by title."""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import option
from recsys_dpmcpm.data.columns import find_chosen, role_of
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.interpreting import ids_of, row_texts
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.plain import HeaderRule
from recsys_dpmcpm.data.titles import ItemFinder, heads_items, heads_titles, with_years
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import PathLike, unguard_formula
from recsys_dpmcpm.io.reading.movielens import find_data_file
from recsys_dpmcpm.io.reading.opening import open_table
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.text import text_blocks

_MARKS = ("\t", ";", ",", "|", "::", " ")
_HEAD_LINES = 20  # a header stands among these


class _Names(NamedTuple):
    texts: Sequence[str]  # "" in a row that names nothing
    are_titles: bool
    users: pd.Index | None = None


def read_items(path: PathLike, known: Ratings, options: ReadOptions) -> pd.DataFrame:
    """The ids of the `known` items that the file names, under "item". If it names items for each
    user, "user" says for whom. Unknown names are left out with a warning."""
    source, finder = find_data_file(Source.at(path)), ItemFinder(known)
    lines = _lines(source, options) if source.kind() == "text" else None
    mark = None if lines is None else _delimiter(lines, options, finder)
    if lines is None or mark is not None or _has_own_form(lines):
        names = _from_table(source, replace(options, delimiter=mark), finder)
    else:
        names = _from_lines(lines, options, finder, str(source))
    rows = np.flatnonzero([bool(text) for text in names.texts])
    places, codes = finder.find_all(
        list(filter(None, names.texts)), f" of {source}", names.are_titles
    )
    found = pd.DataFrame({"item": known.items[codes]})
    return found if names.users is None else found.assign(user=names.users[rows[places]])


def _lines(source: Source, options: ReadOptions) -> list[str]:
    text = b"".join(block.data for block in text_blocks(source, options.encoding)).decode()
    return [line.strip(" \r") for line in text.split("\n") if line.strip()]


def _has_own_form(lines: list[str]) -> bool:
    """JSON, or Excel's line that gives the delimiter."""
    return bool(lines and re.match(r'\{\s*"|\[\s*(\{|$)|"?sep=', lines[0]))


def _split(line: str, mark: str) -> list[str]:
    cells = next(csv.reader([line.replace(mark, "\x1f").replace("\r", " ")], delimiter="\x1f"))
    return [cell.strip() for cell in cells]


def _is_heading(cell: str, finder: ItemFinder) -> bool:
    return heads_items(cell) and not finder.knows_exactly(cell)


def _delimiter(lines: list[str], options: ReadOptions, finder: ItemFinder) -> str | None:
    """None if each line is one name. Titles hold any mark, so only a header or an option shows
    that there are columns."""
    if not lines or _has_own_form(lines):
        return None
    has_one_heading = _is_heading(lines[0], finder) and not re.search(r"[\t;,|]", lines[0])
    for mark in () if has_one_heading else [options.mark] if options.mark else _MARKS:
        rows = [_split(line, mark) for line in lines[: 10 * _HEAD_LINES]]
        for top, cells in enumerate(rows[:_HEAD_LINES]):
            is_steady = np.mean([len(row) == len(cells) for row in rows[top:]]) > 0.75
            is_header = any(map(heads_items, cells)) and not finder.all_of(_cell(lines[top]))
            if len(cells) > 1 and is_steady and (is_header or options.item is not None):
                return mark
    has_open_quote = any(re.fullmatch(r'"([^"]|"")*+', line) for line in lines)
    return (options.mark or ",") if has_open_quote else None


def _cell(line: str) -> str:
    """A line of a table of one column, which a spreadsheet may have quoted or padded."""
    text = line.strip("\t;,").strip()
    if re.fullmatch(r'"([^"]|"")*+"', text):
        text = text[1:-1].replace('""', '"').strip()
    return unguard_formula(text)


def _seem_to_be_rows(texts: list[str], finder: ItemFinder) -> bool:
    has_known_cell = any(
        finder.knows_exactly(cell) for text in texts for cell in re.split(r"\s*[\t;,|]\s*", text)
    )
    return has_known_cell or any(all(map(finder.knows_exactly, text.split())) for text in texts)


def _from_lines(lines: list[str], options: ReadOptions, finder: ItemFinder, source: str) -> _Names:
    texts = [line if finder.knows_exactly(line) else _cell(line) for line in lines]
    texts = list(filter(None, texts))
    if options.item is not None and not str(options.item).isdecimal():
        find_chosen(texts[:1], "item", options.item, source)
        options = replace(options, header=True)
    has_header = options.header
    if has_header is None:
        has_header = bool(texts) and _is_heading(texts[0], finder)
    heading, texts = (texts[0], texts[1:]) if has_header and texts else ("", texts)
    if not any(map(finder.all_of, texts)) and _seem_to_be_rows(texts[:_HEAD_LINES], finder):
        raise DataError(
            f"{source}: no whole line names an item, but parts of lines such as {texts[0][:60]!r} "
            "do. Put one item on each line, or head the column of items with item or title, or "
            f"name it with item=... (--item-column) and {option('delimiter')}."
        )
    return _Names(texts, heads_titles(heading) or (not heading and finder.are_titles(texts)))


def _from_table(source: Source, options: ReadOptions, finder: ItemFinder) -> _Names:
    table = open_table(source, options)

    def is_header(cells: list[str]) -> bool:
        is_named = str(options.item) in cells and not str(options.item).isdecimal()
        return is_named or any(_is_heading(cell, finder) for cell in cells)

    outline = table.outline(options.header, HeaderRule(is_header, lambda *_: False))
    names = outline.names
    naming = [at for at, name in enumerate(names) if heads_items(name)]
    if options.item is not None:
        naming = [find_chosen(names, "item", options.item, table.name)]
    if len(names) > 1 and not naming:
        raise DataError(
            f"{table.name} has {len(names)} columns. Head the one that names the items with item "
            "or title, or name it with item=... (--item-column)."
        )
    naming = naming or [0]
    users_at = [at for at, name in enumerate(names) if role_of(name) == "user"][:1]
    if options.user is not None:
        users_at = [find_chosen(names, "user", options.user, table.name)]
    years_at = [at for at, name in enumerate(names) if name.casefold() == "year"][:1]
    body = table.body(outline, [*naming, *users_at, *years_at])
    years = row_texts(body.take(years_at[0])) if years_at else []
    users = None
    if users_at:
        codes, ids, _ = ids_of(body.take(users_at[0]))
        users = ids[codes]

    def names_in(place: int) -> _Names:
        texts = row_texts(body.take(place))
        are_titles = heads_titles(names[place]) if outline.has_header else finder.are_titles(texts)
        return _Names(with_years(texts, years) if are_titles else texts, are_titles, users)

    def n_known(found: _Names) -> int:
        return sum(bool(finder.all_of(text, found.are_titles)) for text in set(found.texts))

    # The model may know other ids than the file's, and a title may fit more items than an id does.
    return max(map(names_in, sorted(naming, key=lambda at: heads_titles(names[at]))), key=n_known)
