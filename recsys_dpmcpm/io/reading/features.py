"""Read tables of user or item features, which have an id and any other columns in each row."""

import re

import numpy as np
import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.columns import infer_id_column, infer_role
from recsys_dpmcpm.data.tables.base import HeaderSniffer
from recsys_dpmcpm.data.tables.convert import parse_id_column
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.tables.responses import sniff_categorical_header
from recsys_dpmcpm.data.values import NumberParser, is_missing_marker
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.io.reading.dispatch import open_table
from recsys_dpmcpm.io.reading.source import Source

# MovieLens's files have no header.
_MOVIELENS_COLUMNS = {
    "u.user": ["user", "age", "sex", "occupation", "zip"],
    "users.dat": ["user", "sex", "age", "occupation", "zip"],
}
# A number with a unit or an ambiguous separator.
_FORMATTED_NUMBER = re.compile(r"[$€£¥]? ?\d[\d.,]*\s?[$€£%]?")
# Columns whose numbers are labels, not quantities.
_NOMINAL_COLUMNS = ("occupation", "zip", "zipcode", "zip_code", "postcode")


def read_feature_table(source: Source, role: str) -> pd.DataFrame:
    """Read a table of features, indexed by id.

    The ids are in the column that is named for the `role` or like ids, or else in the first.
    """
    table = open_table(source, ReadOptions())
    is_number = NumberParser().accepts

    def looks_like_header(first_row: list[str], rows_below: list[list[str]]) -> bool:
        if any(map(infer_role, first_row)) or infer_id_column(first_row[:1], [])[1]:
            return True
        if rows_below and is_number(rows_below[0][0]):
            return not is_number(first_row[0])
        return sniff_categorical_header(first_row[1:], [row[1:] for row in rows_below], table.name)

    schema = table.sniff_schema(None, HeaderSniffer(lambda _: False, looks_like_header))
    names = schema.names if schema.has_header else [f"column {name}" for name in schema.names]
    if not schema.has_header and len(_MOVIELENS_COLUMNS.get(source.file_name, ())) == len(names):
        names = _MOVIELENS_COLUMNS[source.file_name]
    if len(names) < 2 or len(set(names)) < len(names):
        raise DataError(f"{table.name} needs a column of ids and others, each with its own name.")
    id_index, evidence = infer_id_column(names, schema.sample, role)
    body = table.read_body(schema, range(len(names)))
    codes, ids, _ = parse_id_column(body.take(id_index))
    features = {
        name: _parse_feature(body.take_series(index), name)
        for index, name in enumerate(names)
        if index != id_index and name
    }
    table.decisions.add("ids", names[id_index], is_explicit=evidence == "name")
    if source.file_name not in _MOVIELENS_COLUMNS:
        table.decisions.emit()
    return pd.DataFrame(features, ids[codes].rename(role))


def _parse_feature(column: pd.Series, name: str) -> Array:
    """Parse a feature column as floats if all its cells are numbers, and otherwise as labels."""
    if not all(isinstance(cell, str) for cell in column.dropna()) or column.dtype == "category":
        return np.asarray(
            column.astype(str).where(column.notna())
            if name.casefold() in _NOMINAL_COLUMNS
            else column
        )
    codes, texts = pd.factorize(column.fillna(""))
    if name.endswith(":token_seq") and infer_role(name) not in ("item", "title"):  # RecBole's lists
        return np.array([re.sub(r"\s+", "|", text) or None for text in texts], object)[codes]
    parser = NumberParser()
    if all(map(parser.accepts, texts)) and name.casefold() not in _NOMINAL_COLUMNS:
        return np.array([parser(text) for text in texts], float)[codes]
    non_numeric = [text for text in texts if not parser.accepts(text)]
    are_formatted_numbers = all(_FORMATTED_NUMBER.fullmatch(text) for text in non_numeric)
    if (
        non_numeric
        and (are_formatted_numbers or len(texts) >= 10 * len(non_numeric))
        and name.casefold() not in _NOMINAL_COLUMNS
    ):
        warn(f"The column {name!r} is mostly numbers, but {non_numeric[0]!r} makes it categories.")
    labels = [None if is_missing_marker(text, in_text_column=True) else text for text in texts]
    return np.array(labels, object)[codes]
