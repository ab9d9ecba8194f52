"""The commands `classes` and `assign`."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from recsys_dpmcpm.cli import options as shared
from recsys_dpmcpm.cli.progress import show_long_sampling
from recsys_dpmcpm.cli.support import emit, note, parse_params, protect_inputs
from recsys_dpmcpm.errors import InputError


def parse_size_option(text: str | None) -> tuple[float, float] | None:
    """Parse --size, such as 13x7.5, as a width and a height in inches."""
    if text is None:
        return None
    match = re.fullmatch(r"(\d+(?:\.\d+)?)[x,](\d+(?:\.\d+)?)", text.strip().lower())
    if not match:
        raise InputError(
            f"--size takes a width and a height in inches, such as 13x7.5; got {text!r}."
        )
    return float(match[1]), float(match[2])


def parse_items_option(text: str) -> dict[str, Any]:
    """Parse --items as the keyword of `plot_classes` that it stands for: `n_items` or `items`."""
    text = str(text).strip()
    if re.fullmatch(r"-?\d+", text):
        return {"n_items": int(text)}
    path = Path(text).expanduser()
    if os.path.isfile(path):  # noqa: PTH113, as Path.is_file raises on a list too long for a name
        try:
            names = path.read_text("utf-8-sig").splitlines()
        except (OSError, UnicodeDecodeError) as error:
            raise InputError(f"Cannot read {path} as text in UTF-8: {error}") from None
    else:
        names = text.split(",")
    return {"items": [name.strip() for name in names if name.strip()]}


def _parse_renames(pairs: list[str]) -> dict[str, str]:
    if invalid := [pair for pair in pairs if "=" not in pair]:
        raise InputError(
            f"--rename takes a class and its name, as in '1=Art house'; got {invalid[0]!r}."
        )
    return {key.strip(): name for key, _, name in (pair.partition("=") for pair in pairs)}


def _make_class_model(model: str | None, param: list[str] | None) -> Any:
    """Load the class model of a file, or make the one that is named."""
    from recsys_dpmcpm.classes.fitting.from_model import as_class_model
    from recsys_dpmcpm.files import is_file
    from recsys_dpmcpm.models.registry import load_model, make_model

    if param and (model is None or is_file(model)):
        raise InputError("--param needs --model with a model's name.")
    if model is None:
        return None
    if is_file(model):
        return as_class_model(load_model(model))
    estimator = make_model(as_class_model(model), parse_params(param))
    show_long_sampling(estimator)
    return estimator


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
    labels: Annotated[
        str | None,
        Option(metavar="FILE", help="Your own classes: a table by user, or a column of --users."),
    ] = None,
    model: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="Take the classes of dpmcpm, dpmpm or ordinal-dpm, or of such a model's file.",
        ),
    ] = None,
    param: shared.Params = None,
    gaps: Annotated[
        str,
        Option(
            help="By answers: count a gap as one more answer, or leave it out.",
            metavar="category|ignore",
        ),
    ] = "category",
    weights: Annotated[
        str | None, Option(metavar="COLUMN", help="By answers: the column of sampling weights.")
    ] = None,
    rename: Annotated[
        list[str] | None, Option(metavar="K=NAME", help="Name a class; can be repeated.")
    ] = None,
    out: shared.OutFolder = None,
    title: Annotated[str | None, Option(help="The map's heading; '' for none.")] = None,
    size: Annotated[str | None, Option(metavar="WxH", help="The map's size in inches.")] = None,
    items: Annotated[
        str,
        Option(
            metavar="N|LIST|FILE",
            help="How many items the map names; or which, joined by commas or a line each.",
        ),
    ] = 40,  # type: ignore[assignment]
    item_facts: Annotated[
        Path | None, Option(metavar="FILE", help="Facts about the items, to draw as strips.")
    ] = None,
    dendrogram: Annotated[
        bool, Option("--dendrogram", help="Order the rows by likeness, and draw the tree.")
    ] = False,
    parts: Annotated[
        str | None, Option(help="Which of heading,facts,effects,labels,footnote are drawn.")
    ] = None,
    cmap: Annotated[str | None, Option(help="A matplotlib palette, such as PiYG.")] = None,
    vmax: Annotated[float | None, Option(help="The value at which the palette ends.")] = None,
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
    from recsys_dpmcpm.classes.covariates import join_covariates
    from recsys_dpmcpm.classes.fitting.find import check_method, default_method, fit_classes
    from recsys_dpmcpm.classes.input_data import get_ratings
    from recsys_dpmcpm.classes.input_files import find_classes_file, load_for_classes, read_labels
    from recsys_dpmcpm.classes.loading import load_classes
    from recsys_dpmcpm.classes.plotting.folder import write_folder
    from recsys_dpmcpm.classes.plotting.manifest import (
        ALL_FILES,
        MANIFEST,
        check_folder,
        output_files,
    )
    from recsys_dpmcpm.classes.plotting.options import MapOptions, check_rows
    from recsys_dpmcpm.classes.plotting.report import classes_report
    from recsys_dpmcpm.classes.result import get_method
    from recsys_dpmcpm.io.reading.metadata import read_features
    from recsys_dpmcpm.plots.ordering import resolve_item_codes
    from recsys_dpmcpm.running.folder import data_settings, settings_tag

    def check_output_folder(default: Path, files: tuple[str, ...], *inputs: str | Path) -> Path:
        folder = check_folder(out or default, files)
        for name in ALL_FILES:
            protect_inputs(folder / name, *inputs, *filter(None, [users, labels, item_facts]))
        return folder

    options = MapOptions(
        title,
        parse_size_option(size),
        raw=raw,
        cmap=cmap,
        vmax=vmax,
        item_facts=item_facts and read_features(item_facts, "item"),
        dendrogram=dendrogram,
        parts=None if parts is None else parts.replace(",", " ").split(),
        **parse_items_option(items),
    )
    check_rows(options.n_items)
    class_model = _make_class_model(model, param)
    names = _parse_renames(rename or [])
    covariates = None if users is None else read_features(users, "user")
    if saved := find_classes_file(data):
        if n_classes or by or bins or reading or labels or model or weights or gaps != "category":
            raise InputError(
                f"{saved} holds classes that were found already. To find others, give the data."
            )
        fitted = load_classes(saved)
        if covariates is not None:
            fitted.facts = join_covariates(covariates, fitted.labels.index)
        is_in_folder = saved.with_name(MANIFEST).exists() and saved.name in ALL_FILES
        files = output_files(fitted.by, get_method(fitted).stats.result.is_given)
        folder = check_output_folder(
            saved.parent if is_in_folder else Path("results", saved.stem), files
        )
    else:
        check_method(by, gaps, weights)
        dataset = load_for_classes(data, by, bins, reading, weights=weights)
        if options.items is not None:  # a misspelt title is refused before the long fit
            resolve_item_codes(options.items, get_ratings(dataset))
        settings = data_settings(get_ratings(dataset))
        settings |= {"by": by or default_method(dataset), "classes": n_classes, "seed": seed}
        optional = {
            "model": model,
            "param": param,
            "labels": labels,
            "weights": weights,
            "gaps": gaps == "ignore",
        }
        settings |= {name: value for name, value in optional.items() if value}
        files = output_files(settings["by"], labels is not None or model is not None)
        folder = check_output_folder(
            Path("results", f"classes-{settings_tag(settings)}"), files, data
        )
        user_labels = None if labels is None else read_labels(labels, covariates)
        fitted = fit_classes(
            dataset, by, n_classes, seed, covariates, jobs, user_labels, gaps, class_model
        )
    fitted = fitted.rename(names) if names else fitted
    write_folder(fitted, folder, options)
    print(classes_report(fitted, title).as_text())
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
    from recsys_dpmcpm.classes.assignment import assign_users
    from recsys_dpmcpm.classes.input_files import find_classes_file, load_for_classes
    from recsys_dpmcpm.classes.loading import load_classes
    from recsys_dpmcpm.classes.result import get_method
    from recsys_dpmcpm.classes.summary import membership_table

    saved = find_classes_file(str(saved)) or saved
    protect_inputs(out, saved, data)
    method = get_method(load_classes(saved))
    new_users = load_for_classes(data, method.stats.result.by, None, reading, for_fitting=False)
    emit(membership_table(method.stats, assign_users(method.stats, new_users)).reset_index(), out)
