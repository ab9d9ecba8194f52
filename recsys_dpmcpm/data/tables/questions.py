"""Detect the columns of a survey that are not questions, from their values."""

import re
import shlex
from collections.abc import Collection
from datetime import date, time

import pandas as pd

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.category_codes import MAX_ALWAYS_CATEGORICAL, has_too_many_values, is_number
from recsys_dpmcpm.data.columns import MAX_SCALE_LEVELS
from recsys_dpmcpm.data.tables.responses import Responses
from recsys_dpmcpm.errors import DataError

_ID, _TIME, _METADATA = "an id", "a time", "bookkeeping"
_TEXT, _QUANTITY, _EMPTY = "free text", "an amount", "an empty column"

_DATE_OR_CLOCK = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ T,].*)?|.*\b\d\d?:\d\d:\d\d.*")
# Heuristic: a multiple-choice question may have this many long answers that each occur once.
_MAX_UNIQUE_SENTENCES = 4


def select_questions(responses: Responses, categorical: Collection[int] = ()) -> Responses:
    """Report, in one message, every column that does not look like a question.

    A table with the time of each response is a form's export, and there such columns are dropped.
    Elsewhere the user put them in, so they are kept, or rejected if they cannot be categorical.
    `categorical` holds the indices of columns that the user declared to be questions.
    """
    columns = {
        index: responses.answers.iloc[:, position]
        for position, index in enumerate(responses.question_indices)
    }
    has_long_scale = responses.answers.nunique().median() > MAX_ALWAYS_CATEGORICAL
    max_levels = MAX_SCALE_LEVELS if has_long_scale else MAX_ALWAYS_CATEGORICAL
    column_types = {}
    for index, column in columns.items():
        if index not in categorical and (column_type := _infer_column_type(column, max_levels)):
            column_types[index] = column_type
    if not column_types:
        return responses
    unusable = {
        index
        for index in column_types
        if column_types[index] == _EMPTY or has_too_many_values(columns[index])
    }
    # A quantity with few values, such as an age, may well be a question.
    dropped = unusable | {index for index in column_types if column_types[index] != _QUANTITY}
    if not _is_form_export(responses.raw) or len(dropped) == len(columns):
        dropped = set()

    names = [str(name) for name in responses.raw.columns]
    description = _describe_columns(column_types, names)
    message = f"{responses.source}: some columns do not look like questions: {description}."
    advice = f"To pass over them all, give {_format_leave_out(column_types, names)}."
    if unusable - dropped:
        raise DataError(
            f"{message} {advice} To keep one, bin it, or declare it categorical if it is."
        )
    kept_names = ", ".join(repr(names[index]) for index in column_types if index not in dropped)
    outcome = "They were left out" if dropped else "They were kept"
    if dropped and kept_names:
        outcome += f", except {kept_names}"
    warn(f"{message} {outcome}. {advice}")
    is_kept = [index not in dropped for index in responses.question_indices]
    indices = [index for index in responses.question_indices if index not in dropped]
    return responses._replace(answers=responses.answers.loc[:, is_kept], question_indices=indices)


def _infer_column_type(column: pd.Series, max_levels: int) -> str | None:
    """Return what the column holds, or None if it may be answers with up to `max_levels` levels."""
    counts = column.dropna().astype(object).value_counts()
    if counts.empty:
        return _EMPTY
    has_too_many = has_too_many_values(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and not has_too_many:
        return None
    if _are_times(counts.index):
        return _TIME
    texts = [str(value) for value in counts.index]
    is_unique = len(counts) == len(column)
    is_constant = counts.iloc[0] == len(column) > MAX_ALWAYS_CATEGORICAL
    # Databases and forms start the names of their own fields with an underscore.
    if is_constant or str(column.name).startswith("_"):
        return _METADATA
    if all(map(is_number, texts)):
        has_fine_fractions = any(float(text.replace(",", ".")) % 0.25 for text in texts)
        if len(counts) > max_levels or (
            has_fine_fractions and counts.sum() > MAX_ALWAYS_CATEGORICAL
        ):
            return _ID if is_unique and all(map(str.isdecimal, texts)) else _QUANTITY
        return _QUANTITY if has_too_many else None
    look_like_ids = all(re.fullmatch(r"\S*[\d@]\S*", text) for text in texts)
    if look_like_ids and (has_too_many or len(counts) > max_levels):
        return _ID
    singletons = [str(value) for value in counts.index[counts == 1]]
    n_sentences = sum(len(text.split()) > 2 for text in singletons)
    is_prose = n_sentences > _MAX_UNIQUE_SENTENCES and 2 * len(singletons) > len(counts)
    return _TEXT if has_too_many or is_prose else None


def _are_times(values: Collection[object]) -> bool:
    return all(
        isinstance(value, date | time) or _DATE_OR_CLOCK.fullmatch(str(value)) for value in values
    )


def _is_form_export(raw: pd.DataFrame) -> bool:
    """Return whether some column holds the time of each response."""
    filled = (column[column.notna() & (column != "")] for _, column in raw.items())
    return any(
        _are_times(column.head(100)) and len(column) and has_too_many_values(column)
        for column in filled
    )


def _describe_columns(column_types: dict[int, str], names: list[str]) -> str:
    groups: dict[str, list[str]] = {}
    for index, column_type in column_types.items():
        groups.setdefault(column_type, []).append(repr(names[index]))
    return "; ".join(
        f"{', '.join(group)} {'looks' if len(group) == 1 else 'each look'} like {column_type}"
        for column_type, group in groups.items()
    )


def _format_leave_out(indices: Collection[int], names: list[str]) -> str:
    """Format the `leave_out` option that excludes these columns, for Python and the shell.

    The command line gets a column's number if its name is unsafe in a comma-separated list.
    """
    arguments = [
        names[index] if re.fullmatch(r"[^,\n-][^,\n]*", names[index]) else str(index + 1)
        for index in indices
    ]
    excluded = [names[index] for index in indices]
    return f"leave_out={excluded} (--leave-out {shlex.quote(','.join(arguments))})"
