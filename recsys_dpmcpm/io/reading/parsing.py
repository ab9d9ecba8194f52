"""Sniff the dialect of a text file or workbook, and parse it into rows of text cells.

Arrow's CSV reader parses each regular block. Python's `csv` module parses the others, and names the
line of any error.
"""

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

from recsys_dpmcpm.checks import format_option
from recsys_dpmcpm.data.tables.decisions import DecisionLog
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.io.reading.converters import convert_to_csv
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.text import Block, count_lines, iter_text_blocks
from recsys_dpmcpm.io.reading.workbook import workbook_to_csv

Result = TypeVar("Result")

_SPACES = " "  # stands for any run of spaces and tabs
_DELIMITERS = ("::", "\t", ";", ",", "|", _SPACES)
_PLACEHOLDER_DELIMITER = "\x1f"  # the parsers take one character, so it replaces a longer delimiter
# Added to an error only when the file is being read as ratings.
_LISTS_HINT = f" For lines of a user and their items, give {format_option('layout', 'lists')}."
_HEAD_ROWS = 200
_MAX_THREADS = 4
_MAX_PREALLOCATED_ROWS = 2**25  # beyond this, arrays grow only as rows arrive


class Row(NamedTuple):
    """A row's trimmed cells, its first line number, and that of the line after it."""

    line: int
    cells: list[str]
    next_line: int


class Batch(NamedTuple):
    """The requested columns of a block, untrimmed, and each row's line number."""

    columns: list[pa.Array]
    lines: Sequence[int]


def _iter_rows(
    block: Block,
    delimiter: str,
    name: str,
    *,
    strict: bool = True,
    quoting: str = "double",
    keep_blank: bool = False,
) -> Iterator[Row]:
    """Parse a block with Python's `csv`, and yield its non-blank rows with their cells trimmed.

    `keep_blank` also yields rows of empty cells. With `quoting="stray"`, each line is one row, and
    only a properly quoted cell loses its quotes.
    """
    text = block.data.decode()
    if text.endswith("\r\n") or '"' not in text or quoting != "double":
        text = text.replace("\r\n", "\n").replace("\r", " ")  # none is inside a quoted cell
    if delimiter == _SPACES:
        text = re.sub(r"[ \t]+$", "", text.replace("\t", " "), flags=re.MULTILINE)
    elif len(delimiter) > 1:
        text, delimiter = text.replace(delimiter, _PLACEHOLDER_DELIMITER), _PLACEHOLDER_DELIMITER
    if quoting == "backslash":
        text = re.sub(r'\\([\\"])', lambda match: '""' if match[1] == '"' else match[1], text)
    has_quotes = quoting in ("double", "backslash")
    # The strict parser would refuse padding after a closing quote.
    if delimiter != _SPACES and has_quotes and '" ' in text:
        terminators = re.escape(delimiter) + "\n"
        text = re.sub(
            rf'(?<![^{terminators}]) *+("(?:[^"]|"")*+")(?: +(?=[{terminators}]))?', r"\1", text
        )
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
            trimmed = [
                _unquote(cell.strip()) if quoting == "stray" else cell.strip() for cell in cells
            ]
            if any(trimmed) or (keep_blank and len(cells) > 1):
                yield Row(line, trimmed, block.first_line + reader.line_num)
            line = block.first_line + reader.line_num
    except csv.Error as error:
        if strict:
            raise DataError(
                f"{name}, line {line}: a quoted cell is not closed properly ({error}). If quotes "
                f"are plain letters in this file, give {format_option('quoting', 'none')}."
            ) from None


def _unquote(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if re.fullmatch(r'"([^"]|"")*+"', cell) else cell


def _sniff_delimiter(block: Block) -> str:
    """Return the delimiter that splits the lines most consistently, or the first of a tie.

    The weights of the score are heuristic.
    """
    scores = {}
    for delimiter in _DELIMITERS:
        rows = list(islice(_iter_rows(block, delimiter, "", strict=False), _HEAD_ROWS))
        widths = [len(row.cells) for row in rows[min(5, len(rows) // 2) :]]  # below any title
        split_widths = [width for width in widths if width > 1]
        if 2 * len(split_widths) > len(widths):
            # Splitting every line matters more than equal lengths, since rows may be ragged.
            modal_fraction = Counter(split_widths).most_common(1)[0][1] / len(widths)
            splits_header_alike = {len(row.cells) for row in rows} == {max(split_widths[0], 3)}
            scores[delimiter] = (
                len(split_widths) / len(widths) + modal_fraction / 10 + splits_header_alike / 1e4
            )
    if not scores:
        return ","
    candidates = [delimiter for delimiter in scores if delimiter != _SPACES] or [_SPACES]
    if candidates == [","] and scores.get(_SPACES, 0) > 1.09 and _has_decimal_commas(block):
        return _SPACES
    return max(candidates, key=scores.__getitem__)


def _has_decimal_commas(block: Block) -> bool:
    """Return whether the last line looks like two ids and numbers such as 3,5, split by spaces."""
    last_line = block.data.rstrip().rsplit(b"\n", 1)[-1]
    return re.fullmatch(rb"\s*[^\s,]+\s+[^\s,]+(\s+-?\d+(,\d+)?)+\s*", last_line) is not None


def _read_with_arrow(
    data: bytes, delimiter: str, width: int, usecols: Sequence[int]
) -> pa.Table | None:
    """Parse the columns `usecols` as strings, or return None if Arrow rejects the data."""
    types = {str(index): pa.string() for index in range(width)}
    read_options = {"column_names": list(types), "use_threads": False, "block_size": len(data) + 1}
    convert_options = {"column_types": types, "include_columns": [str(index) for index in usecols]}
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(**read_options),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(**convert_options, check_utf8=False, null_values=[""]),
        )
    except pa.ArrowInvalid:
        return None


def _strip_trailing_delimiters(data: bytes, delimiter: bytes, width: int) -> bytes:
    """Remove the delimiter that ends each line, if the first line has one too many.

    A row that loses a real cell here comes out short, which sends its block to the slow parser.
    """
    if data.count(delimiter, 0, data.find(b"\n")) != width:
        return data
    return data.replace(b"\r", b"").replace(delimiter + b"\n", b"\n")


class TextParser:
    """A streaming parser of one text file or workbook.

    `head` holds the first rows, for inferring the schema, and `map_batches` then parses the whole
    file. `expected_rows` is estimated from the file's size, and is too low for a compressed file.
    """

    def __init__(self, source: Source, options: ReadOptions) -> None:
        """Open the source, sniff its dialect (delimiter and quoting), and parse its head."""
        self.name = str(source)
        self.decisions = DecisionLog(self.name)
        self._quoting = options.quoting
        delimiter, encoding = options.resolved_delimiter, options.encoding
        file_format = source.detect_format()
        self.is_workbook = file_format == "workbook"
        if self.is_workbook:
            source = replace(source, member=None, content=workbook_to_csv(source, options.sheet))
            delimiter, encoding = ",", "utf-8"
        blocks: Iterator[Block] = (
            block for block in iter_text_blocks(source, encoding) if not block.data.isspace()
        )
        first_block = next(blocks, Block(1, b""))
        if sep_line := re.match(rb'"?sep=(.)"?\r?\n', first_block.data):  # Excel's
            first_block = Block(2, first_block.data[sep_line.end() :])
            delimiter = delimiter or sep_line[1].decode()
        if delimiter in ("", '"', "\n", "\r"):
            raise InputError(f"{delimiter!r} cannot be a delimiter.")
        # A workbook may hold each item list in one cell, so its delimiter is still to be sniffed.
        conversion_options = options if self.is_workbook else replace(options, delimiter=delimiter)
        converted = convert_to_csv(first_block, blocks, self.name, conversion_options)
        self.is_converted = converted is not None  # then the header and the quotes are our own
        if converted:
            file_format, blocks = converted
            delimiter = ","
            self._quoting = None
            first_block = next(blocks, Block(1, b""))
        self._blocks = chain([first_block], blocks)
        sample = Block(
            first_block.first_line,
            first_block.data[: first_block.data.find(b"\n", 2**18) + 1 or None],
        )
        lines_per_byte = count_lines(sample.data) / max(len(sample.data), 1)
        self.expected_rows = min(
            int(1.1 * lines_per_byte * source.stored_size), _MAX_PREALLOCATED_ROWS
        )
        self.delimiter = delimiter or _sniff_delimiter(sample)
        self.decisions.add(
            "form", f"text, split at {self.delimiter!r}" if file_format == "text" else file_format
        )
        self.first_line = first_block.first_line
        lines = sample.data.split(b"\n")
        head = Block(sample.first_line, b"\n".join(lines[:_HEAD_ROWS]) + b"\n")
        has_stray_quotes = (
            self.delimiter == "\t"
            and b'"' in head.data
            and self._is_one_row_per_line(head.data, lines[0].count(b"\t") + 1)
        )
        quoting = self._quoting or ("stray" if has_stray_quotes else "double")
        rows = _iter_rows(sample, self.delimiter, self.name, strict=False, quoting=quoting)
        self.head = list(islice(rows, _HEAD_ROWS))
        if not self.head:
            raise DataError(f"{self.name} is empty.")

    def map_batches(
        self,
        convert: Callable[[Batch], Result],
        first_line: int,
        width: int,
        usecols: Sequence[int],
        keep_blank: bool,
    ) -> Iterator[Result]:
        """Parse the rows from `first_line` on, and yield `convert(batch)` for each block.

        Blocks are parsed on threads and yielded in order. The file can be consumed only once.
        """

        def work(block: Block) -> Result:
            batch = self._parse_with_arrow(block, width, usecols)
            return convert(batch or self._parse_with_python(block, width, usecols, keep_blank))

        pending: deque[Future[Result]] = deque()
        with ThreadPoolExecutor(min(_MAX_THREADS, pa.cpu_count())) as pool:
            for block in self._blocks:
                skip = max(first_line - block.first_line, 0)
                data = block.data.split(b"\n", skip)[-1] if skip else block.data
                pending.append(pool.submit(work, Block(block.first_line + skip, data)))
                if len(pending) > _MAX_THREADS:
                    yield pending.popleft().result()
            for future in pending:
                yield future.result()

    def _parse_with_arrow(self, block: Block, width: int, usecols: Sequence[int]) -> Batch | None:
        """Parse a block that has one full row on each line. Return None for any other block."""
        data, delimiter = block.data, self.delimiter
        if len(delimiter.encode()) > 1:
            data, delimiter = (
                data.replace(delimiter.encode(), _PLACEHOLDER_DELIMITER.encode()),
                _PLACEHOLDER_DELIMITER,
            )
        if data.endswith((b"\n\n", b"\n\r\n")):  # as many files do
            data = data.rstrip(b"\r\n") + b"\n"
        data = _strip_trailing_delimiters(data, delimiter.encode(), width)
        irregular = [b"  ", b"\t", b"\n ", b" \n", b" \r"] if delimiter == _SPACES else []
        if b'"' in data:
            irregular += [b' "', b'" ', b'\\"'] if self._quoting in (None, "double") else [b'"']
            if delimiter == "\t":
                irregular.append(b'"')  # Arrow would silently drop a stray quote
        if data[:1] == b" " or any(pattern in data for pattern in irregular):
            return None
        table = _read_with_arrow(data, delimiter, width, usecols)
        if table is None or table.num_rows != count_lines(data):
            return None
        if b'"' in data and data.count(b'"') % 2:
            return None
        columns = [column.chunk(0) for column in table.combine_chunks().columns]
        return Batch(columns, range(block.first_line, block.first_line + len(columns[0])))

    def _is_one_row_per_line(self, data: bytes, width: int) -> bool:
        """Return whether every line would be a full row if quotes were ordinary characters."""
        delimiter = self.delimiter.encode()
        if re.search(rb"\r[^\n]", data):  # only a quoted cell can hold one
            return False
        return width > 1 and all(
            line.count(delimiter) == width - 1 for line in data.split(b"\n") if line.strip()
        )

    def _parse_rows(self, block: Block, width: int, keep_blank: bool) -> list[Row]:
        """Parse a block's rows, inferring the quoting style if none was given."""

        def parse(quoting: str) -> list[Row]:
            return list(
                _iter_rows(block, self.delimiter, self.name, quoting=quoting, keep_blank=keep_blank)
            )

        if self._quoting or b'"' not in block.data:
            return parse(self._quoting or "double")
        if self.delimiter == "\t" and self._is_one_row_per_line(block.data, width):
            rows = parse("stray")
            if rows != list(_iter_rows(block, "\t", "", strict=False, keep_blank=keep_blank)):
                self.decisions.add("quotes", "a stray one is a plain letter", is_explicit=False)
            return rows
        try:
            rows = parse("double")
        except DataError:
            if b'\\"' not in block.data:
                raise
            self.decisions.add("quotes", "escaped by a backslash", is_explicit=False)
            return parse("backslash")
        lines = block.data.split(b"\n")
        for line, _, next_line in rows:
            n_lines, offset = next_line - line, line - block.first_line
            if n_lines > 1 and self._is_one_row_per_line(
                b"\n".join(lines[offset : offset + n_lines]), width
            ):
                raise DataError(
                    f"{self.name}, line {line}: a quote joins {n_lines} lines that each look like "
                    f"a row. Settle it with {format_option('quoting', 'none or double')}."
                )
        return rows

    def _parse_with_python(
        self, block: Block, width: int, usecols: Sequence[int], keep_blank: bool
    ) -> Batch:
        """Parse any block, slowly. Raise DataError for a row with the wrong number of cells."""
        rows = self._parse_rows(block, width, keep_blank)
        rows = [row for row in rows if any(row.cells) or len(row.cells) >= width]
        for line, cells, _ in rows:
            # A short line does not show which of its cells is left out.
            if any(cells[width:]) or (len(cells) < width and not self.is_workbook):
                raise DataError(
                    f"{self.name}, line {line}: {len(cells)} cells where {width} were expected: "
                    f"{self.delimiter.join(cells)[:80]!r}. If {self.delimiter!r} is not the "
                    f"delimiter, give {format_option('delimiter')}."
                    + (_LISTS_HINT if "layout" in self.decisions.decided else "")
                )
            cells += [""] * (width - len(cells))
        columns = [pa.array([row.cells[index] for row in rows], pa.string()) for index in usecols]
        return Batch(columns, [row.line for row in rows])
