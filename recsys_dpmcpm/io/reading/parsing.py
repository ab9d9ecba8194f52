"""A text file or workbook as rows of text cells."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple, TypeVar

import pyarrow as pa
import pyarrow.csv

from recsys_dpmcpm.checks import option
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.record import Record
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.io.reading.conversions import as_csv
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.text import Block, count_lines, text_blocks
from recsys_dpmcpm.io.reading.workbook import workbook_text

Result = TypeVar("Result")

_SPACES = " "  # stands for any run of spaces and tabs
_DELIMITERS = ("::", "\t", ";", ",", "|", _SPACES)
_STAND_IN = "\x1f"  # the parsers take one character, so it replaces a longer delimiter
_OR_LISTS = f" For lines of a user and their items, give {option('layout', 'lists')}."  # of ratings
_HEAD_ROWS = 200
_THREADS = 4
_MOST_EXPECTED = 2**25  # rows; room for more is made only once they come


class Row(NamedTuple):
    line: int
    cells: list[str]
    next_line: int


class Batch(NamedTuple):
    """The wanted columns of a block's rows, untrimmed."""

    columns: list[pa.Array]
    lines: Sequence[int]


def _rows(
    block: Block,
    delimiter: str,
    name: str,
    *,
    strict: bool = True,
    quoting: str = "double",
    keep_blank: bool = False,
) -> Iterator[Row]:
    """The rows that hold anything, with their cells trimmed. `keep_blank` adds rows of empty cells.

    Under "stray", a line is a row, and only a cell that is properly quoted loses its quotes.
    """
    text = block.data.decode()
    if text.endswith("\r\n") or '"' not in text or quoting != "double":
        text = text.replace("\r\n", "\n").replace("\r", " ")  # no quoted cell has a claim to them
    if delimiter == _SPACES:
        text = re.sub(r"[ \t]+$", "", text.replace("\t", " "), flags=re.MULTILINE)
    elif len(delimiter) > 1:
        text, delimiter = text.replace(delimiter, _STAND_IN), _STAND_IN
    if quoting == "backslash":
        text = re.sub(r'\\([\\"])', lambda found: '""' if found[1] == '"' else found[1], text)
    has_quotes = quoting in ("double", "backslash")
    # The strict parser would refuse padding after a closing quote.
    if delimiter != _SPACES and has_quotes and '" ' in text:
        ends = re.escape(delimiter) + "\n"
        text = re.sub(rf'(?<![^{ends}]) *+("(?:[^"]|"")*+")(?: +(?=[{ends}]))?', r"\1", text)
    reader = csv.reader(
        io.StringIO(text),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=strict,
        quoting=csv.QUOTE_MINIMAL if has_quotes else csv.QUOTE_NONE,
    )
    line = block.first_line
    try:
        for cells in reader:
            trimmed = [_unquoted(c.strip()) if quoting == "stray" else c.strip() for c in cells]
            if any(trimmed) or (keep_blank and len(cells) > 1):
                yield Row(line, trimmed, block.first_line + reader.line_num)
            line = block.first_line + reader.line_num
    except csv.Error as error:
        if strict:
            raise DataError(
                f"{name}, line {line}: a quoted cell is not closed properly ({error}). If quotes "
                f"are plain letters in this file, give {option('quoting', 'none')}."
            ) from None


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if re.fullmatch(r'"([^"]|"")*+"', cell) else cell


def _detect_delimiter(block: Block) -> str:
    """The first delimiter that splits the lines into a steady number of cells."""
    steadiness = {}
    for delimiter in _DELIMITERS:
        rows = list(islice(_rows(block, delimiter, "", strict=False), _HEAD_ROWS))
        body = [len(row.cells) for row in rows[min(5, len(rows) // 2) :]]  # below any title
        split = [count for count in body if count > 1]
        if 2 * len(split) > len(body):
            # Every line holding the mark counts for more than equal lengths: rows may be ragged.
            same = Counter(split).most_common(1)[0][1] / len(body)
            splits_header_alike = {len(row.cells) for row in rows} == {max(split[0], 3)}
            steadiness[delimiter] = len(split) / len(body) + same / 10 + splits_header_alike / 1e4
    if not steadiness:
        return ","
    marks = [delimiter for delimiter in steadiness if delimiter != _SPACES] or [_SPACES]
    if marks == [","] and steadiness.get(_SPACES, 0) > 1.09 and _has_decimal_commas(block):
        return _SPACES
    return max(marks, key=steadiness.__getitem__)


def _has_decimal_commas(block: Block) -> bool:
    last_line = block.data.rstrip().rsplit(b"\n", 1)[-1]
    return re.fullmatch(rb"\s*[^\s,]+\s+[^\s,]+(\s+-?\d+(,\d+)?)+\s*", last_line) is not None


def _arrow_table(data: bytes, delimiter: str, width: int, wanted: Sequence[int]) -> pa.Table | None:
    types = {str(at): pa.string() for at in range(width)}
    reading = {"column_names": list(types), "use_threads": False, "block_size": len(data) + 1}
    converting = {"column_types": types, "include_columns": [str(at) for at in wanted]}
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(**reading),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(**converting, check_utf8=False, null_values=[""]),
        )
    except pa.ArrowInvalid:
        return None


def _without_closing_delimiters(data: bytes, delimiter: bytes, width: int) -> bytes:
    """A row that loses a cell of its own here comes out short, and goes to the slow parser."""
    if data.count(delimiter, 0, data.find(b"\n")) != width:
        return data
    return data.replace(b"\r", b"").replace(delimiter + b"\n", b"\n")


class Text:
    """`head` is the first rows, for working out the layout. `map_batches` then reads it all.

    `expected_rows` is a guess from the file's size, too low for a compressed one.
    """

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.name, self.record, self._quoting = str(source), Record(str(source)), options.quoting
        delimiter, encoding = options.mark, options.encoding
        self.is_workbook = (kind := source.kind()) == "workbook"
        if self.is_workbook:
            source = replace(source, member=None, content=workbook_text(source, options.sheet))
            delimiter, encoding = ",", "utf-8"
        blocks: Iterator[Block] = (b for b in text_blocks(source, encoding) if not b.data.isspace())
        first = next(blocks, Block(1, b""))
        if hint := re.match(rb'"?sep=(.)"?\r?\n', first.data):  # Excel's
            first, delimiter = Block(2, first.data[hint.end() :]), delimiter or hint[1].decode()
        if delimiter in ("", '"', "\n", "\r"):
            raise InputError(f"{delimiter!r} cannot be a delimiter.")
        # A workbook's lists may stand in one cell, so there the delimiter is still open.
        told = options if self.is_workbook else replace(options, delimiter=delimiter)
        converted = as_csv(first, blocks, self.name, told)
        self.is_converted = converted is not None  # then the header and the quotes are our own
        if converted:
            (kind, blocks), delimiter, self._quoting = converted, ",", None
            first = next(blocks, Block(1, b""))
        self._blocks = chain([first], blocks)
        start = Block(first.first_line, first.data[: first.data.find(b"\n", 2**18) + 1 or None])
        lines_per_byte = count_lines(start.data) / max(len(start.data), 1)
        self.expected_rows = min(int(1.1 * lines_per_byte * source.stored_size), _MOST_EXPECTED)
        self.delimiter = delimiter or _detect_delimiter(start)
        self.record.decide("form", f"text, split at {self.delimiter!r}" if kind == "text" else kind)
        self.first_line, lines = first.first_line, start.data.split(b"\n")
        head = Block(start.first_line, b"\n".join(lines[:_HEAD_ROWS]) + b"\n")
        has_stray_quotes = (
            self.delimiter == "\t"
            and b'"' in head.data
            and self._are_whole_rows(head.data, lines[0].count(b"\t") + 1)
        )
        quoting = self._quoting or ("stray" if has_stray_quotes else "double")
        self.head = list(
            islice(
                _rows(start, self.delimiter, self.name, strict=False, quoting=quoting), _HEAD_ROWS
            )
        )
        if not self.head:
            raise DataError(f"{self.name} is empty.")

    def map_batches(
        self,
        convert: Callable[[Batch], Result],
        first_line: int,
        width: int,
        wanted: Sequence[int],
        keep_blank: bool,
    ) -> Iterator[Result]:
        """Convert the rows from `first_line` on, a block at a time, on threads. Works once."""

        def work(block: Block) -> Result:
            batch = self._parse_regular(block, width, wanted)
            return convert(batch or self._parse_any(block, width, wanted, keep_blank))

        pending: deque[Future[Result]] = deque()
        with ThreadPoolExecutor(min(_THREADS, pa.cpu_count())) as pool:
            for block in self._blocks:
                skip = max(first_line - block.first_line, 0)
                data = block.data.split(b"\n", skip)[-1] if skip else block.data
                pending.append(pool.submit(work, Block(block.first_line + skip, data)))
                if len(pending) > _THREADS:
                    yield pending.popleft().result()
            for future in pending:
                yield future.result()

    def _parse_regular(self, block: Block, width: int, wanted: Sequence[int]) -> Batch | None:
        """Arrow's parser, for a block of one full row a line. None for any other block."""
        data, delimiter = block.data, self.delimiter
        if len(delimiter.encode()) > 1:
            data, delimiter = data.replace(delimiter.encode(), _STAND_IN.encode()), _STAND_IN
        if data.endswith((b"\n\n", b"\n\r\n")):  # as many files do
            data = data.rstrip(b"\r\n") + b"\n"
        data = _without_closing_delimiters(data, delimiter.encode(), width)
        irregular = [b"  ", b"\t", b"\n ", b" \n", b" \r"] if delimiter == _SPACES else []
        if b'"' in data:
            irregular += [b' "', b'" ', b'\\"'] if self._quoting in (None, "double") else [b'"']
            irregular += [b'"'] * (delimiter == "\t")  # Arrow would drop a stray one in silence
        if data[:1] == b" " or any(mark in data for mark in irregular):
            return None
        table = _arrow_table(data, delimiter, width, wanted)
        if table is None or table.num_rows != count_lines(data):
            return None
        if b'"' in data and data.count(b'"') % 2:
            return None
        columns = [column.chunk(0) for column in table.combine_chunks().columns]
        return Batch(columns, range(block.first_line, block.first_line + len(columns[0])))

    def _are_whole_rows(self, data: bytes, width: int) -> bool:
        """Whether every line would be a row, were quotes plain letters."""
        mark = self.delimiter.encode()
        if re.search(rb"\r[^\n]", data):  # only a quoted cell can hold one
            return False
        return width > 1 and all(
            line.count(mark) == width - 1 for line in data.split(b"\n") if line.strip()
        )

    def _rows_of(self, block: Block, width: int, keep_blank: bool) -> list[Row]:
        def parse(quoting: str) -> list[Row]:
            return list(
                _rows(block, self.delimiter, self.name, quoting=quoting, keep_blank=keep_blank)
            )

        if self._quoting or b'"' not in block.data:
            return parse(self._quoting or "double")
        if self.delimiter == "\t" and self._are_whole_rows(block.data, width):
            if (rows := parse("stray")) != list(
                _rows(block, "\t", "", strict=False, keep_blank=keep_blank)
            ):
                self.record.decide("quotes", "a stray one is a plain letter", is_plain=False)
            return rows
        try:
            rows = parse("double")
        except DataError:
            if b'\\"' not in block.data:
                raise
            self.record.decide("quotes", "escaped by a backslash", is_plain=False)
            return parse("backslash")
        lines = block.data.split(b"\n")
        for line, _, next_line in rows:
            n_lines, at = next_line - line, line - block.first_line
            if n_lines > 1 and self._are_whole_rows(b"\n".join(lines[at : at + n_lines]), width):
                raise DataError(
                    f"{self.name}, line {line}: a quote joins {n_lines} lines that each look like "
                    f"a row. Settle it with {option('quoting', 'none or double')}."
                )
        return rows

    def _parse_any(
        self, block: Block, width: int, wanted: Sequence[int], keep_blank: bool
    ) -> Batch:
        rows = self._rows_of(block, width, keep_blank)
        rows = [row for row in rows if any(row.cells) or len(row.cells) >= width]
        for line, cells, _ in rows:
            # A short line does not show which of its cells is left out.
            if any(cells[width:]) or (len(cells) < width and not self.is_workbook):
                raise DataError(
                    f"{self.name}, line {line}: {len(cells)} cells where {width} were expected: "
                    f"{self.delimiter.join(cells)[:80]!r}. If {self.delimiter!r} is not the "
                    f"delimiter, give {option('delimiter')}."
                    + _OR_LISTS
                    * (self.record.decided.get("layout") is not None)
                )
            cells += [""] * (width - len(cells))
        columns = [pa.array([row.cells[place] for row in rows], pa.string()) for place in wanted]
        return Batch(columns, [row.line for row in rows])
