"""Running the paper's studies into an output folder, and assembling their report."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from recsys_dpmcpm.checks import check_choice, check_count
from recsys_dpmcpm.data.discretize import PAPER_PLANS, apply_plan
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.subset import dense_subset_with_warning
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.models.registry import canonical_model_name
from recsys_dpmcpm.paper import accuracy, associations, heatmap, masking, simulations
from recsys_dpmcpm.paper.setup import Setup
from recsys_dpmcpm.paper.verdicts import summary_sections
from recsys_dpmcpm.plots.report import Section
from recsys_dpmcpm.plots.run_report import RunResult, finish_run
from recsys_dpmcpm.running.folder import RunFolder, data_settings, settings_tag
from recsys_dpmcpm.running.runner import Runner
from recsys_dpmcpm.running.tasks import select_rows

# Each has `make_tasks(setup)` and `make_section(results, setup)`.
STUDIES = {
    study.__name__.rpartition(".")[2]: study
    for study in (accuracy, masking, heatmap, associations, simulations)
}
_STUDY_ALIASES = {
    **dict.fromkeys(("figure-1", "table-2", "table-3", "table-4"), "simulations"),
    "table-5": "accuracy",
    "figure-2": "heatmap",
    "table-6": "associations",
}
_REPORT_ORDER = list(dict.fromkeys([*_STUDY_ALIASES.values(), *STUDIES]))


def default_plans(ratings: Ratings) -> Sequence[str]:
    """Return the paper's plans for star ratings, and "raw" for any other scale."""
    is_stars = ratings.levels[0] > 0 and 4 <= ratings.levels[-1] <= 5
    return PAPER_PLANS if is_stars else ("raw",)


def study_subset(ratings: Ratings, item_share: float, user_share: float) -> Ratings:
    """Return the dense subset. A tiny one is refused: a hundred repeats would say nothing."""
    subset, problem = dense_subset_with_warning(ratings, item_share, user_share)
    if problem:
        raise DataError(problem)
    return subset


def run_studies(
    names: Sequence[str],
    load: Callable[[], Ratings],
    *,
    repeats: int,
    seed: int,
    plans: Sequence[str] = (),
    models: Sequence[str] = (),
    out: Path | None = None,
    leading_sections: Callable[[], Sequence[Section]] = tuple,
    runner: Runner,
) -> RunResult:
    """Run the named studies, or all, on the dense ratings that `load` gives.

    `leading_sections` gives sections to put before theirs.
    """
    names = [check_choice("The study", name, [*_STUDY_ALIASES, *STUDIES]) for name in names]
    names = list(dict.fromkeys(_STUDY_ALIASES.get(name, name) for name in names or STUDIES))
    models = list(dict.fromkeys(map(canonical_model_name, models)))
    settings: dict[str, Any] = {
        "command": "reproduce",
        "seed": check_count("seed", seed, min_value=0),
        "repeats": check_count("repeats", repeats),
        "models": models or "each study's own",
    }
    stored_studies = RunFolder.stored_studies(out) if out else []
    ratings = load() if {*names, *stored_studies} != {"simulations"} else None
    dataset_settings: dict[str, Any] = {}
    if ratings is not None:
        plans = list(dict.fromkeys(plans or default_plans(ratings)))
        for plan in plans:
            apply_plan(ratings, plan)
        dataset_settings = data_settings(ratings) | {"plans": plans}
    settings |= dataset_settings
    path = out or Path("results", f"reproduce-{settings_tag(settings)}")
    # The simulations need no data, so a folder of them alone can take any.
    mutable_settings = dataset_settings if stored_studies == ["simulations"] else ()
    with RunFolder(path, settings, names, mutable_settings) as folder:
        ratings = None if ratings is None else replace(ratings, name=folder.dataset)
        setup = Setup(ratings, plans, repeats, seed, models)
        studies = {name: study for name, study in STUDIES.items() if name in folder.studies}
        tasks = [task for study in studies.values() for task in study.make_tasks(setup)]
        results, failures = runner.run(tasks, {ratings.name: ratings} if ratings else {}, folder)
        sections = []
        for name in _REPORT_ORDER:
            rows = select_rows(results, study=name)
            if len(rows):
                sections.append(STUDIES[name].make_section(rows, setup))
        sections = [*leading_sections(), *summary_sections(sections, repeats), *sections]
        subject = f"{folder.dataset} ({settings['size']})" if ratings else "synthetic data"
        title = f"The DPMCPM paper's studies on {subject}"
        return finish_run(title, results, sections, failures, settings, folder)
