"""`classes` and `assign`."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from recsys_dpmcpm.cli import options as shared
from recsys_dpmcpm.cli.support import emit, note, protect_inputs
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
        str | None,
        Option(help="taste, for ratings; choices, for a log; or answers, for any categories."),
    ] = None,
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
    """Find classes of users, and draw a map of who likes what.

    Give an earlier run's classes.npz as DATA to draw its classes again, with other options.
    """
    from recsys_dpmcpm.checks import check_choice
    from recsys_dpmcpm.classes.facts import join_facts
    from recsys_dpmcpm.classes.finding.find import WAYS, classes_of, usual_way
    from recsys_dpmcpm.classes.inputs import load_for_classes, saved_classes
    from recsys_dpmcpm.classes.loading import load_classes
    from recsys_dpmcpm.classes.result import findings_of
    from recsys_dpmcpm.classes.showing.folder import FILES, MARKER, check_folder, write_classes
    from recsys_dpmcpm.classes.showing.map import check_map
    from recsys_dpmcpm.classes.showing.report import classes_report
    from recsys_dpmcpm.classes.table import Answers
    from recsys_dpmcpm.io.reading.listings import read_features
    from recsys_dpmcpm.running.folder import data_settings, settings_tag

    def folder_for(usual: Path, *inputs: str | Path) -> Path:
        folder = check_folder(out or usual)
        for name in FILES:
            protect_inputs(folder / name, *inputs, *([users] if users else []))
        return folder

    check_map(_inches(size), items)
    facts = None if users is None else read_features(users, "user")
    if saved := saved_classes(data):
        if n_classes or by or bins or reading:
            raise InputError(
                f"{saved} holds classes that were found already. To find others, give the data."
            )
        found = load_classes(saved)
        if facts is not None:
            found.facts = join_facts(facts, found.labels.index)
        is_in_folder = saved.with_name(MARKER).exists() and saved.name in FILES
        folder = folder_for(saved.parent if is_in_folder else Path("results", saved.stem))
    else:
        given = load_for_classes(data, by and check_choice("by", by, WAYS), bins, reading)
        settings = data_settings(given.ratings if isinstance(given, Answers) else given)
        settings |= {"by": by or usual_way(given), "classes": n_classes, "seed": seed}
        folder = folder_for(Path("results", f"classes-{settings_tag(settings)}"), data)
        found = classes_of(given, by, n_classes, seed, facts, jobs)
    write_classes(found, folder, title=title, size=_inches(size), n_items=items, raw=raw)
    print(classes_report(findings_of(found), title).as_text())
    note(f"\nThe report is {folder / 'report.html'}, and the map is {folder / 'heatmap.png'}")


@shared.reads_files()
def assign(
    saved: Annotated[Path, Argument(metavar="CLASSES", help="A classes.npz, or its folder.")],
    data: Annotated[str, Argument(metavar="DATA", help="New people's ratings, log or answers.")],
    out: shared.MaybeOut = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Place new people in classes that were found earlier, as CSV."""
    from recsys_dpmcpm.classes.inputs import load_for_classes, saved_classes
    from recsys_dpmcpm.classes.loading import load_classes
    from recsys_dpmcpm.classes.newcomers import place_many
    from recsys_dpmcpm.classes.result import findings_of
    from recsys_dpmcpm.classes.telling import membership_table

    saved = saved_classes(str(saved)) or saved
    protect_inputs(out, saved, data)
    found = findings_of(load_classes(saved))
    people = load_for_classes(data, found.by, None, reading, for_fitting=False)
    emit(membership_table(place_many(found, people)).reset_index(), out)
