"""What a finished run returns and writes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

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
) -> Finished:
    notices = synthetic_notice(str(settings.get("dataset"))) + failures
    used = ", ".join(f"{name} {version}" for name, version in versions().items())
    report = Report(title, notices, sections, {**settings, "versions": used})
    if folder:
        folder.claim(report.file_names())
        report.write(folder.path)
    return Finished(results, report, failures, folder)
