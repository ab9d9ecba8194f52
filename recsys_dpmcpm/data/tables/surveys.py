"""What survey tools add to the answers: bookkeeping columns, and more rows of header."""

import re

from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.data.values import NumberParser

# Of Qualtrics, SurveyMonkey, LimeSurvey and Google Forms. The first two sets show an export.
_IDS = {"responseid", "respondentid"}
_TELLING = {
    *("recordeddate", "durationinseconds", "distributionchannel", "collectorid"),
    *("submitdate", "datesubmitted", "lastpage", "startlanguage"),
}
_ADDED = {
    *("startdate", "enddate", "status", "ipaddress", "progress", "finished", "timestamp"),
    *("recipientlastname", "recipientfirstname", "recipientemail", "userlanguage"),
    *("externalreference", "externaldatareference", "locationlatitude", "locationlongitude"),
    *("emailaddress", "firstname", "lastname", "customdata1", "id", "seed", "token"),
    *("datestamp", "datestarted", "datelastaction", "ipaddr", "refurl", "referrerurl"),
}
_ANY_ANSWER = ("Response", "Open-Ended Response")  # what SurveyMonkey puts under a plain question


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def survey_columns(names: list[str]) -> list[int]:
    plain = list(map(_plain, names))
    is_export = plain[:1] in (["startdate"], ["timestamp"]) or (_IDS | _TELLING) & set(plain)
    if not is_export or any(role_of(name) in ("item", "rating") for name in names):
        return []
    return [place for place, name in enumerate(plain) if name in _IDS | _TELLING | _ADDED]


def header_rows(rows: list[list[str]]) -> tuple[int, list[str]]:
    """How many rows the header takes, and the columns' names."""
    top, *below = rows
    for count, cells in enumerate(below[:2], 2):
        if any(cell.startswith('{"ImportId"') for cell in cells):  # Qualtrics
            return count, top
    if not below or len(second := below[0]) != len(top):
        return 1, top
    is_number, later = NumberParser().accepts, list(zip(*below[1:], strict=False))
    # A tick box's column holds its own name, or nothing.
    is_name = [
        bool(cell) and not is_number(cell) and (cell not in own or set(own) <= {"", cell})
        for cell, own in zip(second, later, strict=False)
    ]
    # SurveyMonkey names a grid's question once, and its parts below.
    parts = [at for at in range(1, len(is_name)) if not top[at] and second[at]]
    has_parts = len(below) > 2 and parts and any(top[1:]) and all(is_name[at] for at in parts)
    if has_parts or any(
        cell in _ANY_ANSWER and cell not in own for cell, own in zip(second, later, strict=False)
    ):
        questions = [next(filter(None, top[at::-1]), "") for at in range(len(top))]
        names = [
            own if own and own not in _ANY_ANSWER else first or (own and question)
            for first, question, own in zip(top, questions, second, strict=True)
        ]
        return 2, [
            f"{question}: {name}" if name and names.count(name) > 1 else name
            for question, name in zip(questions, names, strict=True)
        ]
    # Older exports put each question's text above its numbers.
    are_numbers = [any(own) and all(map(is_number, own)) for own in later]
    is_text = (
        len(below) > 2
        and all(is_name)
        and sum(are_numbers) > max(len(top) / 2, 2)
        and any(" " in c for c in second)
    )
    return (2 if is_text else 1), top
