"""Tables of facts about users or items, with one id and any other columns in each row."""

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.columns import names_ids, role_of
from recsys_dpmcpm.data.values import NumberParser, marks_gap
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.categories import stands_apart
from recsys_dpmcpm.io.reading.cells import Columns
from recsys_dpmcpm.io.reading.header import outline_table
from recsys_dpmcpm.io.reading.options import ReadOptions
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.table import Table

# MovieLens's files have no header.
_KNOWN_NAMES = {
    "u.user": ["user", "age", "sex", "occupation", "zip"],
    "users.dat": ["user", "sex", "age", "occupation", "zip"],
}
_CODES = ("occupation", "zip", "zipcode", "zip_code", "postcode")  # numbers that are no amounts


def read_feature_table(source: Source, role: str) -> pd.DataFrame:
    """Indexed by the column that is named for the `role` or like ids, or else by the first."""
    table, is_number = Table(source, ReadOptions()), NumberParser().accepts

    def looks_like_header(first: list[str], below: list[list[str]]) -> bool:
        if any(map(role_of, first)) or names_ids(first[0]):
            return True
        if below and is_number(below[0][0]):
            return not is_number(first[0])
        return stands_apart(first[1:], [row[1:] for row in below], {""}, table.name)

    outline = outline_table(table, None, lambda _: False, looks_like_header)
    names = outline.names if outline.has_header else [f"column {name}" for name in outline.names]
    if not outline.has_header and len(_KNOWN_NAMES.get(source.file_name, ())) == len(names):
        names = _KNOWN_NAMES[source.file_name]
    if len(names) < 2 or len(set(names)) < len(names):
        raise DataError(f"{table.name} needs a column of ids and others, each with its own name.")
    ranks = [(role_of(name) != role, not (name and names_ids(name))) for name in names]
    id_place, columns = ranks.index(min(ranks)), Columns(table, outline, range(len(names)))
    codes, ids, _ = columns.ids(id_place)
    facts = {
        name: _typed(*columns.text(place), name)
        for place, name in enumerate(names)
        if place != id_place and name
    }
    table.record.decide(
        "ids", names[id_place], is_plain=outline.has_header and names_ids(names[id_place])
    )
    if source.file_name not in _KNOWN_NAMES:
        table.record.publish()
    return pd.DataFrame(facts, ids[codes].rename(role))


def _typed(codes: Array, texts: list[str], name: str) -> Array:
    number = NumberParser()
    if all(map(number.accepts, texts)) and name.casefold() not in _CODES:
        return np.array([number(text) for text in texts], float)[codes]
    odd = [text for text in texts if not number.accepts(text)]
    if odd and len(texts) >= 10 * len(odd) and name.casefold() not in _CODES:
        warn(f"The column {name!r} is mostly numbers, but {odd[0]!r} makes it categories.")
    is_gap = [marks_gap(text) and text.casefold() != "none" for text in texts]  # None is an answer
    return np.where(is_gap, np.array(None), np.array(texts, object))[codes]
