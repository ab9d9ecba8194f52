"""Find the header and the first data line of a text table."""

import re
from collections import Counter

from recsys_dpmcpm.checks import format_option
from recsys_dpmcpm.data.tables.base import HeaderSniffer, Schema
from recsys_dpmcpm.data.tables.surveys import find_metadata_columns, sniff_header_rows
from recsys_dpmcpm.data.values import NumberParser
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import unescape_formula
from recsys_dpmcpm.io.reading.parsing import Row, TextParser


def _filled_width(cells: list[str]) -> int:
    """Return the number of cells up to the last non-empty one."""
    return max(index for index, cell in enumerate(cells) if cell) + 1


def _skip_preamble(rows: list[Row], delimiter: str) -> list[Row]:
    """Drop leading comments, and lines of one cell of text above wider ones."""
    is_number = NumberParser().accepts
    for start, (_, cells, _) in enumerate(rows[:-1]):
        is_title = _filled_width(cells) == 1 and not is_number(cells[0])
        is_title &= all(row.cells[0] != cells[0] for row in rows[start + 1 :])  # or it is an answer
        is_wider_below = any(_filled_width(row.cells) > 1 for row in rows[start + 1 :])
        has_other_width = len(cells) != len(rows[-1].cells)
        is_comment = cells[0].split()[:1] == ["#"] or (cells[0].startswith("#") and has_other_width)
        is_comment &= (
            len(cells[0]) > 1 or has_other_width or delimiter == " "
        )  # or a column is called #
        if not (is_comment or (is_title and is_wider_below)):
            return rows[start:]
    return rows[-1:]


def sniff_text_schema(parser: TextParser, header: bool | None, sniffer: HeaderSniffer) -> Schema:
    """Infer the schema from the first rows.

    Whatever precedes a row of known column names is skipped as a title. If there is no such row,
    `header` says whether the first row is a header, and if that is None the `sniffer` decides.
    """
    is_header_given = header is not None
    header_candidates = [
        index for index, row in enumerate(parser.head[:20]) if sniffer.is_known_header(row.cells)
    ]
    modal_width = Counter(len(row.cells) for row in parser.head).most_common(1)[0][0]
    # A title may hold column names too, but seldom as many cells as the data.
    header_candidates.sort(key=lambda index: len(parser.head[index].cells) != modal_width)
    if header_candidates and header is not False:
        rows, header = parser.head[header_candidates[0] :], True
        _reject_data_above_header(parser, header_candidates[0], len(rows[0].cells))
    else:
        rows = _skip_preamble(parser.head, parser.delimiter)
    cells = [row.cells for row in rows]
    if header is None:
        is_export = bool(find_metadata_columns(cells[0])) or sniff_header_rows(cells)[0] > 2
        header = is_export or sniffer.looks_like_header(cells[0], cells[1:])
    n_header_rows, header_names = sniff_header_rows(cells) if header else (0, [])
    body = rows[n_header_rows:]
    _log_header(parser, rows, n_header_rows, is_given=bool(header_candidates) or is_header_given)
    if header:
        names = [unescape_formula(name) for name in header_names]
        if parser.delimiter == " " and len(names) > modal_width:  # "User ID" was split in two
            names = re.sub(r"(?i) (?=id\b)", "_", " ".join(names)).split()
        if _has_row_names(names, body):
            names.insert(0, "")
        while (
            len(names) > 1
            and not names[-1]
            and not any(any(row.cells[len(names) - 1 :]) for row in body)
        ):
            names.pop()  # delimiters at the ends of lines
        first_line = rows[n_header_rows - 1].next_line
    else:
        width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        if parser.is_workbook:  # a sheet's rows end at their last cell
            width = max(len(row.cells) for row in body)
        names = [str(index + 1) for index in range(width)]
        first_line = parser.first_line if body[0] is parser.head[0] else body[0].line
    sample = [(row.cells + [""] * len(names))[: len(names)] for row in body]
    return Schema(names, header, first_line, sample)


def _log_header(parser: TextParser, rows: list[Row], n_rows: int, is_given: bool) -> None:
    """Record the header's position, and any lines skipped above it, in the decision log."""
    if above := [row for row in parser.head if row.line < rows[0].line]:
        skipped = f"{len(above)} line(s) above the table, from {above[0].cells[0][:40]!r}"
        parser.decisions.add("passed over", skipped, is_explicit=False)
    if n_rows > 1:
        parser.decisions.add(
            "header", f"{n_rows} rows, from line {rows[0].line}", is_explicit=False
        )
    else:
        parser.decisions.add(
            "header",
            f"line {rows[0].line}" if n_rows else "none",
            is_explicit=bool(n_rows) or is_given,
        )


def _has_row_names(names: list[str], body: list[Row]) -> bool:
    """Return whether the header omits a first column of row names, as R's write.table does."""
    return (
        all(len(row.cells) == len(names) + 1 for row in body)
        and any(row.cells[-1] for row in body)
        and len({row.cells[0] for row in body}) == len(body) > 1
    )


def _reject_data_above_header(parser: TextParser, header_index: int, width: int) -> None:
    """Raise DataError if a line above the header looks like a data row."""
    is_number = NumberParser().accepts
    for line, cells, _ in parser.head[:header_index]:
        if len(cells) == width and all(cells) and sum(map(is_number, cells)) > width // 2:
            raise DataError(
                f"{parser.name}, line {line}: data stands above the header on line "
                f"{parser.head[header_index].line}. Move the header up, or give "
                f"{format_option('header', 'False')}."
            )
