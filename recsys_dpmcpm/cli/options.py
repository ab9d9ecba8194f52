"""Options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Data = Annotated[str, Argument(metavar="DATA", help="A data set's name, or a file, folder or zip.")]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A file written by fit.")]
OutFile = Annotated[Path, Option("--out", metavar="FILE", help="The file to write.")]
MaybeOut = Annotated[
    Path | None, Option("--out", metavar="FILE", help="In place of standard output.")
]
OutFolder = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="The output folder; by default under results/."),
]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result.")]
Jobs = Annotated[int, Option("--jobs", "--n-jobs", help="Cores to use; -1 is all.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
ItemShare = Annotated[float, Option(help="Keep items rated by more than this share of the users.")]
UserShare = Annotated[
    float, Option(help="Keep users who rated more than this share of those items.")
]
Bins = Annotated[int | None, Option(help="Turn continuous ratings into this many levels.")]
Params = Annotated[
    list[str] | None, Option("--param", metavar="NAME=VALUE", help="A model parameter; repeatable.")
]
TuneFor = Annotated[
    str | None,
    Option(metavar="METRIC", help="Such as ndcg@10; by default rmse, or NDCG for a ranker."),
]

UserFeatures = Annotated[
    Path | None, Option(metavar="FILE", help="A table of facts about the users, with their ids.")
]
ItemFeatures = Annotated[
    Path | None, Option(metavar="FILE", help="The same for items; join genres and the like by |.")
]

PLAN_HELP = "cutoff-4.0, cutoff-3.5, cutoff-3.0, five-level or raw."

_COLUMN_HELP = "column's name, or its number from 1."
# For each reading option: its type, its flag and its help text.
_READ_OPTIONS: dict[str, tuple[Any, str, str]] = {
    **{
        role: (str, f"--{role}-column", f"The {role} {_COLUMN_HELP}")
        for role in ("user", "item", "rating", "timestamp", "title")
    },
    "kind": (str, "--kind-column", "The column that holds each event's kind, such as view or buy."),
    "kinds": (list[str], "--kinds", "The kinds of event to keep, with weights: buy=5,view=1."),
    "layout": (str, "--layout", "long (one rating a row), wide (a matrix) or lists (of items)."),
    "header": (bool, "--header/--no-header", "Whether the first row names the columns."),
    "row_ids": (bool, "--row-ids/--no-row-ids", "Whether wide rows or lists start with an id."),
    "delimiter": (str, "--delimiter", "Such as , or ; or tab or space."),
    "decimal": (str, "--decimal", "The decimal mark: . or ,"),
    "encoding": (str, "--encoding", "Such as cp1251."),
    "sheet": (str, "--sheet", "A workbook's sheet."),
    "day_first": (bool, "--day-first/--month-first", "How to read a date like 01/02/2024."),
    "missing": (list[str], "--missing", "A marker of a missing value, such as 0; repeatable."),
    "duplicates": (str, "--duplicates", "Settle conflicting repeats: first, last or latest."),
    "order": (list[str], "--order", "Answers in words, lowest first: bad,fair,good; or repeat it."),
    "not_missing": (
        list[str],
        "--not-missing",
        "An answer, such as NA, that is no gap; repeatable.",
    ),
    "quoting": (str, "--quoting", "How quotes are escaped: double, backslash or none."),
    "implicit": (bool, "--implicit/--explicit", "Whether it is a log of events, without ratings."),
    "leave_out": (
        list[str],
        "--leave-out-column",
        "Pass over a column, or several joined by commas.",
    ),
}
ANY_TABLE = ("header", "delimiter", "encoding", "sheet", "quoting")

Command = Callable[..., None]


def reads_files(*names: str) -> Callable[[Command], Command]:
    """Return a decorator that adds the named reading options, or all of them, to a command.

    The command receives the options that were set as the dict `reading`.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapped(**kwargs: Any) -> None:
            reading = {name: kwargs.pop(f"read_{name}") for name in names or _READ_OPTIONS}
            reading = {name: value for name, value in reading.items() if value not in (None, [])}
            command(**kwargs, reading=reading)

        parameters = [
            p for p in inspect.signature(command).parameters.values() if p.name != "reading"
        ]
        for name in names or _READ_OPTIONS:
            value_type, flag, help_text = _READ_OPTIONS[name]
            # `benchmark` already uses --leave-out for its split.
            has_short_flag = name == "leave_out" and name not in [p.name for p in parameters]
            flags = ["--leave-out", flag] if has_short_flag else [flag]
            option = Option(*flags, help=help_text, show_default=False)
            annotation = Annotated[value_type | None, option]  # type: ignore[valid-type]
            parameters.append(
                inspect.Parameter(
                    f"read_{name}",
                    inspect.Parameter.KEYWORD_ONLY,
                    default=None,
                    annotation=annotation,
                )
            )
        wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapped

    return decorate
