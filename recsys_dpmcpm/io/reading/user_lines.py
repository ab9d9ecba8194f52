"""Lines of a user and then their items, as comma-separated events."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain

from recsys_dpmcpm import limits
from recsys_dpmcpm.checks import option
from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.text import Block

_MARKS = "\t;|,"


def _start(block: Block) -> bytes:
    return block.data[: block.data.find(b"\n", 2**16) + 1 or None]


def _words(data: bytes) -> list[list[bytes]]:
    return [words for line in data.replace(b",", b" ").split(b"\n") if (words := line.split())]


def _cells(data: bytes, delimiter: str) -> list[list[bytes]]:
    """Each line's cells that hold anything, quoted for CSV where they need it."""

    def quoted(cell: str) -> bytes:
        return (
            '"' + cell.replace('"', '""') + '"' if re.search('[",\r\n]', cell) else cell
        ).encode()

    text = data.decode()
    if len(delimiter) > 1:  # the parser takes one character
        text, delimiter = text.replace(delimiter, "\x1f"), "\x1f"
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    return [
        [quoted(user.strip()), *(quoted(item) for item in map(str.strip, items) if item)]
        for user, *items in filter(None, rows)
    ]


def are_lists(block: Block, options: ReadOptions) -> bool:
    """Lines of ids, of many lengths, that each start with another. Unless they are said to be a
    log, they must also hold more ids than a rating scale has levels."""
    start = _start(block)
    names_columns = options.item or options.rating or options.timestamp or options.has_kinds
    if options.implicit is False or names_columns or options.title:
        return False
    if re.search(rb"[^\w\s,-]|,\s*[,\n]|\t\t", start):
        return False
    lines = _words(start) if options.mark in (None, " ") else _cells(start, options.mark or "")
    lengths, ids = Counter(map(len, lines)), {word for words in lines for word in words[1:]}
    return (
        len(lengths) > 2
        and max(lengths.values()) < 0.8 * len(lines)
        and len({words[0] for words in lines}) == len(lines)
        and all(re.search(rb"\d", word) for word in ids)
        and (bool(options.implicit) or len(ids) > limits.MAX_LEVELS)
    )


def _delimiter_of(block: Block, name: str) -> str:
    """A space stands for any run of spaces, tabs and commas, which is how lists of codes come."""
    start = _start(block)
    are_codes = all(re.search(rb"\d", word) for words in _words(start) for word in words[1:])
    if are_codes and not re.search(rb'[";|]', start):
        return " "
    for mark in _MARKS:
        lines = _cells(start, mark)
        if 2 * sum(len(cells) > 1 for cells in lines) <= len(lines):
            continue
        if max(map(len, lines)) > 2:
            items = {item for cells in lines for item in cells[1:]}
            ends_in_item = [b" " in cells[0] and cells[0].split()[-1] in items for cells in lines]
            return " " if 2 * sum(ends_in_item) > len(lines) else mark  # as in "ann tea,jam"
        if re.search(rb"[;|]", start.replace(mark.encode(), b"")):
            raise DataError(
                f"{name}: one mark follows each user, and another stands between their items. "
                f"Use the same for both, and give it as {option('delimiter')}."
            )
    return " "


def listed_events(
    first: Block, rest: Iterator[Block], options: ReadOptions, name: str
) -> Iterator[Block]:
    """The times count up to 0 for each user's last item, so that all the lists end now."""
    top = re.split(r"[\s,;|]", _start(first).lstrip()[:100].decode(errors="ignore"))[0]
    if options.header or (options.header is None and role_of(top) == "user"):
        first = Block(first.first_line + 1, first.data.lstrip().partition(b"\n")[2])
    delimiter, header = options.mark or _delimiter_of(first, name), b"user,item,time\n"
    for line, data in chain([first], rest):
        events = (
            b"%s,%s,%d\n" % (user, item, time)
            for user, *items in (_words(data) if delimiter == " " else _cells(data, delimiter))
            for time, item in enumerate(items, 1 - len(items))
        )
        yield Block(line - bool(header), header + b"".join(events))
        header = b""
