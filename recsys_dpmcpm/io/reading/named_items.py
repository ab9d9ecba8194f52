"""Read files that list items to allow or exclude, by id or by title."""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import format_option
from recsys_dpmcpm.data.columns import infer_role, resolve_column
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.tables.base import HeaderSniffer
from recsys_dpmcpm.data.tables.convert import parse_id_column, row_texts
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.titles import ItemFinder, append_years, is_item_heading, is_title_heading
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import PathLike, unescape_formula
from recsys_dpmcpm.io.reading.dispatch import open_table
from recsys_dpmcpm.io.reading.movielens import find_data_file
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.text import iter_text_blocks

_DELIMITERS = ("\t", ";", ",", "|", "::", " ")
_MAX_HEADER_LINE = 20  # a header is sought in this many lines


class _ItemNames(NamedTuple):
    """The item ids or titles in a file, row by row, and each row's user if it has users."""

    texts: Sequence[str]  # "" in a row that names nothing
    are_titles: bool
    users: pd.Index | None = None


def read_items(path: PathLike, train: Ratings, options: ReadOptions) -> pd.DataFrame:
    """Return the ids of the items of `train` that the file lists, in a column "item".

    If the file lists items for each user, there is also a column "user". Unknown items are skipped
    with a warning.
    """
    source = find_data_file(Source.from_path(path))
    finder = ItemFinder(train)
    lines = _read_lines(source, options) if source.detect_format() == "text" else None
    delimiter = None if lines is None else _sniff_delimiter(lines, options, finder)
    if lines is None or delimiter is not None or _declares_format(lines):
        names = _read_from_table(source, replace(options, delimiter=delimiter), finder)
    else:
        names = _read_from_lines(lines, options, finder, str(source))
    rows = np.flatnonzero([bool(text) for text in names.texts])
    positions, codes = finder.find_all(
        list(filter(None, names.texts)), f" of {source}", names.are_titles
    )
    items = pd.DataFrame({"item": train.items[codes]})
    return items if names.users is None else items.assign(user=names.users[rows[positions]])


def _read_lines(source: Source, options: ReadOptions) -> list[str]:
    text = b"".join(block.data for block in iter_text_blocks(source, options.encoding)).decode()
    return [line.strip(" \r") for line in text.split("\n") if line.strip()]


def _declares_format(lines: list[str]) -> bool:
    """Return whether the file starts as JSON, or with Excel's "sep=" line."""
    return bool(lines and re.match(r'\{\s*"|\[\s*(\{|$)|"?sep=', lines[0]))


def _split_line(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.replace(delimiter, "\x1f").replace("\r", " ")], delimiter="\x1f"))
    return [cell.strip() for cell in cells]


def _is_item_header(cell: str, finder: ItemFinder) -> bool:
    """Return whether the cell is the name of an item column, and not itself a known item."""
    return is_item_heading(cell) and not finder.has_exact_match(cell)


def _sniff_delimiter(lines: list[str], options: ReadOptions, finder: ItemFinder) -> str | None:
    """Return the delimiter, or None if each line is one id or title.

    Titles may contain any delimiter, so only a header or an option shows that there are columns.
    """
    if not lines or _declares_format(lines):
        return None
    has_single_column = _is_item_header(lines[0], finder) and not re.search(r"[\t;,|]", lines[0])
    candidates: Sequence[str] = (
        [options.resolved_delimiter] if options.resolved_delimiter else _DELIMITERS
    )
    if has_single_column:
        candidates = ()
    for delimiter in candidates:
        rows = [_split_line(line, delimiter) for line in lines[: 10 * _MAX_HEADER_LINE]]
        for start, cells in enumerate(rows[:_MAX_HEADER_LINE]):
            is_consistent = np.mean([len(row) == len(cells) for row in rows[start:]]) > 0.75
            is_header = any(map(is_item_heading, cells)) and not finder.find_matches(
                _unquote_line(lines[start])
            )
            if len(cells) > 1 and is_consistent and (is_header or options.item is not None):
                return delimiter
    has_open_quote = any(re.fullmatch(r'"([^"]|"")*+', line) for line in lines)
    return (options.resolved_delimiter or ",") if has_open_quote else None


def _unquote_line(line: str) -> str:
    """Return the one cell of a line, without the quotes or padding that a spreadsheet adds."""
    text = line.strip("\t;,").strip()
    if re.fullmatch(r'"([^"]|"")*+"', text):
        text = text[1:-1].replace('""', '"').strip()
    return unescape_formula(text)


def _look_delimited(texts: list[str], finder: ItemFinder) -> bool:
    """Return whether splitting the lines would give known items."""
    has_known_cell = any(
        finder.has_exact_match(cell) for text in texts for cell in re.split(r"\s*[\t;,|]\s*", text)
    )
    return has_known_cell or any(all(map(finder.has_exact_match, text.split())) for text in texts)


def _read_from_lines(
    lines: list[str], options: ReadOptions, finder: ItemFinder, source: str
) -> _ItemNames:
    """Read a file that has one id or title on each line."""
    texts = [line if finder.has_exact_match(line) else _unquote_line(line) for line in lines]
    texts = list(filter(None, texts))
    if options.item is not None and not str(options.item).isdecimal():
        resolve_column(texts[:1], "item", options.item, source)
        options = replace(options, header=True)
    has_header = options.header
    if has_header is None:
        has_header = bool(texts) and _is_item_header(texts[0], finder)
    header_name, texts = (texts[0], texts[1:]) if has_header and texts else ("", texts)
    if not any(map(finder.find_matches, texts)) and _look_delimited(
        texts[:_MAX_HEADER_LINE], finder
    ):
        raise DataError(
            f"{source}: no whole line names an item, but parts of lines such as {texts[0][:60]!r} "
            "do. Put one item on each line, or head the column of items with item or title, or "
            f"name it with item=... (--item-column) and {format_option('delimiter')}."
        )
    return _ItemNames(
        texts, is_title_heading(header_name) or (not header_name and finder.are_titles(texts))
    )


def _read_from_table(source: Source, options: ReadOptions, finder: ItemFinder) -> _ItemNames:
    """Read a table's item column: of several candidates, the one with the most known items."""
    table = open_table(source, options)

    def is_header(cells: list[str]) -> bool:
        is_named = str(options.item) in cells and not str(options.item).isdecimal()
        return is_named or any(_is_item_header(cell, finder) for cell in cells)

    schema = table.sniff_schema(options.header, HeaderSniffer(is_header, lambda *_: False))
    names = schema.names
    item_columns = [index for index, name in enumerate(names) if is_item_heading(name)]
    if options.item is not None:
        item_columns = [resolve_column(names, "item", options.item, table.name)]
    if len(names) > 1 and not item_columns:
        raise DataError(
            f"{table.name} has {len(names)} columns. Head the one that names the items with item "
            "or title, or name it with item=... (--item-column)."
        )
    item_columns = item_columns or [0]
    user_columns = [index for index, name in enumerate(names) if infer_role(name) == "user"][:1]
    if options.user is not None:
        user_columns = [resolve_column(names, "user", options.user, table.name)]
    year_columns = [index for index, name in enumerate(names) if name.casefold() == "year"][:1]
    body = table.read_body(schema, [*item_columns, *user_columns, *year_columns])
    years = row_texts(body.take(year_columns[0])) if year_columns else []
    users = None
    if user_columns:
        codes, ids, _ = parse_id_column(body.take(user_columns[0]))
        users = ids[codes]

    def read_column(index: int) -> _ItemNames:
        texts = row_texts(body.take(index))
        are_titles = (
            is_title_heading(names[index]) if schema.has_header else finder.are_titles(texts)
        )
        return _ItemNames(append_years(texts, years) if are_titles else texts, are_titles, users)

    def count_known(candidate: _ItemNames) -> int:
        return sum(
            bool(finder.find_matches(text, candidate.are_titles)) for text in set(candidate.texts)
        )

    # The model may know other ids than the file's, and a title may fit more items than an id does.
    ids_first = sorted(item_columns, key=lambda index: is_title_heading(names[index]))
    return max(map(read_column, ids_first), key=count_known)
