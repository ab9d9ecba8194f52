"""Which columns of a survey are not questions, by what they hold."""

import re
import shlex
from collections.abc import Collection
from datetime import date, time

import pandas as pd

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.category_codes import FEW_VALUES, has_too_many_values, is_number
from recsys_dpmcpm.data.columns import SHORT_SCALE
from recsys_dpmcpm.data.tables.responses import Categories
from recsys_dpmcpm.errors import DataError

_ID, _TIME, _BOOKKEEPING = "an id", "a time", "bookkeeping"
_TEXT, _AMOUNT, _EMPTY = "free text", "an amount", "an empty column"

_DATE_OR_CLOCK = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ T,].*)?|.*\b\d\d?:\d\d:\d\d.*")
_FEW_SENTENCES = 4  # so many long answers of a fixed list may each be given only once


def only_questions(found: Categories, categorical: Collection[int] = ()) -> Categories:
    """Name in one message every column that seems to be no question.

    A table with the time of each response is a form's export, and there such columns are left out.
    Elsewhere the user put them in, so they are kept, or refused if they cannot be categories.
    `categorical` holds the places of columns that the user declared to be questions.
    """
    columns = {place: found.answers.iloc[:, at] for at, place in enumerate(found.places)}
    has_long_scale = found.answers.nunique().median() > FEW_VALUES
    looks = {
        place: look
        for place, column in columns.items()
        if place not in categorical
        and (look := _look_of(column, SHORT_SCALE if has_long_scale else FEW_VALUES))
    }
    if not looks:
        return found
    unusable = {at for at in looks if looks[at] == _EMPTY or has_too_many_values(columns[at])}
    # An amount with few values, such as an age, may well have been asked for.
    dropped = unusable | {place for place in looks if looks[place] != _AMOUNT}
    if not _is_export(found.written) or len(dropped) == len(columns):
        dropped = set()

    names = [str(name) for name in found.written.columns]
    complaint = (
        f"{found.source}: some columns do not look like questions: {_listing(looks, names)}."
    )
    advice = f"To pass over them all, give {_leaving_out(looks, names)}."
    if unusable - dropped:
        raise DataError(
            f"{complaint} {advice} To keep one, bin it, or declare it categorical if it is."
        )
    kept = ", ".join(repr(names[place]) for place in looks if place not in dropped)
    outcome = (
        "They were left out" + f", except {kept}" * bool(kept) if dropped else "They were kept"
    )
    warn(f"{complaint} {outcome}. {advice}")
    is_kept = [place not in dropped for place in found.places]
    places = [place for place in found.places if place not in dropped]
    return found._replace(answers=found.answers.loc[:, is_kept], places=places)


def _look_of(column: pd.Series, most_levels: int) -> str | None:
    """What the column holds, or None if that may be answers on a scale of up to `most_levels`."""
    counts = column.dropna().astype(object).value_counts()
    if counts.empty:
        return _EMPTY
    has_too_many = has_too_many_values(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and not has_too_many:
        return None
    if _are_times(counts.index):
        return _TIME
    texts, is_unique = [str(value) for value in counts.index], len(counts) == len(column)
    is_constant = counts.iloc[0] == len(column) > FEW_VALUES
    # Databases and forms start the names of their own fields with an underscore.
    if is_constant or str(column.name).startswith("_"):
        return _BOOKKEEPING
    if all(map(is_number, texts)):
        has_fine_fractions = any(float(text.replace(",", ".")) % 0.25 for text in texts)
        if len(counts) > most_levels or (has_fine_fractions and counts.sum() > FEW_VALUES):
            return _ID if is_unique and all(map(str.isdecimal, texts)) else _AMOUNT
        return _AMOUNT if has_too_many else None
    are_codes = all(re.fullmatch(r"\S*[\d@]\S*", text) for text in texts)
    if are_codes and (has_too_many or len(counts) > most_levels):
        return _ID
    given_once = [str(value) for value in counts.index[counts == 1]]
    n_sentences = sum(len(text.split()) > 2 for text in given_once)
    is_prose = n_sentences > _FEW_SENTENCES and 2 * len(given_once) > len(counts)
    return _TEXT if has_too_many or is_prose else None


def _are_times(values: Collection[object]) -> bool:
    return all(
        isinstance(value, date | time) or _DATE_OR_CLOCK.fullmatch(str(value)) for value in values
    )


def _is_export(written: pd.DataFrame) -> bool:
    filled = (column[column.notna() & (column != "")] for _, column in written.items())
    return any(
        _are_times(column.head(100)) and len(column) and has_too_many_values(column)
        for column in filled
    )


def _listing(looks: dict[int, str], names: list[str]) -> str:
    groups: dict[str, list[str]] = {}
    for place, look in looks.items():
        groups.setdefault(look, []).append(repr(names[place]))
    return "; ".join(
        f"{', '.join(group)} {'looks' if len(group) == 1 else 'each look'} like {look}"
        for look, group in groups.items()
    )


def _leaving_out(places: Collection[int], names: list[str]) -> str:
    """A column goes by its number on the command line if its name would not survive the commas."""
    typed = [
        names[at] if re.fullmatch(r"[^,\n-][^,\n]*", names[at]) else str(at + 1) for at in places
    ]
    return f"leave_out={[names[at] for at in places]} (--leave-out {shlex.quote(','.join(typed))})"
