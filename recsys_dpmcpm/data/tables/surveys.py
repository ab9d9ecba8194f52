"""The columns that survey tools add to the answers."""

import re

from recsys_dpmcpm.data.columns import role_of
from recsys_dpmcpm.io.reading.header import Outline

_IDS = {"responseid", "respondentid"}
_ADDED = {
    *("startdate", "enddate", "status", "ipaddress", "progress", "durationinseconds", "finished"),
    *("recordeddate", "recipientlastname", "recipientfirstname", "recipientemail", "userlanguage"),
    *("externalreference", "externaldatareference", "locationlatitude", "locationlongitude"),
    *("distributionchannel", "collectorid", "emailaddress", "firstname", "lastname", "customdata1"),
    "timestamp",
}


def survey_role(name: str) -> str | None:
    plain = re.sub(r"\W", "", name.casefold())
    return "id" if plain in _IDS else "added" if plain in _ADDED else None


def survey_columns(outline: Outline) -> list[int]:
    """Those of Qualtrics, SurveyMonkey or Google Forms, if the header starts as theirs do."""
    first = re.sub(r"\W", "", outline.names[0].casefold())
    is_export = outline.has_header and first in ("startdate", "timestamp", *_IDS)
    if not is_export or any(role_of(name) in ("item", "rating") for name in outline.names):
        return []
    return [place for place, name in enumerate(outline.names) if survey_role(name)]
