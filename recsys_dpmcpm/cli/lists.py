"""The commands `recommend` and `similar`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from recsys_dpmcpm.cli import options as shared
from recsys_dpmcpm.cli.support import emit, note, protect_inputs, read_history
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import is_file

Length = Annotated[int, Option("-n", "--n", min=1, help="How many items.")]

_ITEMS_HELP = "a file of item ids or titles, or ids joined by commas; repeatable."
_FILE_FORMAT_OPTIONS = ("delimiter", "encoding", "sheet", "quoting")


def _parse_items_option(
    values: list[str] | None, train: Any, reading: dict[str, Any], name: str
) -> list[Any] | None:
    """Parse the values of --among or --exclude: a table for each file, a string for each item."""
    from recsys_dpmcpm.data.tables.options import ReadOptions
    from recsys_dpmcpm.data.titles import ItemFinder
    from recsys_dpmcpm.recommending.filters import is_file_argument, read_filter_file

    items: list[Any] = []
    for value in values or []:
        if is_file_argument(value, train):
            items.append(read_filter_file(value, train, ReadOptions.from_dict(reading), name))
            continue
        names = [piece.strip() for piece in value.split(",") if piece.strip()]
        if len(names) > 1:  # or it is one title that holds a comma
            finder = ItemFinder(train)
            are_all_known = all(map(finder.has_exact_match, names))
            if finder.has_exact_match(value) or (not are_all_known and finder.find_matches(value)):
                names = [value]
        items += names
    return items if values else None


@shared.reads_files(
    *("item", "rating", "timestamp", "day_first", *shared.ANY_TABLE),
    *("decimal", "missing", "order", "duplicates"),
    *("user", "kind", "kinds"),
)
def recommend(
    model: shared.ModelFile,
    user: Annotated[list[str] | None, Option(metavar="ID", help="A user; repeatable.")] = None,
    ratings: Annotated[
        Path | None, Option(metavar="FILE", help="Someone new: items (ids or titles) and ratings.")
    ] = None,
    everyone: Annotated[bool, Option("--all", help="Every user; it needs --out.")] = False,
    scale: Annotated[
        str | None,
        Option(metavar="TOP", help="Convert --ratings from a scale up to TOP, such as 10."),
    ] = None,
    n: Length = 10,
    among: Annotated[
        list[str] | None, Option(metavar="ITEMS", help=f"List only these: {_ITEMS_HELP}")
    ] = None,
    exclude: Annotated[
        list[str] | None, Option(metavar="ITEMS", help=f"Never list these: {_ITEMS_HELP}")
    ] = None,
    rank_by: Annotated[
        str, Option(help="liking, (would rate) x (would like), or rating.")
    ] = "liking",
    like_at: Annotated[float | None, Option(help="The lowest rating that counts as liked.")] = None,
    history: Annotated[
        Path | None, Option(metavar="FILE", help="What any users did since the fit.")
    ] = None,
    include_seen: Annotated[
        bool, Option("--include-seen", help="Let a list hold items that the user already has.")
    ] = False,
    out: shared.MaybeOut = None,
    scheduler: shared.Scheduler = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Recommend items to known users or to someone new, as CSV."""
    from recsys_dpmcpm.data.tables.options import ReadOptions
    from recsys_dpmcpm.io.reading.personal_ratings import read_personal_ratings
    from recsys_dpmcpm.models.blend.model import Blend
    from recsys_dpmcpm.models.registry import load_model

    if bool(user) + bool(ratings) + everyone != 1:
        raise InputError("Give either --user ID or --ratings FILE, or else --all.")
    if everyone and out is None:
        raise InputError("--all needs --out, a .csv or .parquet file.")
    if scheduler and not everyone:
        raise InputError("--scheduler goes with --all.")
    if ratings and history:
        raise InputError("Give either --ratings, for someone new, or --history with --user.")
    item_files = list(filter(is_file, (among or []) + (exclude or [])))
    unused = ({"kind", "kinds"} if item_files else {"user", "kind", "kinds"}) & set(reading)
    if history is None and unused:
        raise InputError(f"The option for {min(unused)} is for the file of --history.")
    # Beside --ratings or --history, the options that name columns are for that file alone.
    item_file_options = {
        name: value
        for name, value in reading.items()
        if name in _FILE_FORMAT_OPTIONS or not (ratings or history)
    }
    protect_inputs(out, model, *item_files, *filter(None, [ratings, history]))
    fitted = load_model(model)
    list_options: dict[str, Any] = {
        "rank_by": rank_by,
        "like_at": like_at,
        "among": _parse_items_option(among, fitted.ratings_, item_file_options, "among"),
        "exclude": _parse_items_option(exclude, fitted.ratings_, item_file_options, "exclude"),
        "history": read_history(history, fitted.ratings_, reading),
        "include_seen": include_seen,
    }
    if everyone and out is not None:
        n_rows = fitted.write_lists(out, n, progress=True, scheduler=scheduler, **list_options)
        note(f"Wrote {n_rows:,} row(s) to {out}")
        return
    users: Any = user[0] if user and len(user) == 1 else user
    if ratings:
        uses_dates = isinstance(fitted, Blend)  # other models ignore an unreadable date
        users = read_personal_ratings(
            ratings, fitted.ratings_, ReadOptions.from_dict(reading), scale, uses_dates
        )
    recommendations = fitted.recommend(users, n, **list_options)
    emit(recommendations.round({"score": 6, "expected_rating": 3, "p_like": 3}), out)


def similar(
    model: shared.ModelFile,
    item: Annotated[str, Argument(metavar="ITEM", help="An id or a title.")],
    n: Length = 10,
    out: shared.MaybeOut = None,
) -> None:
    """List the items that the same people like, as CSV."""
    from recsys_dpmcpm.models.registry import load_model

    protect_inputs(out, model)
    emit(load_model(model).similar_items(item, n).round({"score": 6}), out)
