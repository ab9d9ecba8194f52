"""The options that settle what a file leaves open."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

from recsys_dpmcpm.checks import check_choice, listed
from recsys_dpmcpm.data.values import NumberParser, as_markers
from recsys_dpmcpm.errors import InputError

Markers = str | float | Sequence[str | float]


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


@dataclass(frozen=True)
class ReadOptions:
    """None means: tell from the file, or stop if it is ambiguous. See docs/reading.md."""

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

    def __post_init__(self) -> None:
        if self.layout is not None:
            check_choice("layout", self.layout, ("long", "wide", "lists"))
        if self.quoting is not None:
            check_choice("quoting", self.quoting, ("double", "backslash", "none"))
        if len(order := as_markers(self.order)) == 1:  # the command line's "bad,fair,good"
            object.__setattr__(self, "order", order := str(order[0]).split(","))
        if len({str(word).strip().casefold() for word in order}) < len(order):
            raise InputError(f"order names an answer twice: {listed(order, 20)}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ','; got {self.decimal!r}.")
        for name in ("header", "row_ids", "day_first", "implicit"):
            if not isinstance(getattr(self, name), bool | None):
                raise InputError(f"{name} must be True or False; got {getattr(self, name)!r}.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "ReadOptions":
        for name in options:
            check_choice("A reading option", name, [part.name for part in fields(cls)])
        return cls(**options)

    def columns(self, *roles: str) -> dict[str, Any]:
        return {role: getattr(self, role, None) for role in roles}

    def number(self) -> NumberParser:
        return NumberParser(self.missing, self.decimal, self.order)
