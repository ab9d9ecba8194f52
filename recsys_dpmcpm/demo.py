"""The demo: a map of the sample's tastes, and the paper's comparison on its dense part."""

import warnings
from collections.abc import Callable
from pathlib import Path

from joblib.externals.loky import ProcessPoolExecutor

from recsys_dpmcpm.classes.finding.find import find_classes
from recsys_dpmcpm.classes.result import findings_of
from recsys_dpmcpm.classes.showing.folder import check_folder, write_classes
from recsys_dpmcpm.classes.showing.report import classes_report
from recsys_dpmcpm.errors import ConvergenceWarning
from recsys_dpmcpm.io.datasets import is_available, load_dataset
from recsys_dpmcpm.paper.reproduction import run_studies, study_subset
from recsys_dpmcpm.plots.report import Section, embedded
from recsys_dpmcpm.plots.run_report import Finished
from recsys_dpmcpm.running.runner import Runner


def _map_tastes(name: str, folder: Path, seed: int) -> Section:
    classes = find_classes(load_dataset(name), random_state=seed)
    write_classes(classes, folder)
    image = f"data:image/png;base64,{embedded(folder / 'heatmap.png')}"
    markup = (
        f'<img alt="The map of tastes" src="{image}">'
        '<p><a href="classes/report.html">Explore this map</a></p>'
    )
    found, described, _ = classes_report(findings_of(classes)).sections
    tables = [table._replace(caption=f"{name}: {table.caption}") for table in described.tables]
    where = (
        f"The map of all {len(classes.labels):,} users is classes/heatmap.png, in the report's "
        "folder. The paper's studies below use only the densest part of the ratings."
    )
    return Section(
        "Who likes what", [*found.paragraphs, *described.paragraphs, where], tables, markup=markup
    )


def run_demo(out: Path | None, seed: int, tell: Callable[[str], object]) -> Finished:
    """`tell` hears what is under way."""
    name = "ml-sample" if is_available("ml-sample") else "synthetic"
    out = out or Path("results", f"demo-{name}-seed-{seed}")
    # Numba compiles one thing at a time in a process, so the two samplers get a process each.
    pool = ProcessPoolExecutor(1)
    try:
        tastes = pool.submit(_map_tastes, name, check_folder(out / "classes").resolve(), seed)

        def lead() -> list[Section]:
            tell("drawing the map and writing the report")
            return [tastes.result()]

        tell("finding classes of users, and fitting the paper's models")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the report says it in words
            return run_studies(
                ["accuracy", "heatmap"],
                lambda: study_subset(load_dataset(name), item_share=0.25, user_share=0.5),
                repeats=5,
                seed=seed,
                plans=["cutoff-4.0", "five-level"],
                models=["dpmcpm", "dpmcpm-centred", "svd", "item-mode"],
                out=out,
                lead=lead,
                may_change=("repeats", "plans"),  # an earlier release's demo ran more
                runner=Runner(n_jobs=1),
            )
    finally:
        pool.shutdown(kill_workers=True)
