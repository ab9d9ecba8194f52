"""The demo: a map of the sample's tastes, and the paper's comparison on its dense part."""

import textwrap
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from joblib.externals.loky import ProcessPoolExecutor

from recsys_dpmcpm.classes.assessment import assess
from recsys_dpmcpm.classes.fitting.find import find_classes
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.plotting.folder import write_classes
from recsys_dpmcpm.classes.plotting.manifest import check_folder
from recsys_dpmcpm.classes.plotting.report import classes_report
from recsys_dpmcpm.classes.result import get_method
from recsys_dpmcpm.errors import ConvergenceWarning
from recsys_dpmcpm.io.datasets import is_available, load_dataset
from recsys_dpmcpm.paper.reproduction import run_studies, study_subset
from recsys_dpmcpm.plots.report import Report, Section, read_base64
from recsys_dpmcpm.plots.run_report import RunResult
from recsys_dpmcpm.plots.tables import Table, to_plain_text
from recsys_dpmcpm.running.runner import Runner

_TERMINAL_WIDTH = 80
_TITLE_WIDTH = 31  # so that two titles fit beside a class's number and size


class Demo(NamedTuple):
    finished: RunResult
    text: str  # about one screen; the report has the rest


def _summarize_tastes(method: Method) -> str:
    """Tabulate each class's size, and the items that it likes most and least beside other users."""
    stats = method.stats
    table = pd.DataFrame({"users": stats.sizes}, stats.class_index)
    for heading, sign in method.effect_wording.summary_headings.items():
        rows = stats.top_effects(1, sign)
        table[heading] = method.effect_wording.item_phrases(
            rows, _TITLE_WIDTH, year=False
        ).set_axis(rows["class"])
    caption = (
        f"Who likes what among the {stats.ratings.n_users:,} users of {stats.ratings.name}. "
        f"{assess(method).headline}."
    )
    table = table.rename_axis("class").reset_index()
    return to_plain_text(Table("tastes", textwrap.fill(caption, _TERMINAL_WIDTH), table))


def _summarize_accuracy(report: Report) -> list[str]:
    """Return the table of accuracy with a row for each model, unless every fit failed."""
    caption = (
        f"The paper's test on the densest part ({report.settings['size']}): the share of hidden "
        f"ratings guessed right, as the mean (sd) of {report.settings['repeats']} repeats. DPMCPM "
        "is the paper's model."
    )
    summaries = []
    for table in (table for section in report.sections for table in section.tables):
        if table.name == "accuracy-like-for-like":
            by_model = table.frame.set_index("plan").T.rename_axis("model").reset_index()
            summaries.append(
                to_plain_text(Table("", textwrap.fill(caption, _TERMINAL_WIDTH), by_model))
            )
    return summaries


def _map_tastes(name: str, folder: Path, seed: int) -> tuple[Section, str]:
    """Find and write the classes, and return their report section and their printed summary."""
    classes = find_classes(load_dataset(name), random_state=seed)
    write_classes(classes, folder)
    image = f"data:image/png;base64,{read_base64(folder / 'heatmap.png')}"
    markup = (
        f'<img alt="The map of tastes" src="{image}">'
        '<p><a href="classes/report.html">Explore this map</a></p>'
    )
    overview, description, _ = classes_report(classes).sections
    tables = [table._replace(caption=f"{name}: {table.caption}") for table in description.tables]
    location = (
        f"The map of all {len(classes.labels):,} users is classes/heatmap.png, in the report's "
        "folder. The paper's studies below use only the densest part of the ratings."
    )
    paragraphs = [*overview.paragraphs, *description.paragraphs, location]
    section = Section("Who likes what", paragraphs, tables, markup=markup)
    return section, _summarize_tastes(get_method(classes))


def run_demo(out: Path | None, seed: int, report_progress: Callable[[str], object]) -> Demo:
    """Run the demo into the folder `out`. `report_progress` is called with each step's name."""
    name = "ml-sample" if is_available("ml-sample") else "synthetic"
    out = out or Path("results", f"demo-{name}-seed-{seed}")
    # Numba compiles one thing at a time in a process, so the two samplers get a process each.
    pool = ProcessPoolExecutor(1)
    try:
        tastes = pool.submit(_map_tastes, name, check_folder(out / "classes").resolve(), seed)

        def leading_sections() -> list[Section]:
            report_progress("drawing the map and writing the report")
            return [tastes.result()[0]]

        report_progress("finding classes of users, and fitting the paper's models")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the report says it in words
            finished = run_studies(
                ["accuracy", "heatmap"],
                lambda: study_subset(load_dataset(name), item_share=0.25, user_share=0.5),
                repeats=5,
                seed=seed,
                plans=["cutoff-4.0", "five-level"],
                models=["dpmcpm", "dpmcpm-centred", "svd", "item-mode"],
                out=out,
                leading_sections=leading_sections,
                runner=Runner(n_jobs=1),
            )
        report = finished.report
        parts = [*report.notices, tastes.result()[1], *_summarize_accuracy(report)]
        return Demo(finished, "\n\n".join(parts))
    finally:
        pool.shutdown(kill_workers=True)
