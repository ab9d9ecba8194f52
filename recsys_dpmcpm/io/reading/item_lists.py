"""Convert lines that each list a user's items, with or without the user's id, to CSV events."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, count

from recsys_dpmcpm import limits
from recsys_dpmcpm.checks import format_option, warn
from recsys_dpmcpm.data.columns import infer_role
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.text import Block

_DELIMITERS = "\t;|,"


def _sample_lines(block: Block) -> bytes:
    """Return the block's first whole lines, about 64 KiB of them."""
    return block.data[: block.data.find(b"\n", 2**16) + 1 or None]


def _split_words(data: bytes) -> list[list[bytes]]:
    """Split each non-blank line at runs of whitespace and commas."""
    return [words for line in data.replace(b",", b" ").split(b"\n") if (words := line.split())]


def _split_cells(data: bytes, delimiter: str) -> list[list[bytes]]:
    """Split each line into its first cell and its non-empty others, quoted for CSV as needed."""

    def quote(cell: str) -> bytes:
        if re.search('[",\r\n]', cell):
            cell = '"' + cell.replace('"', '""') + '"'
        return cell.encode()

    text = data.decode()
    if len(delimiter) > 1:  # the parser takes one character
        text, delimiter = text.replace(delimiter, "\x1f"), "\x1f"
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    return [
        [quote(user.strip()), *(quote(item) for item in map(str.strip, items) if item)]
        for user, *items in filter(None, rows)
    ]


def looks_like_item_lists(block: Block, options: ReadOptions) -> bool:
    """Return whether the lines look like lists of ids, of many lengths, with distinct first ids.

    Unless the options say that this is a log, the lines must also hold more distinct ids than a
    rating scale has levels.
    """
    sample = _sample_lines(block)
    has_column_options = options.item or options.rating or options.timestamp or options.has_kinds
    if options.implicit is False or has_column_options or options.title:
        return False
    # Punctuation or an empty cell suggests an ordinary table.
    if re.search(rb"[^\w\s,-]|,\s*[,\n]|\t\t", sample):
        return False
    lines = (
        _split_words(sample)
        if options.resolved_delimiter in (None, " ")
        else _split_cells(sample, options.resolved_delimiter or "")
    )
    lengths, ids = Counter(map(len, lines)), {word for words in lines for word in words[1:]}
    return (
        len(lengths) > 2
        and max(lengths.values()) < 0.8 * len(lines)
        and (options.row_ids is False or len({words[0] for words in lines}) == len(lines))
        and all(re.search(rb"\d", word) for word in ids)
        and (bool(options.implicit) or len(ids) > limits.MAX_LEVELS)
    )


def _are_id_tokens(data: bytes, lines: list[list[bytes]]) -> bool:
    """Return whether every word has a digit, and the data has no quote, semicolon or bar."""
    has_digits = all(re.search(rb"\d", word) for words in lines for word in words)
    return has_digits and not re.search(rb'[";|]', data)


def _sniff_delimiter(block: Block, name: str) -> str:
    """Sniff the delimiter of lines that start with a user id.

    A result of " " means any run of spaces, tabs and commas, as is common with numeric ids.
    """
    sample = _sample_lines(block)
    if _are_id_tokens(sample, [words[1:] for words in _split_words(sample)]):
        return " "
    for delimiter in _DELIMITERS:
        lines = _split_cells(sample, delimiter)
        if 2 * sum(len(cells) > 1 for cells in lines) <= len(lines):  # it must split most lines
            continue
        if max(map(len, lines)) > 2:
            # In "ann tea,jam", the first cell holds an item too, so spaces also delimit.
            items = {item for cells in lines for item in cells[1:]}
            first_cell_ends_in_item = [
                b" " in cells[0] and cells[0].split()[-1] in items for cells in lines
            ]
            return " " if 2 * sum(first_cell_ends_in_item) > len(lines) else delimiter
        if re.search(rb"[;|]", sample.replace(delimiter.encode(), b"")):
            raise DataError(
                f"{name}: one mark follows each user, and another stands between their items. "
                f"Use the same for both, and give it as {format_option('delimiter')}."
            )
    return " "


def _sniff_delimiter_without_ids(block: Block) -> str:
    """Return the delimiter that splits the most lines.

    It need not split a majority, because many baskets hold only one item.
    """
    sample = _sample_lines(block)
    if _are_id_tokens(sample, _split_words(sample)):
        return " "
    n_lines_split = {
        delimiter: sum(len(cells) > 1 for cells in _split_cells(sample, delimiter))
        for delimiter in _DELIMITERS
    }
    delimiter = max(_DELIMITERS, key=n_lines_split.__getitem__)
    return delimiter if n_lines_split[delimiter] else " "


def _split_lines(data: bytes, delimiter: str) -> list[list[bytes]]:
    return _split_words(data) if delimiter == " " else _split_cells(data, delimiter)


def _warn_repeated_users(lines: list[list[bytes]], name: str) -> None:
    n_repeated = len(lines) - len({cells[0] for cells in lines})
    if n_repeated:
        warn(
            f"{name}: {n_repeated:,} of the first {len(lines):,} lines start with the same id as "
            "an earlier line, and are taken for that user's. If each line is a session or a "
            "basket with no id before its items, give row_ids=False (--no-row-ids)."
        )


def item_lists_to_csv(
    first_block: Block, later_blocks: Iterator[Block], options: ReadOptions, name: str
) -> Iterator[Block]:
    """Yield CSV blocks of user, item and time, with one row for each listed item.

    The times count up to 0 at each user's last item, so that all the lists end at the same time.
    Lines without ids become the users 1, 2, 3 and so on.
    """
    has_ids = options.row_ids is not False
    first_cell = re.split(
        r"[\s,;|]", _sample_lines(first_block).lstrip()[:100].decode(errors="ignore")
    )[0]
    looks_like_header = infer_role(first_cell) == ("user" if has_ids else "item")
    if options.header or (options.header is None and looks_like_header):
        first_block = Block(
            first_block.first_line + 1, first_block.data.lstrip().partition(b"\n")[2]
        )
    delimiter = options.resolved_delimiter or (
        _sniff_delimiter(first_block, name)
        if has_ids
        else _sniff_delimiter_without_ids(first_block)
    )
    if options.row_ids is None:
        _warn_repeated_users(_split_lines(_sample_lines(first_block), delimiter), name)
    header, user_numbers = b"user,item,time\n", count(1)
    for line, data in chain([first_block], later_blocks):
        lines = _split_lines(data, delimiter)
        if not has_ids:
            lines = [
                [b"%d" % next(user_numbers), *filter(None, cells)] for cells in lines if any(cells)
            ]
        events = (
            b"%s,%s,%d\n" % (user, item, time)
            for user, *items in lines
            for time, item in enumerate(items, 1 - len(items))
        )
        # The added header counts as the line before the first, so line numbers start right.
        yield Block(line - bool(header), header + b"".join(events))
        header = b""
