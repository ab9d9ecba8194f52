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
    for start, (_, cells, _) in enumerate(rows[:-1]):
        alone = _filled_width(cells) == 1 and not is_number(cells[0])
        alone &= all(row.cells[0] != cells[0] for row in rows[start + 1 :])  # or it is an answer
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
    is_settled = header is not None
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
    n_header_rows, cells = _header_rows(rows) if header else (0, [])
    body = rows[n_header_rows:]
    _note_header(table, rows, n_header_rows, is_given=bool(known) or is_settled)
    if header:
        names = [unguard_formula(name) for name in cells]
        if table.delimiter == " " and len(names) > usual:  # "User ID" was split in two
            names = re.sub(r"(?i) (?=id\b)", "_", " ".join(names)).split()
        if _has_row_names(names, body):
            names.insert(0, "")
        while (
            len(names) > 1
            and not names[-1]
            and not any(any(row.cells[len(names) - 1 :]) for row in body)
        ):
            names.pop()  # delimiters at the ends of lines
        last = rows[n_header_rows - 1]
        first_line = last.next_line
    else:
        width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        if table.is_workbook:  # a sheet's rows end at their last cell
            width = max(len(row.cells) for row in body)
        names, first_line = [str(place + 1) for place in range(width)], body[0].line
        first_line = table.first_line if body[0] is table.head[0] else first_line
    sample = [(row.cells + [""] * len(names))[: len(names)] for row in body]
    return Outline(names, header, first_line, sample)


def _header_rows(rows: list[Row]) -> tuple[int, list[str]]:
    """How many rows the header takes, and the columns' names."""
    top, below = rows[0].cells, [row.cells for row in rows[1:]]
    for count, cells in enumerate(below[:2], 2):
        if any(cell.startswith('{"ImportId"') for cell in cells):  # Qualtrics
            return count, top
    if len(below) < 3 or len(second := below[0]) != len(top):
        return 1, top
    is_number, later = NumberParser().accepts, list(zip(*below[1:], strict=False))
    is_name = [
        bool(c) and not is_number(c) and c not in own for c, own in zip(second, later, strict=False)
    ]
    # SurveyMonkey names a grid's question once, and its parts below.
    parts = [at for at in range(1, len(is_name)) if not top[at] and second[at]]
    if parts and any(top[1:]) and all(is_name[at] for at in parts):
        questions = [next(filter(None, top[at::-1]), "") for at in range(len(top))]
        names = [
            own if own and not own.endswith("Response") else first or (own and question)
            for first, question, own in zip(top, questions, second, strict=True)
        ]
        return 2, [
            f"{question}: {name}" if name and names.count(name) > 1 else name
            for question, name in zip(questions, names, strict=True)
        ]
    # Older exports put each question's text above its numbers.
    are_numbers = [any(own) and all(map(is_number, own)) for own in later]
    is_text = (
        all(is_name) and sum(are_numbers) > max(len(top) / 2, 2) and any(" " in c for c in second)
    )
    return (2 if is_text else 1), top


def _note_header(table: Table, rows: list[Row], n_rows: int, is_given: bool) -> None:
    if above := [row for row in table.head if row.line < rows[0].line]:
        passed = f"{len(above)} line(s) above the table, from {above[0].cells[0][:40]!r}"
        table.record.decide("passed over", passed, is_plain=False)
    if n_rows > 1:
        table.record.decide("header", f"{n_rows} rows, from line {rows[0].line}", is_plain=False)
    else:
        table.record.decide(
            "header",
            f"line {rows[0].line}" if n_rows else "none",
            is_plain=bool(n_rows) or is_given,
        )


def _has_row_names(names: list[str], body: list[Row]) -> bool:
    """R's write.table leaves the first column out of the header."""
    return (
        all(len(row.cells) == len(names) + 1 for row in body)
        and any(row.cells[-1] for row in body)
        and len({row.cells[0] for row in body}) == len(body) > 1
    )


def _refuse_data_above(table: Table, header_at: int, width: int) -> None:
    is_number = NumberParser().accepts
    for line, cells, _ in table.head[:header_at]:
        if len(cells) == width and all(cells) and sum(map(is_number, cells)) > width // 2:
            raise DataError(
                f"{table.name}, line {line}: data stands above the header on line "
                f"{table.head[header_at].line}. Move the header up, or give "
                f"{option('header', 'False')}."
            )
