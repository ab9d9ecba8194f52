"""`classes`."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from recsys_dpmcpm.cli import options as shared
from recsys_dpmcpm.cli.support import note, protect_inputs
from recsys_dpmcpm.errors import InputError


def _inches(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"(\d+(?:\.\d+)?)[x,](\d+(?:\.\d+)?)", text.strip().lower())):
        raise InputError(
            f"--size takes a width and a height in inches, such as 13x7.5; got {text!r}."
        )
    return float(found[1]), float(found[2])


@shared.reads_files()
def classes(
    data: shared.Data,
    n_classes: Annotated[
        int | None, Option("--classes", metavar="K", help="How many; by default the data chooses.")
    ] = None,
    by: Annotated[
        str, Option(help="taste, for ordered ratings; or answers, for any categories.")
    ] = "taste",
    users: Annotated[
        Path | None, Option(metavar="FILE", help="Facts about the users, to describe the classes.")
    ] = None,
    out: shared.OutFolder = None,
    title: Annotated[str | None, Option(help="The map's heading; '' for none.")] = None,
    size: Annotated[str | None, Option(metavar="WxH", help="The map's size in inches.")] = None,
    items: Annotated[int, Option(min=1, metavar="N", help="How many items the map names.")] = 40,
    raw: Annotated[
        bool, Option("--raw", help="Draw ratings, not their difference from what was expected.")
    ] = False,
    bins: shared.Bins = None,
    seed: shared.Seed = 0,
    jobs: shared.Jobs = -1,
    *,
    reading: dict[str, Any],
) -> None:
    """Find classes of users, and draw a map of who likes what."""
    from recsys_dpmcpm.checks import check_choice
    from recsys_dpmcpm.classes.files import load_for_classes
    from recsys_dpmcpm.classes.find import WAYS, classes_of
    from recsys_dpmcpm.classes.map import check_map
    from recsys_dpmcpm.classes.report import FILES, check_folder, classes_report, write_classes
    from recsys_dpmcpm.classes.table import Answers
    from recsys_dpmcpm.io.reading.listings import read_features
    from recsys_dpmcpm.running.folder import data_settings, settings_tag

    check_map(_inches(size), items)
    given = load_for_classes(data, check_choice("by", by, WAYS), bins, reading)
    facts = None if users is None else read_features(users, "user")
    settings = data_settings(given.ratings if isinstance(given, Answers) else given)
    tag = settings_tag(settings | {"by": by, "classes": n_classes, "seed": seed})
    folder = check_folder(out or Path("results", f"classes-{tag}"))
    for name in FILES:
        protect_inputs(folder / name, data, *([users] if users else []))
    found = classes_of(given, n_classes, seed, facts, jobs)
    write_classes(found, folder, title=title, size=_inches(size), n_items=items, raw=raw)
    print(classes_report(found, title).as_text())
    note(f"\nThe report is {folder / 'report.html'}, and the map is {folder / 'heatmap.png'}")
