"""Read a `Table` as survey responses, with one row for each respondent and every row kept."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from recsys_dpmcpm.checks import format_option, format_values
from recsys_dpmcpm.data.columns import resolve_column
from recsys_dpmcpm.data.ids import as_index, ids_from_text
from recsys_dpmcpm.data.tables.base import HeaderSniffer, Table
from recsys_dpmcpm.data.tables.infer import find_non_item_columns, infer_row_ids
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.values import NumberParser, as_list, is_missing_marker
from recsys_dpmcpm.errors import DataError

NOT_TICKED = "(not ticked)"

_MAX_ROWS_UNIQUE_BY_CHANCE = (
    12  # heuristic: in so few rows, a column can be unique without being an id
)


class Responses(NamedTuple):
    """A survey's parsed answers, together with the table that they came from."""

    answers: pd.DataFrame  # the questions alone, by respondent id; None or NaN is missing
    raw: pd.DataFrame  # every column, unparsed
    question_indices: list[int]  # the indices of the questions among all columns
    has_header: bool
    auxiliary: pd.DataFrame  # the auxiliary columns, unparsed, by respondent id
    source: str


def read_responses(table: Table, options: ReadOptions, auxiliary: Sequence[Any] = ()) -> Responses:
    """Read a table of categorical answers.

    `auxiliary` names columns that serve another purpose, such as sampling weights.
    """

    def looks_like_header(first_row: list[str], rows_below: list[list[str]]) -> bool:
        return sniff_categorical_header(first_row, rows_below, table.name)

    schema = table.sniff_schema(options.header, HeaderSniffer(lambda _: False, looks_like_header))
    all_columns = range(len(schema.names))
    body = table.read_body(schema, all_columns, keep_blank=True)
    id_index, excluded = find_non_item_columns(table, schema, options)
    auxiliary_columns = {
        name: resolve_column(schema.names, "option given", name, table.name) for name in auxiliary
    }
    indices = [
        index for index in all_columns if index not in {*excluded, *auxiliary_columns.values()}
    ]
    if id_index is None and indices:
        id_index, evidence = infer_row_ids(table, schema, indices, options)
        id_index = (
            id_index if evidence == "name" or len(body) > _MAX_ROWS_UNIQUE_BY_CHANCE else None
        )
    indices = [index for index in indices if index != id_index and (index or schema.names[0])]
    if not len(body) or not indices:
        raise DataError(f"{table.name} has {len(body):,} rows and {len(indices)} columns to use.")
    labels = (
        table.column_ids(schema, indices)
        if schema.has_header
        else [schema.names[index] for index in indices]
    )
    is_duplicate = pd.Index(labels).duplicated()
    if is_duplicate.any():
        raise DataError(f"Two columns are called {labels[is_duplicate.argmax()]!r}.")

    raw = pd.DataFrame({index: body.take_series(index) for index in all_columns})
    seen_markers: set[str] = set()
    answers = pd.DataFrame(
        {
            index: _parse_answers(raw[index], schema.names[index], options, seen_markers)
            for index in indices
        }
    )
    seen_markers -= {"", *map(str, as_list(options.missing))}
    if seen_markers:
        table.decisions.add(
            "missing",
            f"{format_values(sorted(seen_markers))} (--not-missing keeps one)",
            is_explicit=False,
        )
    respondents = table.row_names if table.row_names is not None else answers.index
    if id_index is not None:
        ids = raw[id_index].tolist()
        respondents = ids_from_text(ids) if {*map(type, ids)} == {str} else as_index(ids)
        table.decisions.add("ids", repr(schema.names[id_index]), is_explicit=id_index in excluded)
    table.decisions.emit()
    answers = answers.set_axis(respondents).set_axis(labels, axis=1)
    auxiliary_frame = (
        raw[list(auxiliary_columns.values())]
        .set_axis(respondents)
        .set_axis(list(auxiliary_columns), axis=1)
    )
    raw = raw.set_axis(schema.names, axis=1)
    return Responses(answers, raw, indices, schema.has_header, auxiliary_frame, table.name)


def _parse_answers(
    column: pd.Series, name: str, options: ReadOptions, seen_markers: set[str]
) -> pd.Series:
    """Parse one question's column, and add its missing-value markers to `seen_markers`."""
    parser = NumberParser(options.missing)
    not_missing = set(map(str, as_list(options.not_missing)))
    user_markers = set(map(str, as_list(options.missing)))

    def is_missing(cell: Any) -> bool:
        is_default_marker = (
            isinstance(cell, str)
            and is_missing_marker(cell, in_text_column=True)
            and cell not in not_missing
        )
        is_numeric_marker = parser.accepts(cell, strict=True) and pd.isna(parser(cell))
        return is_default_marker or is_numeric_marker or str(cell) in user_markers

    cells = column.dropna().astype(object).drop_duplicates().tolist()
    missing = list(filter(is_missing, cells))
    seen_markers.update(map(str, missing))
    observed = [cell for cell in cells if cell not in missing]
    if (
        len(observed) == 1 and name.rpartition(": ")[2] == observed[0]
    ):  # a tick box: empty is an answer
        return column.astype(object).where(column == observed[0], NOT_TICKED)
    if missing and isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_categories(missing)
    elif missing:
        column = column.astype(object).where(~column.isin(missing), None)
    levels = {str(word).strip().casefold(): str(word).strip() for word in as_list(options.order)}
    if levels and all(str(cell).casefold() in levels for cell in observed):
        ordered = column.map(lambda answer: levels[str(answer).casefold()], "ignore")
        return ordered.astype(object).astype(
            pd.CategoricalDtype(list(levels.values()), ordered=True)
        )
    return column


def sniff_categorical_header(
    first_row: Sequence[str], rows_below: list[list[str]], name: str
) -> bool:
    """Return whether the first row is a header, whose cells do not recur in their columns.

    Raise DataError if the sample does not show.
    """
    shift = int(
        bool(rows_below) and len(rows_below[0]) == len(first_row) + 1
    )  # R leaves out the first name
    recurs = [
        cell in {cells[index] for cells in rows_below if index < len(cells)}
        for index, cell in enumerate(first_row, shift)
        if not is_missing_marker(cell, in_text_column=True)
    ]
    if not any(recurs) and rows_below:
        return True
    if 2 * sum(recurs) > len(recurs):
        return False
    raise DataError(
        f"{name}: cannot tell whether the first row is a header. Settle it with "
        f"{format_option('header', 'True or False')[:-1]} or --no-header)."
    )
