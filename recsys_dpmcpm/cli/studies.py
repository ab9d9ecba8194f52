"""The commands `demo`, `reproduce`, `heatmap` and `benchmark`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from recsys_dpmcpm.cli import options as shared
from recsys_dpmcpm.cli.classes import parse_items_option, parse_size_option
from recsys_dpmcpm.cli.progress import show_long_sampling, show_progress
from recsys_dpmcpm.cli.support import note, parse_params, protect_inputs
from recsys_dpmcpm.errors import InputError

if TYPE_CHECKING:
    from recsys_dpmcpm.plots.run_report import RunResult


def _print_result(result: "RunResult", summary: str | None = None) -> None:
    """Print the summary or the full report, and exit with status 1 if any fit failed."""
    print(summary or result.report.as_text())
    if result.folder:
        note(f"\nThe report is {result.folder.path / 'report.html'}")
    for failure in result.failures:
        note(f"Error: {failure}")
    if result.failures:
        raise Exit(1)


def demo(out: shared.OutFolder = None, seed: shared.Seed = 0) -> None:
    """On a small real sample, with no network: a map of tastes, and the paper's comparison."""
    note("Mapping who likes what in a sample of ratings, and running the paper's comparison on it.")
    stages = ["loading the libraries"]
    with show_progress(lambda: stages[-1]):
        from recsys_dpmcpm.demo import run_demo

        result, summary = run_demo(out, seed, stages.append)
    _print_result(result, summary)


@shared.reads_files()
def reproduce(
    studies: Annotated[
        list[str] | None,
        Argument(
            metavar="[STUDY]...",
            help="table-5 (or accuracy), figure-2 (heatmap), table-6 (associations), figure-1 and "
            "table-2 to table-4 (simulations), or masking; all by default.",
        ),
    ] = None,
    data: Annotated[
        str, Option(help="A name or a path; its dense subset is studied.")
    ] = "movierate",
    repeats: Annotated[
        int, Option(min=1, help="Masks or simulations; masking takes at most 10.")
    ] = 100,
    models: Annotated[
        str, Option(metavar="A,B,...", help="In place of each study's own models.")
    ] = "",
    plan: Annotated[list[str] | None, Option(help=f"{shared.PLAN_HELP} Repeatable.")] = None,
    item_share: shared.ItemShare = 0.25,
    user_share: shared.UserShare = 0.95,
    out: shared.OutFolder = None,
    seed: shared.Seed = 0,
    jobs: shared.Jobs = -1,
    scheduler: shared.Scheduler = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Rebuild the paper's tables and figures. The same command resumes a stopped run."""
    from recsys_dpmcpm.io.datasets import load_data
    from recsys_dpmcpm.paper.reproduction import run_studies, study_subset
    from recsys_dpmcpm.running.runner import Runner

    result = run_studies(
        studies or [],
        lambda: study_subset(load_data(data, reading, progress=True), item_share, user_share),
        repeats=repeats,
        seed=seed,
        plans=plan or (),
        models=models.replace(",", " ").split(),
        out=out,
        runner=Runner(jobs, scheduler, progress=True),
    )
    _print_result(result)


@shared.reads_files()
def heatmap(
    data: shared.Data,
    out: shared.OutFile,
    plan: Annotated[str, Option(help=shared.PLAN_HELP)] = "raw",
    fraction: Annotated[float, Option(help="The share of ratings to hide; 0 hides none.")] = 0.4,
    max_items: Annotated[int, Option(min=1, help="Keep this many of the most rated items.")] = 50,
    title: Annotated[str | None, Option(help="The heading; '' for none.")] = None,
    size: Annotated[str | None, Option(metavar="WxH", help="The size in inches.")] = None,
    items: Annotated[
        str | None,
        Option(metavar="LIST|FILE", help="Draw only these, joined by commas or a line each."),
    ] = None,
    parts: Annotated[str | None, Option(help="Which of heading,labels,footnote are drawn.")] = None,
    cmap: Annotated[str | None, Option(help="A matplotlib palette, such as PiYG.")] = None,
    vmax: Annotated[float | None, Option(help="The rating at which the palette ends.")] = None,
    bins: shared.Bins = None,
    param: shared.Params = None,
    seed: shared.Seed = 0,
    *,
    reading: dict[str, Any],
) -> None:
    """Draw the paper's Figure 2. For a map of who likes what in your own data, use classes.

    The panels are the masked input, the same by class, and the truth, as PNG, SVG or PDF. Each
    user's class goes beside it, in a file whose name ends in -users.csv.
    """
    from recsys_dpmcpm.data.discretize import bin_ratings
    from recsys_dpmcpm.data.subset import select_most_rated
    from recsys_dpmcpm.files import restore_on_error
    from recsys_dpmcpm.io.datasets import load_data
    from recsys_dpmcpm.io.writing import write_table
    from recsys_dpmcpm.models.registry import make_model
    from recsys_dpmcpm.paper.heatmap import make_figure_model, plot_masked_heatmap
    from recsys_dpmcpm.plots.style import figure_format, save_figure

    figure_format(out)
    users_file = out.with_name(f"{out.stem}-users.csv")
    for path in (out, users_file):
        protect_inputs(path, data)
    if users_file.is_file() and not users_file.read_bytes().startswith(b"user,class,probability"):
        raise InputError(f"This would overwrite {users_file}. Choose another name for --out.")
    make_model("dpmcpm", parse_params(param))  # a misspelt name is refused before any reading
    ratings = load_data(data, reading, progress=True)
    if ratings.n_items > max_items:
        note(f"Drawing the {max_items} most rated of {ratings.n_items:,} items (--max-items).")
        ratings = select_most_rated(ratings, max_items)
    ratings = ratings if bins is None else bin_ratings(ratings, bins)
    model = make_figure_model(ratings, seed, parse_params(param))
    show_long_sampling(model)
    options: dict[str, Any] = {
        "title": title,
        "size": parse_size_option(size),
        "cmap": cmap,
        "vmax": vmax,
    }
    if items is not None:
        options["items"] = parse_items_option(items).get("items", [items])
    if parts is not None:
        options["parts"] = parts.replace(",", " ").split()
    figure, classes = plot_masked_heatmap(model, ratings, plan, fraction, seed, **options)
    with restore_on_error(users_file):  # so that it never describes another picture
        write_table(classes.user_table(), users_file)
        save_figure(figure, out, dpi=300)
    print(f"Wrote the heatmap of {ratings.name} to {out}, and each user's class to {users_file}")


@shared.reads_files()
def benchmark(
    data: Annotated[
        list[str] | None, Argument(metavar="[DATA]...", help="One or more names or paths.")
    ] = None,
    models: Annotated[
        str | None,
        Option(
            metavar="A,B,...",
            help="Names, module:Class, file.py:Class or saved:FILE; add +would-rate.",
        ),
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE.toml", help="An experiment file; options override it.")
    ] = None,
    split: Annotated[
        str | None,
        Option(
            help="kfold (default), holdout, per-user, leave-out, latest, last-basket, time, "
            "rolling, mcar, mar, mnar or given."
        ),
    ] = None,
    test: Annotated[
        str | None, Option(metavar="FILE", help="The test ratings of a given split.")
    ] = None,
    calibrate: Annotated[
        str | None,
        Option(
            metavar="FILE|SHARE",
            help="Correct every model by ratings of random items, or by this share of the test's.",
        ),
    ] = None,
    folds: Annotated[int | None, Option(help="For kfold; 5 by default.")] = None,
    repeats: Annotated[int | None, Option(help="For the random splits; 5 by default.")] = None,
    fraction: Annotated[float | None, Option(help="The share held out.")] = None,
    leave_out: Annotated[int | None, Option(help="Ratings held out for each user.")] = None,
    windows: Annotated[int | None, Option(help="For rolling; 4 by default.")] = None,
    period: Annotated[
        str | None, Option(help="The length of a rolling window; 7d by default.")
    ] = None,
    plan: Annotated[str | None, Option(help=shared.PLAN_HELP)] = None,
    bins: shared.Bins = None,
    implicit_at: Annotated[
        float | None, Option(metavar="RATING", help="Keep the ratings from this up, as a log.")
    ] = None,
    core: Annotated[
        int | None, Option(metavar="K", help="Filter until every user and item has K ratings.")
    ] = None,
    user_features: shared.UserFeatures = None,
    item_features: shared.ItemFeatures = None,
    param: Annotated[
        list[str] | None, Option(metavar="MODEL.NAME=VALUE", help="Repeatable.")
    ] = None,
    baseline: Annotated[
        str | None, Option(help="The model to compare with; the first by default.")
    ] = None,
    tune: Annotated[
        int | None, Option(metavar="TRIALS", help="Tune every model with this budget.")
    ] = None,
    tune_for: shared.TuneFor = None,
    top_n: Annotated[
        list[str] | None,
        Option(metavar="K,...", help="The lengths of ranked lists; 10 by default, 0 for none."),
    ] = None,
    new_items: Annotated[
        bool | None,
        Option("--new-items/--no-new-items", help="Admit items without training ratings to lists."),
    ] = None,
    include_seen: Annotated[
        bool | None,
        Option("--include-seen/--no-include-seen", help="Let lists hold what a user already has."),
    ] = None,
    rank_by: Annotated[str | None, Option(help="liking or rating, for all rating models.")] = None,
    like_at: Annotated[float | None, Option(help="The lowest rating that counts as liked.")] = None,
    export: Annotated[
        bool | None, Option("--export", help="Also write the splits, predictions and lists.")
    ] = None,
    out: shared.OutFolder = None,
    seed: Annotated[int | None, Option(help="0 by default.")] = None,
    refits: Annotated[
        bool | None,
        Option("--refits/--no-refits", help="With few splits, measure a random model's own noise."),
    ] = None,
    timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop any fit that takes longer.")
    ] = None,
    jobs: shared.Jobs = -1,
    scheduler: shared.Scheduler = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Compare models on the same splits. The same command resumes a stopped run."""
    overrides = {name: value for name, value in locals().items() if value is not None}

    from recsys_dpmcpm.benchmarking.experiment import merge_settings, read_experiment
    from recsys_dpmcpm.benchmarking.run import run_benchmark
    from recsys_dpmcpm.running.runner import Runner

    for name in ("config", "param", "jobs", "scheduler", "reading"):
        overrides.pop(name, None)
    if len(overrides.get("data", [])) < 2:
        overrides.pop("data", None)
        overrides |= {"data": data[0]} if data else {}
    if words := ",".join(overrides.pop("top_n", [])).replace(",", " ").split():
        overrides["top_n"] = [int(word) if word.isdecimal() else word for word in words]
    if calibrate and re.fullmatch(r"\d*\.?\d+", calibrate):
        overrides["calibrate"] = float(calibrate)
    overrides |= {"params": parse_params(param), "read": reading}
    settings = merge_settings(read_experiment(config) if config else {}, overrides)
    runner = Runner(jobs, scheduler, progress=True, force_subprocess=True)
    _print_result(run_benchmark(settings, runner, always_store=True))
