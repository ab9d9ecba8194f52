"""Running the paper's studies."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from recsys_dpmcpm.checks import check_choice, check_count
from recsys_dpmcpm.data.discretize import PAPER_PLANS, apply_plan
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.subset import subset_with_complaint
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.models.registry import model_name
from recsys_dpmcpm.paper import accuracy, associations, heatmap, masking, simulations
from recsys_dpmcpm.paper.setup import Setup
from recsys_dpmcpm.paper.verdicts import summary
from recsys_dpmcpm.plots.report import Section
from recsys_dpmcpm.plots.run_report import Finished, finish
from recsys_dpmcpm.running.cells import pick
from recsys_dpmcpm.running.folder import RunFolder, data_settings, settings_tag
from recsys_dpmcpm.running.runner import Runner

# Each has `cells(setup)` and `section(results, setup)`.
STUDIES = {
    study.__name__.rpartition(".")[2]: study
    for study in (accuracy, masking, heatmap, associations, simulations)
}
_IN_THE_PAPER = {
    **dict.fromkeys(("figure-1", "table-2", "table-3", "table-4"), "simulations"),
    "table-5": "accuracy",
    "figure-2": "heatmap",
    "table-6": "associations",
}
_REPORT_ORDER = list(dict.fromkeys([*_IN_THE_PAPER.values(), *STUDIES]))


def usual_plans(ratings: Ratings) -> Sequence[str]:
    """The paper's plans for star ratings, and "raw" for any other scale."""
    is_stars = ratings.levels[0] > 0 and 4 <= ratings.levels[-1] <= 5
    return PAPER_PLANS if is_stars else ("raw",)


def study_subset(ratings: Ratings, item_share: float, user_share: float) -> Ratings:
    """The dense subset. A tiny one is refused: a hundred repeats of it would say nothing."""
    subset, complaint = subset_with_complaint(ratings, item_share, user_share)
    if complaint:
        raise DataError(complaint)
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
    lead: Callable[[], Sequence[Section]] = tuple,
    runner: Runner,
) -> Finished:
    """Run the named studies, or all, on the dense ratings that `load` gives.

    `lead` gives sections to put before theirs.
    """
    names = [check_choice("The study", name, [*_IN_THE_PAPER, *STUDIES]) for name in names]
    names = list(dict.fromkeys(_IN_THE_PAPER.get(name, name) for name in names or STUDIES))
    models = list(dict.fromkeys(map(model_name, models)))
    settings: dict[str, Any] = {
        "command": "reproduce",
        "seed": check_count("seed", seed, least=0),
        "repeats": check_count("repeats", repeats),
        "models": models or "each study's own",
    }
    earlier = RunFolder.parts_of(out) if out else []
    ratings = load() if {*names, *earlier} != {"simulations"} else None
    data_part: dict[str, Any] = {}
    if ratings is not None:
        plans = list(dict.fromkeys(plans or usual_plans(ratings)))
        for plan in plans:
            apply_plan(ratings, plan)
        data_part = data_settings(ratings) | {"plans": plans}
    settings |= data_part
    path = out or Path("results", f"reproduce-{settings_tag(settings)}")
    # The simulations need no data, so a folder of them alone can take any.
    with RunFolder(
        path, settings, names, data_part if earlier == ["simulations"] else ()
    ) as folder:
        ratings = None if ratings is None else replace(ratings, name=folder.dataset)
        setup = Setup(ratings, plans, repeats, seed, models)
        studies = {name: study for name, study in STUDIES.items() if name in folder.parts}
        cells = [cell for study in studies.values() for cell in study.cells(setup)]
        results, failures = runner.run(cells, {ratings.name: ratings} if ratings else {}, folder)
        sections = [
            STUDIES[name].section(rows, setup)
            for name in _REPORT_ORDER
            if len(rows := pick(results, study=name))
        ]
        sections = [*lead(), *summary(sections, repeats), *sections]
        subject = f"{folder.dataset} ({settings['size']})" if ratings else "synthetic data"
        title = f"The DPMCPM paper's studies on {subject}"
        return finish(title, results, sections, failures, settings, folder)
