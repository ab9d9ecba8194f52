"""Tables of facts about users or items, with one id and any other columns in each row."""

import re

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.columns import id_column, role_of
from recsys_dpmcpm.data.tables.interpreting import ids_of
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.plain import HeaderRule
from recsys_dpmcpm.data.tables.responses import stands_apart
from recsys_dpmcpm.data.values import NumberParser, marks_gap
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.opening import open_table
from recsys_dpmcpm.io.reading.source import Source

# MovieLens's files have no header.
_KNOWN_NAMES = {
    "u.user": ["user", "age", "sex", "occupation", "zip"],
    "users.dat": ["user", "sex", "age", "occupation", "zip"],
}
_AMOUNT = re.compile(r"[$€£¥]? ?\d[\d.,]*\s?[$€£%]?")  # with a unit, or an unclear mark
_CODES = ("occupation", "zip", "zipcode", "zip_code", "postcode")  # numbers that are no amounts


def read_feature_table(source: Source, role: str) -> pd.DataFrame:
    """Indexed by the column that is named for the `role` or like ids, or else by the first."""
    table, is_number = open_table(source, ReadOptions()), NumberParser().accepts

    def looks_like_header(first: list[str], below: list[list[str]]) -> bool:
        if any(map(role_of, first)) or id_column(first[:1], [])[1]:
            return True
        if below and is_number(below[0][0]):
            return not is_number(first[0])
        return stands_apart(first[1:], [row[1:] for row in below], table.name)

    outline = table.outline(None, HeaderRule(lambda _: False, looks_like_header))
    names = outline.names if outline.has_header else [f"column {name}" for name in outline.names]
    if not outline.has_header and len(_KNOWN_NAMES.get(source.file_name, ())) == len(names):
        names = _KNOWN_NAMES[source.file_name]
    if len(names) < 2 or len(set(names)) < len(names):
        raise DataError(f"{table.name} needs a column of ids and others, each with its own name.")
    id_place, evidence = id_column(names, outline.sample, role)
    body = table.body(outline, range(len(names)))
    codes, ids, _ = ids_of(body.take(id_place))
    facts = {
        name: _typed(body.series(place), name)
        for place, name in enumerate(names)
        if place != id_place and name
    }
    table.record.decide("ids", names[id_place], is_plain=evidence == "name")
    if source.file_name not in _KNOWN_NAMES:
        table.record.publish()
    return pd.DataFrame(facts, ids[codes].rename(role))


def _typed(column: pd.Series, name: str) -> Array:
    if not all(isinstance(cell, str) for cell in column.dropna()) or column.dtype == "category":
        return np.asarray(
            column.astype(str).where(column.notna()) if name.casefold() in _CODES else column
        )
    codes, texts = pd.factorize(column.fillna(""))
    if name.endswith(":token_seq") and role_of(name) not in ("item", "title"):  # RecBole's lists
        return np.array([re.sub(r"\s+", "|", text) or None for text in texts], object)[codes]
    number = NumberParser()
    if all(map(number.accepts, texts)) and name.casefold() not in _CODES:
        return np.array([number(text) for text in texts], float)[codes]
    odd = [text for text in texts if not number.accepts(text)]
    are_amounts = all(_AMOUNT.fullmatch(text) for text in odd)
    if odd and (are_amounts or len(texts) >= 10 * len(odd)) and name.casefold() not in _CODES:
        warn(f"The column {name!r} is mostly numbers, but {odd[0]!r} makes it categories.")
    return np.array([None if marks_gap(t, among_words=True) else t for t in texts], object)[codes]
