"""`recommend` and `similar`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from recsys_dpmcpm.cli import options as shared
from recsys_dpmcpm.cli.support import emit, note, protect_inputs, read_history
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import is_file

Length = Annotated[int, Option("-n", "--n", min=1, help="How many items.")]

_ITEMS_HELP = "a file of item ids or titles, or ids joined by commas; repeatable."
_FORM_OPTIONS = ("delimiter", "encoding", "sheet", "quoting")


def _named_items(
    values: list[str] | None, known: Any, reading: dict[str, Any], name: str
) -> list[Any] | None:
    """A table for each file, and a text for each other item."""
    from recsys_dpmcpm.data.tables.options import ReadOptions
    from recsys_dpmcpm.data.titles import ItemFinder
    from recsys_dpmcpm.recommending.filters import items_in_file, names_file

    named: list[Any] = []
    for given in values or []:
        if names_file(given, known):
            named.append(items_in_file(given, known, ReadOptions.of(reading), name))
            continue
        parts = [part.strip() for part in given.split(",") if part.strip()]
        if len(parts) > 1:  # or it is one title that holds a comma
            finder = ItemFinder(known)
            are_all_known = all(map(finder.knows_exactly, parts))
            if finder.knows_exactly(given) or (not are_all_known and finder.all_of(given)):
                parts = [given]
        named += parts
    return named if values else None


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
    from recsys_dpmcpm.io.reading.personal_ratings import read_own_ratings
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
    for_items = {
        name: value
        for name, value in reading.items()
        if name in _FORM_OPTIONS or not (ratings or history)
    }
    protect_inputs(out, model, *item_files, *filter(None, [ratings, history]))
    fitted = load_model(model)
    wishes: dict[str, Any] = {
        "rank_by": rank_by,
        "like_at": like_at,
        "among": _named_items(among, fitted.ratings_, for_items, "among"),
        "exclude": _named_items(exclude, fitted.ratings_, for_items, "exclude"),
        "history": read_history(history, fitted.ratings_, reading),
        "include_seen": include_seen,
    }
    if everyone and out is not None:
        n_rows = fitted.write_lists(out, n, progress=True, scheduler=scheduler, **wishes)
        note(f"Wrote {n_rows:,} row(s) to {out}")
        return
    who: Any = user[0] if user and len(user) == 1 else user
    if ratings:
        in_order = isinstance(fitted, Blend)  # only for it may an unreadable date be an error
        who = read_own_ratings(ratings, fitted.ratings_, ReadOptions.of(reading), scale, in_order)
    found = fitted.recommend(who, n, **wishes)
    emit(found.round({"score": 6, "expected_rating": 3, "p_like": 3}), out)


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
