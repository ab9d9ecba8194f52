"""Where a table's header is, and where its data starts."""

import re
from collections import Counter

from recsys_dpmcpm.checks import option
from recsys_dpmcpm.data.tables.plain import HeaderRule, Outline
from recsys_dpmcpm.data.tables.surveys import header_rows, survey_columns
from recsys_dpmcpm.data.values import NumberParser
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import unguard_formula
from recsys_dpmcpm.io.reading.parsing import Row, Text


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


def outline_text(text: Text, header: bool | None, rule: HeaderRule) -> Outline:
    """Whatever stands above a row of known names is a title. Otherwise the rule judges the first
    row, unless `header` does."""
    is_settled = header is not None
    known = [at for at, row in enumerate(text.head[:20]) if rule.is_known(row.cells)]
    usual = Counter(len(row.cells) for row in text.head).most_common(1)[0][0]
    # A title may hold column names too, but seldom as many cells as the data.
    known.sort(key=lambda at: len(text.head[at].cells) != usual)
    if known and header is not False:
        rows, header = text.head[known[0] :], True
        _refuse_data_above(text, known[0], len(rows[0].cells))
    else:
        rows = _without_title(text.head, text.delimiter)
    cells = [row.cells for row in rows]
    if header is None:
        is_export = bool(survey_columns(cells[0])) or header_rows(cells)[0] > 2
        header = is_export or rule.looks_like(cells[0], cells[1:])
    n_header_rows, top = header_rows(cells) if header else (0, [])
    body = rows[n_header_rows:]
    _note_header(text, rows, n_header_rows, is_given=bool(known) or is_settled)
    if header:
        names = [unguard_formula(name) for name in top]
        if text.delimiter == " " and len(names) > usual:  # "User ID" was split in two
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
        if text.is_workbook:  # a sheet's rows end at their last cell
            width = max(len(row.cells) for row in body)
        names, first_line = [str(place + 1) for place in range(width)], body[0].line
        first_line = text.first_line if body[0] is text.head[0] else first_line
    sample = [(row.cells + [""] * len(names))[: len(names)] for row in body]
    return Outline(names, header, first_line, sample)


def _note_header(text: Text, rows: list[Row], n_rows: int, is_given: bool) -> None:
    if above := [row for row in text.head if row.line < rows[0].line]:
        passed = f"{len(above)} line(s) above the table, from {above[0].cells[0][:40]!r}"
        text.record.decide("passed over", passed, is_plain=False)
    if n_rows > 1:
        text.record.decide("header", f"{n_rows} rows, from line {rows[0].line}", is_plain=False)
    else:
        text.record.decide(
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


def _refuse_data_above(text: Text, header_at: int, width: int) -> None:
    is_number = NumberParser().accepts
    for line, cells, _ in text.head[:header_at]:
        if len(cells) == width and all(cells) and sum(map(is_number, cells)) > width // 2:
            raise DataError(
                f"{text.name}, line {line}: data stands above the header on line "
                f"{text.head[header_at].line}. Move the header up, or give "
                f"{option('header', 'False')}."
            )
