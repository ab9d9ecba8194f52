"""What a finished run returns and writes."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from recsys_dpmcpm.io.writing import write_table
from recsys_dpmcpm.plots.report import Report, Section
from recsys_dpmcpm.running.folder import RunFolder, versions


class Finished(NamedTuple):
    results: pd.DataFrame
    report: Report
    failures: list[str]
    folder: RunFolder | None


def synthetic_notice(dataset: str) -> list[str]:
    notice = "This is synthetic data: it says nothing of real people or movies."
    return [notice] if dataset == "synthetic" else []


def finish(
    title: str,
    results: pd.DataFrame,
    sections: list[Section],
    failures: list[str],
    settings: Mapping[str, Any],
    folder: RunFolder | None,
    outdated: Iterable[str] = (),
) -> Finished:
    """`outdated` are files that an earlier report may have had, and that no longer hold."""
    notices = synthetic_notice(str(settings.get("dataset"))) + failures
    used = ", ".join(f"{name} {version}" for name, version in versions().items())
    report = Report(title, notices, sections, {**settings, "versions": used})
    if folder:
        with folder.replacing(report.file_names(), outdated) as new:
            write_table(results, new / "results.csv")
            report.write(new)
    return Finished(results, report, failures, folder)
