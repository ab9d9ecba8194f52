"""Infer the role of each column (user, item, rating, timestamp, ...) from its name."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from recsys_dpmcpm.checks import format_suggestion, format_values
from recsys_dpmcpm.errors import DataError

_USER_WORDS = "user customer rater reviewer member person respondent viewer"
_ITEM_WORDS = "item movie film product book song track game anime artist"


def _add_id_suffix(words: str) -> str:
    return " ".join(f"{word}id" for word in words.split())


# Each role's names in tiers: a column of an earlier tier wins, and a tie is an error.
_NAMES_BY_ROLE = {
    "user": (
        "userid",
        f"{_add_id_suffix(_USER_WORDS)} uid",
        "user",
        f"{_USER_WORDS} users username",
    ),
    "item": (
        f"{_add_id_suffix(_ITEM_WORDS)} iid isbn asin",
        f"{_ITEM_WORDS} items movies parentasin",
        "title movietitle itemname moviename",
    ),
    "rating": (
        "rating",
        "ratings stars score rate overall bookrating userrating starrating",
        "myrating yourrating",
    ),
    "timestamp": (
        "timestamp",
        "time date datetime ts ratedat unixtime unixtimestamp",
        "unixreviewtime",
    ),
    "title": ("title movietitle itemname moviename",),
    "kind": (),  # inferred from its values too, in tables/kinds.py
    "count": ("count counts weight plays playcount listens listencount clicks views quantity",),
}
_ROLE_BY_NAME = {
    name: role
    for role in reversed(_NAMES_BY_ROLE)
    for name in " ".join(_NAMES_BY_ROLE[role]).split()
}
_INDEX_NAMES = ("", "id", "index", "name", "unnamed0")
# Heuristic: more distinct values than this in a few columns are ids, not ratings.
MAX_SCALE_LEVELS = 21
_ROW_ID_NAMES = {"id", *_add_id_suffix("review rating row order session transaction event").split()}
_REVIEW_TEXT_NAMES = {"text", "review", "reviewtext", "reviewbody", "body", "comment", "content"}


def _normalize_name(name: Any) -> str:
    """Casefold a name, and strip punctuation, a note in brackets and RecBole's type suffix."""
    return re.sub(r":(token|float)(_seq)?$|\(.*\)|[\W_]", "", str(name).casefold())


def infer_role(name: Any) -> str | None:
    """Return the role that a column of this name usually has, or None."""
    return _ROLE_BY_NAME.get(_normalize_name(name))


def is_title_column(name: Any) -> bool:
    """Return whether a column of this name usually holds item titles."""
    return _normalize_name(name) in _NAMES_BY_ROLE["title"][0].split()


def infer_id_column(
    names: Sequence[str], rows: Sequence[Sequence[str]], role: str = "user"
) -> tuple[int, str | None]:
    """Return the index of the column most likely to hold the row ids, and the evidence for it.

    The evidence is "name" if the column's name says so, "disjoint" if most of its values occur in
    no other column, "unique" if they are only unique integers, and otherwise None.
    """

    def is_unique(index: int) -> bool:
        cells = [row[index] for row in rows]
        return all(cells) and len(set(cells)) == len(cells)

    if role_columns := [index for index, name in enumerate(names) if infer_role(name) == role]:
        return min(role_columns, key=lambda index: is_title_column(names[index])), "name"
    for index, name in enumerate(names):
        words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)
        is_index = index == 0 and (
            _normalize_name(name) in _INDEX_NAMES or infer_role(name) == "item"
        )
        if is_index or (words and words[-1].casefold() == "id" and is_unique(index)):
            return index, "name"
    first_values = {row[0] for row in rows}
    if (
        not first_values
        or not is_unique(0)
        or any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in first_values)
    ):
        return 0, None
    other_values = {cell for row in rows for cell in row[1:]}
    is_text = not any(re.fullmatch(r"-?[\d.,]+", cell) for cell in first_values)
    if (is_text or len(other_values) <= MAX_SCALE_LEVELS) and 2 * len(
        first_values - other_values
    ) > len(first_values):
        return 0, "disjoint"
    return 0, "unique" if all(cell.isdecimal() for cell in first_values) else None


def resolve_column(names: Sequence[Any], role: str, key: Any, source: str) -> int:
    """Return the index of the column that `key` selects, by name or by number from 1."""

    def is_exact_match(name: Any) -> Any:
        return name == key

    def is_normalized_match(name: Any) -> bool:
        return _normalize_name(name) == _normalize_name(key) != ""

    for matches_key in (is_exact_match, is_normalized_match):
        matches = [index for index, name in enumerate(names) if matches_key(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DataError(f"{source} has several columns called {key!r}. Give a number.")
    if str(key).isdecimal() and 1 <= int(key) <= len(names):
        return int(key) - 1
    raise DataError(
        f"{source} has no column {key!r} for the {role}. Its columns are {format_values(names)}."
        + format_suggestion(key, [str(name) for name in names])
    )


def resolve_excluded_columns(
    names: Sequence[Any], leave_out: Iterable[Any], source: str
) -> list[int]:
    """Return the indices of the columns in `leave_out`.

    A string that is not a column's name may be several names, joined by commas.
    """
    keys: list[Any] = []
    for entry in leave_out:
        is_joined = isinstance(entry, str) and entry not in names
        keys.extend(entry.split(",") if is_joined else [entry])
    return [resolve_column(names, "option leave_out", key, source) for key in keys]


def find_columns(
    names: Sequence[Any], requested: Mapping[str, Any], required: Sequence[str], source: str
) -> dict[str, int]:
    """Return the column index of each role in `requested` that can be found.

    `requested` maps a role to a column name, to a column number from 1, or to None, which infers
    the column from the usual names. A `required` role that is not found raises DataError.
    """
    indices = {
        role: resolve_column(names, role, key, source)
        for role, key in requested.items()
        if key is not None
    }
    if len(set(indices.values())) < len(indices):
        raise DataError(f"{source}: one column was chosen for two of {', '.join(indices)}.")
    for role in (role for role in requested if role not in indices):
        for tier in _NAMES_BY_ROLE[role]:
            matches = [
                index
                for index, name in enumerate(names)
                if _normalize_name(name) in tier.split() and index not in indices.values()
            ]
            if len(matches) > 1 and role != "title":
                raise DataError(
                    f"{source}: the {role} could be any of "
                    f"{format_values(names[match] for match in matches)}. Choose with {role}=... "
                    f"(--{role}-column)."
                )
            if matches:
                indices[role] = matches[0]
                break
    for role in required:
        if role not in indices:
            raise DataError(
                f"{source}: cannot tell which of the columns {format_values(names)} holds the "
                f"{role}. Name it with {role}=... (--{role}-column)."
                + (
                    " For a matrix, use Ratings.from_matrix, or read it with layout='wide' "
                    "(--layout wide)."
                    if "title" in requested
                    else ""
                )
            )
    return indices


def find_long_columns(
    names: Sequence[Any],
    requested: Mapping[str, Any],
    implicit: bool | None,
    source: str,
    comment_columns: Sequence[int] = (),
) -> tuple[dict[str, int], bool]:
    """Return each role's column index in a long table, and whether it is implicit feedback.

    A log's counts, if it has any, get the role "rating". `comment_columns` cannot be ratings.
    """
    indices = find_columns(names, requested, ("user",), source)
    is_review = bool(_REVIEW_TEXT_NAMES & set(map(_normalize_name, names)))
    is_headline = (
        is_review and "item" in indices and _normalize_name(names[indices["item"]]) == "title"
    )
    if "item" not in indices or (is_headline and requested["item"] is None):
        id_names = [
            name
            for index, name in enumerate(names)
            if _normalize_name(name).endswith("id")
            and _normalize_name(name) not in _ROW_ID_NAMES
            and index not in indices.values()
        ]
        requested = {**requested, "item": id_names[0] if len(id_names) == 1 else None}
        indices = find_columns(names, requested, ("user", "item"), source)
    remaining = {
        index: name
        for index, name in enumerate(names)
        if index not in indices.values() and _normalize_name(name)
    }
    count_columns = [
        index
        for index, name in remaining.items()
        if infer_role(name) == "count" and index not in comment_columns
    ]
    if "rating" in indices:
        return indices, bool(implicit)
    has_only_counts = len(remaining.keys() - set(comment_columns)) == len(count_columns) <= 1
    if implicit or (implicit is None and has_only_counts):
        return indices | ({"rating": count_columns[0]} if len(count_columns) == 1 else {}), True
    raise DataError(
        f"{source}: cannot tell which of the columns {format_values(names)} holds the rating. "
        "Name it with rating=... (--rating-column). If this is a log without ratings, say so "
        "with implicit=True (--implicit), or choose its kinds of event with kinds=... (--kinds)."
    )
