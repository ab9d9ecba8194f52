"""Where a table's header is, and where its data starts."""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from recsys_dpmcpm.checks import option
from recsys_dpmcpm.data.values import NumberParser
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import unguard_formula
from recsys_dpmcpm.io.reading.table import Row, Table


class Outline(NamedTuple):
    names: list[str]  # "1", "2", ... where there is no header
    has_header: bool
    first_line: int  # of the data
    sample: list[list[str]]  # the first data rows, each as long as `names`

    def column(self, place: int) -> list[str]:
        return [cells[place] for cells in self.sample]


def _filled_width(cells: list[str]) -> int:
    return max(place for place, cell in enumerate(cells) if cell) + 1


def _without_title(rows: list[Row], delimiter: str) -> list[Row]:
    """Drop leading comments, and lines of one cell of text above wider ones."""
    is_number = NumberParser().accepts
    for start, (_, cells) in enumerate(rows[:-1]):
        alone = _filled_width(cells) == 1 and not is_number(cells[0])
        is_wider_below = any(_filled_width(row.cells) > 1 for row in rows[start + 1 :])
        is_odd = len(cells) != len(rows[-1].cells)
        is_comment = cells[0].split()[:1] == ["#"] or (cells[0].startswith("#") and is_odd)
        is_comment &= len(cells[0]) > 1 or is_odd or delimiter == " "  # or a column is called #
        if not (is_comment or (alone and is_wider_below)):
            return rows[start:]
    return rows[-1:]


def outline_table(
    table: Table,
    header: bool | None,
    is_known_header: Callable[[list[str]], bool],
    looks_like_header: Callable[[list[str], list[list[str]]], bool],
) -> Outline:
    """Whatever stands above a row of known names is a title. Otherwise `looks_like_header(first
    row, rows below)` decides, unless `header` does."""
    known = [at for at, row in enumerate(table.head[:20]) if is_known_header(row.cells)]
    usual = Counter(len(row.cells) for row in table.head).most_common(1)[0][0]
    # A title may hold column names too, but seldom as many cells as the data.
    known.sort(key=lambda at: len(table.head[at].cells) != usual)
    if known and header is not False:
        rows, header = table.head[known[0] :], True
        _refuse_data_above(table, known[0], len(rows[0].cells))
    else:
        rows = _without_title(table.head, table.delimiter)
    if header is None:
        header = looks_like_header(rows[0].cells, [row.cells for row in rows[1:]])
    body = rows[1:] if header else rows
    if header:
        names = [unguard_formula(name) for name in rows[0].cells]
        if table.delimiter == " " and len(names) > usual:  # "User ID" was split in two
            names = re.sub(r"(?i) (?=id\b)", "_", " ".join(names)).split()
        if _has_row_names(names, body):
            names.insert(0, "")
        while not names[-1] and not any(any(row.cells[len(names) - 1 :]) for row in body):
            names.pop()  # delimiters at the ends of lines
        first_line = body[0].line if body else rows[0].line + 1
    else:
        width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        if table.is_workbook:  # a sheet's rows end at their last cell
            width = max(len(row.cells) for row in body)
        names, first_line = [str(place + 1) for place in range(width)], body[0].line
    sample = [(row.cells + [""] * len(names))[: len(names)] for row in body]
    return Outline(names, header, first_line, sample)


def _has_row_names(names: list[str], body: list[Row]) -> bool:
    """R's write.table leaves the first column out of the header."""
    return (
        all(len(row.cells) == len(names) + 1 for row in body)
        and any(row.cells[-1] for row in body)
        and len({row.cells[0] for row in body}) == len(body) > 1
    )


def _refuse_data_above(table: Table, header_at: int, width: int) -> None:
    is_number = NumberParser().accepts
    for line, cells in table.head[:header_at]:
        if len(cells) == width and all(cells) and sum(map(is_number, cells)) > width // 2:
            raise DataError(
                f"{table.name}, line {line}: data stands above the header on line "
                f"{table.head[header_at].line}. Move the header up, or give "
                f"{option('header', 'False')}."
            )
