"""The report of a benchmark on several data sets: a joint leaderboard, and each protocol."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from recsys_dpmcpm.benchmarking.protocol import model_remarks, protocol_section
from recsys_dpmcpm.benchmarking.single_dataset import Benchmark
from recsys_dpmcpm.benchmarking.summary import headline_metrics, mean_scores
from recsys_dpmcpm.evaluation.comparison import compare, lower_is_better
from recsys_dpmcpm.plots.report import Section
from recsys_dpmcpm.plots.tables import Number, Table, format_header


def joint_sections(
    results_by_dataset: Mapping[str, pd.DataFrame], runs: Mapping[str, Benchmark]
) -> list[Section]:
    """Build the joint leaderboard, followed by each data set's protocol."""
    protocols = [
        replace(
            protocol_section(results, runs[name].data, runs[name].specs),
            title=f"Protocol for {name}",
        )
        for name, results in results_by_dataset.items()
    ]
    return [_leaderboard(results_by_dataset, runs), *protocols]


def _leaderboard(
    results_by_dataset: Mapping[str, pd.DataFrame], runs: Mapping[str, Benchmark]
) -> Section:
    """Build the table of each model's RMSE and NDCG on every data set, with its mean ranks."""
    models = list(dict.fromkeys(label for run in runs.values() for label in run.specs))
    table, summaries = pd.DataFrame({"model": models}), []
    baselines: dict[str, set[str]] = {}  # by metric, from the columns that compare several models
    for family in ("rmse", "ndcg"):
        means = {}
        for name, results in results_by_dataset.items():
            for metric in (m for m in headline_metrics(results) if m.startswith(family)):
                means[name] = mean_scores(results, metric)
                # A ranker has no RMSE, so another model may have to stand in as the baseline.
                candidates = [runs[name].experiment.baseline, *runs[name].specs]
                baseline = next(str(label) for label in candidates if label in means[name])
                table[f"{metric} {name}"] = _score_column(results, metric, baseline, models)
                if len(means[name]) > 1:
                    baselines.setdefault(family, set()).add(baseline)
        ranks = mean_ranks(pd.DataFrame(means), lower_is_better(family))
        if len(ranks):
            summaries.append(_describe_best(family, ranks, list(means)))
        if len(ranks) and len(means) > 1:
            cells = {
                model: Number(rank, 2, is_best=rank == ranks.min()) for model, rank in ranks.items()
            }
            table[f"{family} mean rank"] = list(map(cells.get, models))
    rank_note = (
        "The ranks are among the models that have a score on every data set, and 1 is the best. "
        "Each data set has its own report, in the folder of its name."
    )
    board = Table("leaderboard", _caption(baselines), table).with_remarks(
        _joint_remarks(results_by_dataset, runs)
    )
    return Section("Leaderboard", [*summaries, rank_note], [board])


def _describe_best(family: str, ranks: pd.Series, data_sets: Sequence[str]) -> str:
    """Name the models with the best mean rank, in one sentence."""
    best = ", ".join(ranks.index[ranks == ranks.min()])
    if len(data_sets) == 1:
        return f"By {format_header(family)}, which only {data_sets[0]} has, the best is {best}."
    return (
        f"By {format_header(family)} the best mean rank over {len(data_sets)} data sets is "
        f"{ranks.min():.2f}, of {best}."
    )


def _caption(baselines: Mapping[str, set[str]]) -> str:
    """Write the leaderboard's caption, which names the baselines that its stars refer to."""
    names = {
        family: min(labels) if len(labels) == 1 else "each data set's baseline"
        for family, labels in baselines.items()
    }
    caption = "Means over each data set's splits"
    if not names:
        return caption
    against = min(names.values())
    if len(set(names.values())) > 1:
        against = " and from ".join(
            f"{names[family]} in {format_header(family)}" for family in names
        )
    return f"{caption}. A star marks a clear difference from {against}"


def _joint_remarks(
    results_by_dataset: Mapping[str, pd.DataFrame], runs: Mapping[str, Benchmark]
) -> dict[str, list[str]]:
    """Map each remark to its models. One that holds on only some data sets names them."""
    datasets_by_remark: dict[tuple[str, str], list[str]] = {}
    for name, results in results_by_dataset.items():
        for text, labels in model_remarks(results, runs[name].specs).items():
            for label in labels:
                datasets_by_remark.setdefault((text, label), []).append(name)
    remarks: dict[str, list[str]] = {}
    for (text, label), names in datasets_by_remark.items():
        is_everywhere = names == [name for name in results_by_dataset if label in runs[name].specs]
        remark = text if is_everywhere else f"{text} on {' and '.join(names)}"
        remarks.setdefault(remark, []).append(label)
    return remarks


def mean_ranks(means: pd.DataFrame, ascending: bool) -> pd.Series:
    """Average each model's rank over the data sets. `means` is models x data sets; ties share."""
    return means.dropna().rank(ascending=ascending).mean(axis="columns")


def _score_column(
    results: pd.DataFrame, metric: str, baseline: str, models: Sequence[str]
) -> list[Number | None]:
    """Return each model's mean score, starred if it differs significantly from the baseline's."""
    means = mean_scores(results, metric)
    comparison = compare(results, baseline, metric)
    significant = set(comparison["model"][comparison["differs"].astype(bool)])
    is_best = np.isclose(means, means.iloc[0], rtol=0, atol=5e-5)
    cells = {
        model: Number(mean, is_best=bool(best), is_starred=model in significant)
        for (model, mean), best in zip(means.items(), is_best, strict=True)
    }
    return list(map(cells.get, models))
