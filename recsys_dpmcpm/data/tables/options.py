"""The options of the readers, which override what they would infer from a file."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

import pandas as pd

from recsys_dpmcpm.checks import check_choice, check_number, format_values
from recsys_dpmcpm.data.events import EventKinds, Events
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.data.values import NumberParser, as_list
from recsys_dpmcpm.errors import InputError

Markers = str | float | Sequence[str | float]
Kinds = Mapping[Any, float] | Sequence[str | int] | str

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}

# What a column of a long table can hold. A "kind" is an event type, such as "buy" or "view".
ROLES = ("user", "item", "rating", "timestamp", "kind", "title")


class ReadKeywords(TypedDict, total=False):
    """`ReadOptions` as keywords, for editors and type checkers."""

    user: str | int | None
    item: str | int | None
    rating: str | int | None
    timestamp: str | int | None
    layout: Literal["long", "wide", "lists"] | None
    header: bool | None
    row_ids: bool | None
    delimiter: str | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None
    day_first: bool | None
    missing: Markers
    duplicates: Literal["error", "first", "last", "latest"]
    leave_out: Sequence[Hashable]
    implicit: bool | None
    order: Sequence[str]
    not_missing: Markers
    quoting: Literal["double", "backslash", "none"] | None
    kind: str | int | None
    kinds: Kinds | None
    title: str | int | None


@dataclass(frozen=True)
class ReadOptions:
    """Validated reading options. See docs/reading.md.

    None means that the value is inferred from the file, with an error if it is ambiguous.
    """

    user: str | int | None = None
    item: str | int | None = None
    rating: str | int | None = None
    timestamp: str | int | None = None
    layout: str | None = None
    header: bool | None = None
    row_ids: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    day_first: bool | None = None
    missing: Any = ()
    duplicates: str = "error"
    leave_out: Any = ()
    implicit: bool | None = None
    order: Any = ()
    not_missing: Any = ()
    quoting: str | None = None
    kind: str | int | None = None
    kinds: Any = None  # becomes a dict from each kind's text to its weight
    title: str | int | None = None

    def __post_init__(self) -> None:
        if self.layout is not None:
            check_choice("layout", self.layout, ("long", "wide", "lists"))
        if self.quoting is not None:
            check_choice("quoting", self.quoting, ("double", "backslash", "none"))
        order = as_list(self.order)
        if len(order) == 1:  # the command line's "bad,fair,good"
            order = str(order[0]).split(",")
            object.__setattr__(self, "order", order)
        if len({str(word).strip().casefold() for word in order}) < len(order):
            raise InputError(f"order names an answer twice: {format_values(order, 20)}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ','; got {self.decimal!r}.")
        for name in ("header", "row_ids", "day_first", "implicit"):
            if not isinstance(getattr(self, name), bool | None):
                raise InputError(f"{name} must be True or False; got {getattr(self, name)!r}.")
        if self.kinds is not None:
            object.__setattr__(self, "kinds", _parse_kinds(self.kinds))
        if self.has_kinds and self.implicit is False:
            raise InputError("Kinds of event are for a log, so drop implicit=False (--explicit).")

    @property
    def resolved_delimiter(self) -> str | None:
        """The delimiter as text, with a name such as "tab" resolved."""
        return _DELIMITER_NAMES.get(self.delimiter or "", self.delimiter)

    def id_markers(self, *, with_numbers: bool = True) -> set[str]:
        """Return the missing-value markers as they would be written in a column of ids.

        Without `with_numbers`, non-negative numbers are dropped, since they may be valid ids.
        """
        texts = {id_text(marker).strip() for marker in as_list(self.missing)}
        return {text for text in texts if with_numbers or not re.fullmatch(r"[\d.]*\d", text)}

    @property
    def has_kinds(self) -> bool:
        return self.kind is not None or self.kinds is not None

    @classmethod
    def from_dict(cls, options: Mapping[str, Any]) -> "ReadOptions":
        """Build the options from keywords, with an InputError for an unknown one."""
        for name in options:
            check_choice("A reading option", name, [field.name for field in fields(cls)])
        return cls(**options)

    def columns(self, *roles: str) -> dict[str, Any]:
        """Return the column name or number that was given for each role, or None."""
        return {role: getattr(self, role) for role in roles}

    def number_parser(self) -> NumberParser:
        """Return a new number parser for these options."""
        return NumberParser(self.missing, self.decimal, self.order)


@dataclass(frozen=True)
class UpdateOptions(ReadOptions):
    """The options for rows that are to be merged into older data, by `append` or as a history.

    Such a table is expected to repeat pairs, and may hold only some kinds of event, or none.
    """

    duplicates: str = "newest"  # "latest" if the table has times, and else "last"
    older_kinds: EventKinds | None = None  # used if the table has a column of kinds

    @classmethod
    def for_events(cls, older: Events, options: Mapping[str, Any]) -> "UpdateOptions":
        """Build the options for rows that will be merged into `older`."""
        return cls(**options, implicit=older.implicit, older_kinds=older.kinds)


def _parse_kinds(kinds: Any) -> dict[str, float]:
    """Parse `kinds`, a mapping or text such as "buy=5,view". The default weight is 1."""
    if isinstance(kinds, Mapping | pd.Series):
        pairs = list(kinds.items())
    else:
        parts = [part for entry in as_list(kinds) for part in id_text(entry).split(",")]
        pairs = [_parse_kind_weight(part) for part in parts if part.strip()]
    weights = {
        id_text(kind).strip(): check_number(f"The weight of the kind {kind!r}", weight)
        for kind, weight in pairs
    }
    if len(weights) < len(pairs):
        raise InputError(
            f"kinds names a kind twice: {format_values((kind for kind, _ in pairs), 20)}."
        )
    if not any(weights.values()) or min(weights.values()) < 0:
        raise InputError(
            f"kinds needs a weight above 0, and takes none below 0; got {kinds!r}. A kind that is "
            "left out is skipped."
        )
    return weights


def _parse_kind_weight(text: str) -> tuple[str, float]:
    kind, equals, weight = text.rpartition("=")
    try:
        return (kind, float(weight)) if equals else (text, 1.0)
    except ValueError:
        raise InputError(f"kinds takes KIND=WEIGHT, such as buy=5,view=1; got {text!r}.") from None
