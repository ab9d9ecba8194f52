"""The result of a completed run, and the writing of its results.csv and report."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from recsys_dpmcpm.io.writing import write_table
from recsys_dpmcpm.plots.report import Report, Section
from recsys_dpmcpm.running.folder import RunFolder, installed_versions


class RunResult(NamedTuple):
    results: pd.DataFrame
    report: Report
    failures: list[str]
    folder: RunFolder | None


def synthetic_notice(dataset: str) -> list[str]:
    """Return the notice that a report on synthetic data opens with, or none."""
    notice = "This is synthetic data: it says nothing of real people or movies."
    return [notice] if dataset == "synthetic" else []


def finish_run(
    title: str,
    results: pd.DataFrame,
    sections: list[Section],
    failures: list[str],
    settings: Mapping[str, Any],
    folder: RunFolder | None,
    outdated: Iterable[str] = (),
) -> RunResult:
    """Build a run's report, and write it with results.csv if there is a `folder`.

    `outdated` names files that an earlier report may have had, and that are now deleted.
    """
    notices = synthetic_notice(str(settings.get("dataset"))) + failures
    versions = ", ".join(f"{name} {version}" for name, version in installed_versions().items())
    report = Report(title, notices, sections, {**settings, "versions": versions})
    if folder:
        with folder.replacing(report.file_names(), outdated) as staging:
            write_table(results, staging / "results.csv")
            report.write(staging)
    return RunResult(results, report, failures, folder)
