"""Recognize what survey tools add to an export: metadata columns and extra header rows."""

import re

from recsys_dpmcpm.data.columns import infer_role
from recsys_dpmcpm.data.values import NumberParser

# Column names in the exports of Qualtrics, SurveyMonkey, LimeSurvey and Google Forms. The first two
# sets identify an export.
_RESPONSE_ID_NAMES = {"responseid", "respondentid"}
_EXPORT_ONLY_NAMES = {
    *("recordeddate", "durationinseconds", "distributionchannel", "collectorid"),
    *("submitdate", "datesubmitted", "lastpage", "startlanguage"),
}
_OTHER_METADATA_NAMES = {
    *("startdate", "enddate", "status", "ipaddress", "progress", "finished", "timestamp"),
    *("recipientlastname", "recipientfirstname", "recipientemail", "userlanguage"),
    *("externalreference", "externaldatareference", "locationlatitude", "locationlongitude"),
    *("emailaddress", "firstname", "lastname", "customdata1", "id", "seed", "token"),
    *("datestamp", "datestarted", "datelastaction", "ipaddr", "refurl", "referrerurl"),
}
_GENERIC_SUBHEADERS = (
    "Response",
    "Open-Ended Response",
)  # what SurveyMonkey puts under a simple question


def _normalize_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def find_metadata_columns(names: list[str]) -> list[int]:
    """Return the indices of a survey tool's metadata columns, if the table is such an export."""
    normalized = list(map(_normalize_name, names))
    is_export = normalized[:1] in (["startdate"], ["timestamp"]) or (
        _RESPONSE_ID_NAMES | _EXPORT_ONLY_NAMES
    ) & set(normalized)
    if not is_export or any(infer_role(name) in ("item", "rating") for name in names):
        return []
    return [
        index
        for index, name in enumerate(normalized)
        if name in _RESPONSE_ID_NAMES | _EXPORT_ONLY_NAMES | _OTHER_METADATA_NAMES
    ]


def sniff_header_rows(rows: list[list[str]]) -> tuple[int, list[str]]:
    """Return the number of header rows and the column names."""
    first_row, *rows_below = rows
    for n_rows, cells in enumerate(rows_below[:2], 2):
        if any(cell.startswith('{"ImportId"') for cell in cells):  # Qualtrics
            return n_rows, first_row
    if not rows_below or len(rows_below[0]) != len(first_row):
        return 1, first_row
    second_row = rows_below[0]
    is_number = NumberParser().accepts
    data_columns = list(zip(*rows_below[1:], strict=False))
    # A tick box's column holds its own name, or nothing.
    is_name = [
        bool(cell) and not is_number(cell) and (cell not in column or set(column) <= {"", cell})
        for cell, column in zip(second_row, data_columns, strict=False)
    ]
    # SurveyMonkey names a grid's question once, and its subquestions below.
    subquestions = [
        index for index in range(1, len(is_name)) if not first_row[index] and second_row[index]
    ]
    has_subquestions = (
        len(rows_below) > 2
        and subquestions
        and any(first_row[1:])
        and all(is_name[index] for index in subquestions)
    )
    has_generic_subheader = any(
        cell in _GENERIC_SUBHEADERS and cell not in column
        for cell, column in zip(second_row, data_columns, strict=False)
    )
    if has_subquestions or has_generic_subheader:
        return 2, _merge_header_rows(first_row, second_row)
    # Older exports put each question's text above its numbers.
    are_numbers = [any(column) and all(map(is_number, column)) for column in data_columns]
    has_question_texts = (
        len(rows_below) > 2
        and all(is_name)
        and sum(are_numbers) > max(len(first_row) / 2, 2)
        and any(" " in cell for cell in second_row)
    )
    return (2 if has_question_texts else 1), first_row


def _merge_header_rows(first_row: list[str], second_row: list[str]) -> list[str]:
    """Name each column from SurveyMonkey's two header rows: questions, then subquestions."""
    # A question is written only above the first of its columns.
    questions = [next(filter(None, first_row[index::-1]), "") for index in range(len(first_row))]
    names = []
    for header, question, subheader in zip(first_row, questions, second_row, strict=True):
        if subheader and subheader not in _GENERIC_SUBHEADERS:
            names.append(subheader)
        else:
            names.append(header or (question if subheader else ""))
    return [
        f"{question}: {name}" if name and names.count(name) > 1 else name
        for question, name in zip(questions, names, strict=True)
    ]
