"""Lines of items, each after its user's id or with none, as comma-separated events."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, count

from recsys_dpmcpm import limits
from recsys_dpmcpm.checks import option, warn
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
        and (options.row_ids is False or len({words[0] for words in lines}) == len(lines))
        and all(re.search(rb"\d", word) for word in ids)
        and (bool(options.implicit) or len(ids) > limits.MAX_LEVELS)
    )


def _are_codes(data: bytes, lines: list[list[bytes]]) -> bool:
    has_digits = all(re.search(rb"\d", word) for words in lines for word in words)
    return has_digits and not re.search(rb'[";|]', data)


def _delimiter_of(block: Block, name: str) -> str:
    """A space stands for any run of spaces, tabs and commas, which is how lists of codes come."""
    start = _start(block)
    if _are_codes(start, [words[1:] for words in _words(start)]):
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


def _delimiter_without_ids(block: Block) -> str:
    """The mark that cuts the most lines. That may be few, since many baskets hold one item."""
    start = _start(block)
    if _are_codes(start, _words(start)):
        return " "
    n_lines_cut = {mark: sum(len(cells) > 1 for cells in _cells(start, mark)) for mark in _MARKS}
    mark = max(_MARKS, key=n_lines_cut.__getitem__)
    return mark if n_lines_cut[mark] else " "


def _lines(data: bytes, delimiter: str) -> list[list[bytes]]:
    return _words(data) if delimiter == " " else _cells(data, delimiter)


def _warn_of_repeated_users(lines: list[list[bytes]], name: str) -> None:
    n_repeated = len(lines) - len({cells[0] for cells in lines})
    if n_repeated:
        warn(
            f"{name}: {n_repeated:,} of the first {len(lines):,} lines start with the same id as "
            "an earlier line, and are taken for that user's. If each line is a session or a "
            "basket with no id before its items, give row_ids=False (--no-row-ids)."
        )


def listed_events(
    first: Block, rest: Iterator[Block], options: ReadOptions, name: str
) -> Iterator[Block]:
    """The times count up to 0 for each user's last item, so that all the lists end now.

    Lines without ids become the users 1, 2, 3 and so on.
    """
    has_ids = options.row_ids is not False
    top = re.split(r"[\s,;|]", _start(first).lstrip()[:100].decode(errors="ignore"))[0]
    is_named = role_of(top) == ("user" if has_ids else "item")
    if options.header or (options.header is None and is_named):
        first = Block(first.first_line + 1, first.data.lstrip().partition(b"\n")[2])
    delimiter = options.mark or (
        _delimiter_of(first, name) if has_ids else _delimiter_without_ids(first)
    )
    if options.row_ids is None:
        _warn_of_repeated_users(_lines(_start(first), delimiter), name)
    header, numbers = b"user,item,time\n", count(1)
    for line, data in chain([first], rest):
        lines = _lines(data, delimiter)
        if not has_ids:
            lines = [[b"%d" % next(numbers), *filter(None, cells)] for cells in lines if any(cells)]
        events = (
            b"%s,%s,%d\n" % (user, item, time)
            for user, *items in lines
            for time, item in enumerate(items, 1 - len(items))
        )
        yield Block(line - bool(header), header + b"".join(events))
        header = b""
