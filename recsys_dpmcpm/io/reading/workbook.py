"""A spreadsheet as comma-separated text, so that it takes the same path as every other table."""

import csv
import io
import re
import zipfile
from typing import Any

from recsys_dpmcpm import limits
from recsys_dpmcpm.checks import listed, option, warn
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.source import Source


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        # Past 15 digits a spreadsheet has rounded the number; this form lets ids refuse it.
        return str(int(cell)) if abs(cell) < 1e15 else f"{cell:.14E}"
    return "" if cell is None else str(cell)


def _unsaved_formulas(content: io.BytesIO, values: Any) -> list[str]:
    """A script writes formulas without their results. A result of empty text has a type."""
    import openpyxl

    book = zipfile.ZipFile(content)
    if not any(re.search(rb"<f[ >/]", book.read(n)) for n in book.namelist() if "worksheets/" in n):
        return []
    formulas = openpyxl.load_workbook(content, read_only=True)[values.title]
    formulas.reset_dimensions()
    return [
        written.coordinate
        for rows in zip(formulas.rows, values.rows, strict=True)
        for written, saved in zip(*rows, strict=True)
        if written.data_type == "f" and saved.value is None and saved.data_type == "n"
    ]


def workbook_text(source: Source, sheet: str | None) -> bytes:
    content = io.BytesIO(b"".join(source.chunks()))
    if (
        not zipfile.is_zipfile(content)
        or "xl/workbook.xml" not in zipfile.ZipFile(content).namelist()
    ):
        raise DataError(
            f"{source} is an old, protected or OpenDocument workbook. Save it as xlsx or CSV."
        )
    try:
        import openpyxl
    except ImportError:
        raise DataError(
            f"{source} is a workbook. Install the xlsx extra (pip install openpyxl), or save it "
            "as CSV."
        ) from None
    if (
        sum(part.file_size for part in zipfile.ZipFile(content).filelist)
        > limits.MAX_WORKBOOK_BYTES
    ):
        most = limits.MAX_WORKBOOK_BYTES / 2**30
        raise DataError(f"{source} unpacks to more than a workbook's limit of {most:g} GiB.")
    try:
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        for page in book:
            page.reset_dimensions()  # some writers state a wrong size, which would cut rows off
        filled = [page.title for page in book if any(map(any, page.values))]
        chosen = sheet or (filled[0] if len(filled) == 1 else None)
        text, unsaved = io.StringIO(), []
        if chosen in book.sheetnames:
            rows = ([_cell_text(cell) for cell in row] for row in book[chosen].values)
            csv.writer(text).writerows(rows)
            unsaved = _unsaved_formulas(content, book[chosen])
    except Exception as error:  # openpyxl lets its parsers' many errors through
        raise DataError(f"Cannot read {source} as an xlsx workbook: {error}.") from error
    if filled and chosen not in book.sheetnames:
        raise DataError(f"{source} has the sheets {listed(filled)}. Choose with {option('sheet')}.")
    if unsaved:
        warn(
            f"{source}: the formulas in {listed(unsaved, 3)} have no saved value, and were read as "
            "empty. Open the workbook in a spreadsheet and save it."
        )
    return text.getvalue().encode()
