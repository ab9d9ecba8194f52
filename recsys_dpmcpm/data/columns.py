"""Which column holds what, from its name."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from recsys_dpmcpm.checks import listed, suggestion
from recsys_dpmcpm.errors import DataError

_PEOPLE = "user customer rater reviewer member person respondent viewer"
_THINGS = "item movie film product book song track game anime artist"


def _with_id(words: str) -> str:
    return " ".join(f"{word}id" for word in words.split())


# Each role's names in tiers: a column of an earlier tier wins, and a tie is an error.
_USUAL_NAMES = {
    "user": ("userid", f"{_with_id(_PEOPLE)} uid", "user", f"{_PEOPLE} users username"),
    "item": (
        f"{_with_id(_THINGS)} iid isbn asin",
        f"{_THINGS} items movies parentasin",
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
    "kind": (),  # told by its values too, in tables/kinds.py
    "count": ("count counts weight plays playcount listens listencount clicks views quantity",),
}
_ROLES = {
    name: role for role in reversed(_USUAL_NAMES) for name in " ".join(_USUAL_NAMES[role]).split()
}
_INDEX_NAMES = ("", "id", "index", "name", "unnamed0")
SHORT_SCALE = 21  # more distinct values than this in a few columns are ids, not ratings
_ROW_IDS = {"id", *_with_id("review rating row order session transaction event").split()}
_REVIEW_TEXT = {"text", "review", "reviewtext", "reviewbody", "body", "comment", "content"}


def _plain(name: Any) -> str:
    """Without case, punctuation, a remark in brackets, or the type that RecBole appends."""
    return re.sub(r":(token|float)(_seq)?$|\(.*\)|[\W_]", "", str(name).casefold())


def role_of(name: Any) -> str | None:
    """The role that this name usually has, if any."""
    return _ROLES.get(_plain(name))


def names_titles(name: Any) -> bool:
    return _plain(name) in _USUAL_NAMES["title"][0].split()


def id_column(
    names: Sequence[str], rows: Sequence[Sequence[str]], role: str = "user"
) -> tuple[int, str | None]:
    """The column that is likeliest to name a table's rows, and the evidence that it does.

    That is its "name"; or values that are "foreign" to the other columns; or only that they are
    "unique" whole numbers; or None.
    """

    def is_unique(place: int) -> bool:
        cells = [row[place] for row in rows]
        return all(cells) and len(set(cells)) == len(cells)

    if named := [place for place, name in enumerate(names) if role_of(name) == role]:
        return min(named, key=lambda place: names_titles(names[place])), "name"
    for place, name in enumerate(names):
        words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)
        is_index = place == 0 and (_plain(name) in _INDEX_NAMES or role_of(name) == "item")
        if is_index or (words and words[-1].casefold() == "id" and is_unique(place)):
            return place, "name"
    first = {row[0] for row in rows}
    if not first or not is_unique(0) or any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in first):
        return 0, None
    others = {cell for row in rows for cell in row[1:]}
    is_worded = not any(re.fullmatch(r"-?[\d.,]+", cell) for cell in first)
    if (is_worded or len(others) <= SHORT_SCALE) and 2 * len(first - others) > len(first):
        return 0, "foreign"
    return 0, "unique" if all(cell.isdecimal() for cell in first) else None


def find_chosen(names: Sequence[Any], role: str, wanted: Any, source: str) -> int:
    for same in (lambda name: name == wanted, lambda name: _plain(name) == _plain(wanted) != ""):
        found = [place for place, name in enumerate(names) if same(name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise DataError(f"{source} has several columns called {wanted!r}. Give a number.")
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise DataError(
        f"{source} has no column {wanted!r} for the {role}. Its columns are {listed(names)}."
        + suggestion(wanted, [str(name) for name in names])
    )


def find_left_out(names: Sequence[Any], wanted: Iterable[Any], source: str) -> list[int]:
    """A text that is no column's name may be several, joined by commas."""
    parts = [
        part
        for each in wanted
        for part in (each.split(",") if isinstance(each, str) and each not in names else [each])
    ]
    return [find_chosen(names, "option leave_out", part, source) for part in parts]


def find_columns(
    names: Sequence[Any], chosen: Mapping[str, Any], required: Sequence[str], source: str
) -> dict[str, int]:
    """The position of each role in `chosen`, which maps it to a name, a number from 1, or None."""
    places = {
        role: find_chosen(names, role, wanted, source)
        for role, wanted in chosen.items()
        if wanted is not None
    }
    if len(set(places.values())) < len(places):
        raise DataError(f"{source}: one column was chosen for two of {', '.join(places)}.")
    for role in (role for role in chosen if role not in places):
        for tier in _USUAL_NAMES[role]:
            found = [
                place
                for place, name in enumerate(names)
                if _plain(name) in tier.split() and place not in places.values()
            ]
            if len(found) > 1 and role != "title":
                raise DataError(
                    f"{source}: the {role} could be any of {listed(names[at] for at in found)}. "
                    f"Choose with {role}=... (--{role}-column)."
                )
            if found:
                places[role] = found[0]
                break
    for role in required:
        if role not in places:
            raise DataError(
                f"{source}: cannot tell which of the columns {listed(names)} holds the {role}. "
                f"Name it with {role}=... (--{role}-column)."
                + (
                    " For a matrix, use Ratings.from_matrix, or read it with layout='wide' "
                    "(--layout wide)."
                    if "title" in chosen
                    else ""
                )
            )
    return places


def find_log_columns(
    names: Sequence[Any],
    chosen: Mapping[str, Any],
    implicit: bool | None,
    source: str,
    remarks: Sequence[int] = (),
) -> tuple[dict[str, int], bool]:
    """The columns of a long table, and whether it is a log without ratings.

    Its counts, if it has any, stand under "rating". The columns of `remarks` cannot be ratings.
    """
    places = find_columns(names, chosen, ("user",), source)
    is_review = bool(_REVIEW_TEXT & set(map(_plain, names)))
    is_headline = is_review and "item" in places and _plain(names[places["item"]]) == "title"
    if "item" not in places or (is_headline and chosen["item"] is None):
        ids = [
            name
            for at, name in enumerate(names)
            if _plain(name).endswith("id")
            and _plain(name) not in _ROW_IDS
            and at not in places.values()
        ]
        chosen = {**chosen, "item": ids[0] if len(ids) == 1 else None}
        places = find_columns(names, chosen, ("user", "item"), source)
    rest = {at: name for at, name in enumerate(names) if at not in places.values() and _plain(name)}
    counts = [at for at, name in rest.items() if role_of(name) == "count" and at not in remarks]
    if "rating" in places:
        return places, bool(implicit)
    if implicit or (implicit is None and len(rest.keys() - set(remarks)) == len(counts) <= 1):
        return places | ({"rating": counts[0]} if len(counts) == 1 else {}), True
    raise DataError(
        f"{source}: cannot tell which of the columns {listed(names)} holds the rating. Name it "
        "with rating=... (--rating-column). If this is a log without ratings, say so with "
        "implicit=True (--implicit), or choose its kinds of event with kinds=... (--kinds)."
    )
