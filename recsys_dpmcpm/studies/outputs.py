"""What a finished run returns and writes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.evaluation.folder import RunFolder, versions
from recsys_dpmcpm.evaluation.runner import Failure, describe_failures
from recsys_dpmcpm.plots.report import Report, Section


class Finished(NamedTuple):
    results: pd.DataFrame
    report: Report
    failures: list[str]
    folder: RunFolder | None


def data_settings(ratings: Ratings) -> dict[str, Any]:
    size = f"{len(ratings):,} ratings, {ratings.n_users:,} users, {ratings.n_items:,} items"
    return {"dataset": ratings.name, "size": size, "data_digest": ratings.digest()}


def finish(
    title: str,
    results: pd.DataFrame,
    sections: list[Section],
    failures: Sequence[Failure],
    settings: Mapping[str, Any],
    folder: RunFolder | None,
) -> Finished:
    complaints = describe_failures(failures)
    notices = list(complaints)
    if str(settings.get("dataset")).startswith("synthetic"):
        notices.insert(0, "This is synthetic data: it says nothing of real people or movies.")
    used = ", ".join(f"{name} {version}" for name, version in versions().items())
    report = Report(title, notices, sections, {**settings, "versions": used})
    if folder:
        report.write(folder.path)
    return Finished(results, report, complaints, folder)
