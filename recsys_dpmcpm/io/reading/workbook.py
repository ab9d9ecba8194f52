"""Convert a spreadsheet to CSV text, so that it is parsed like any other text table."""

import csv
import io
import re
import zipfile
from typing import Any

from recsys_dpmcpm import limits
from recsys_dpmcpm.checks import format_option, format_values, warn
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.source import Source


def _format_cell(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        # Past 15 digits a spreadsheet has rounded the number; the id parser rejects this form.
        return str(int(cell)) if abs(cell) < 1e15 else f"{cell:.14E}"
    return "" if cell is None else str(cell)


def _find_unsaved_formulas(content: io.BytesIO, values: Any) -> list[str]:
    """Return the coordinates of formulas that have no saved result, as scripts write them.

    A saved result of empty text is told apart by its data type.
    """
    import openpyxl

    book = zipfile.ZipFile(content)
    if not any(
        re.search(rb"<f[ >/]", book.read(name)) for name in book.namelist() if "worksheets/" in name
    ):
        return []
    formulas = openpyxl.load_workbook(content, read_only=True)[values.title]
    formulas.reset_dimensions()
    return [
        formula.coordinate
        for rows in zip(formulas.rows, values.rows, strict=True)
        for formula, saved in zip(*rows, strict=True)
        if formula.data_type == "f" and saved.value is None and saved.data_type == "n"
    ]


def workbook_to_csv(source: Source, sheet: str | None) -> bytes:
    """Return the named sheet, or else the only non-empty one, as CSV in UTF-8."""
    content = io.BytesIO(b"".join(source.iter_chunks()))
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
    unpacked_size = sum(member.file_size for member in zipfile.ZipFile(content).filelist)
    if unpacked_size > limits.MAX_WORKBOOK_BYTES:
        limit = limits.MAX_WORKBOOK_BYTES / 2**30
        raise DataError(f"{source} unpacks to more than a workbook's limit of {limit:g} GiB.")
    try:
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        for worksheet in book:
            # Some writers state a wrong size, which would cut rows off.
            worksheet.reset_dimensions()
        nonempty_sheets = [worksheet.title for worksheet in book if any(map(any, worksheet.values))]
        sheet_name = sheet or (nonempty_sheets[0] if len(nonempty_sheets) == 1 else None)
        text, unsaved = io.StringIO(), []
        if sheet_name in book.sheetnames:
            rows = ([_format_cell(cell) for cell in row] for row in book[sheet_name].values)
            csv.writer(text).writerows(rows)
            unsaved = _find_unsaved_formulas(content, book[sheet_name])
    except Exception as error:  # openpyxl lets its parsers' many errors through
        raise DataError(f"Cannot read {source} as an xlsx workbook: {error}.") from error
    if nonempty_sheets and sheet_name not in book.sheetnames:
        raise DataError(
            f"{source} has the sheets {format_values(nonempty_sheets)}. Choose with "
            f"{format_option('sheet')}."
        )
    if unsaved:
        warn(
            f"{source}: the formulas in {format_values(unsaved, 3)} have no saved value, and were "
            "read as empty. Open the workbook in a spreadsheet and save it."
        )
    return text.getvalue().encode()
