"""The report on several data sets: one leaderboard of them all, and each one's protocol."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from recsys_dpmcpm.benchmarking.protocol import marks_of, protocol
from recsys_dpmcpm.benchmarking.single_dataset import Benchmark
from recsys_dpmcpm.benchmarking.verdict import headline_metrics, mean_scores
from recsys_dpmcpm.evaluation.comparison import compare, lower_is_better
from recsys_dpmcpm.plots.report import Section
from recsys_dpmcpm.plots.tables import Number, Table, readable


def joint_sections(
    scored: Mapping[str, pd.DataFrame], runs: Mapping[str, Benchmark]
) -> list[Section]:
    protocols = [
        replace(protocol(results, runs[name].data, runs[name].field), title=f"Protocol for {name}")
        for name, results in scored.items()
    ]
    return [_leaderboard(scored, runs), *protocols]


def _leaderboard(scored: Mapping[str, pd.DataFrame], runs: Mapping[str, Benchmark]) -> Section:
    models = list(dict.fromkeys(label for run in runs.values() for label in run.field))
    table, verdicts = pd.DataFrame({"model": models}), []
    baselines: dict[str, set[str]] = {}  # of each metric's columns that compare models
    for family in ("rmse", "ndcg"):
        means = {}
        for name, results in scored.items():
            for metric in (each for each in headline_metrics(results) if each.startswith(family)):
                means[name] = mean_scores(results, metric)
                # A ranker has no RMSE, so another model may have to stand in as the baseline.
                choices = [runs[name].experiment.baseline, *runs[name].field]
                baseline = next(str(each) for each in choices if each in means[name])
                table[f"{metric} {name}"] = _column(results, metric, baseline, models)
                if len(means[name]) > 1:
                    baselines.setdefault(family, set()).add(baseline)
        ranks = mean_ranks(pd.DataFrame(means), lower_is_better(family))
        if len(ranks):
            verdicts.append(_verdict(family, ranks, list(means)))
        if len(ranks) and len(means) > 1:
            cells = {
                model: Number(rank, 2, is_best=rank == ranks.min()) for model, rank in ranks.items()
            }
            table[f"{family} mean rank"] = list(map(cells.get, models))
    about_ranks = (
        "The ranks are among the models that have a score on every data set, and 1 is the best. "
        "Each data set has its own report, in the folder of its name."
    )
    board = Table("leaderboard", _caption(baselines), table).marked(_marks(scored, runs))
    return Section("Leaderboard", [*verdicts, about_ranks], [board])


def _verdict(family: str, ranks: pd.Series, data_sets: Sequence[str]) -> str:
    best = ", ".join(ranks.index[ranks == ranks.min()])
    if len(data_sets) == 1:
        return f"By {readable(family)}, which only {data_sets[0]} has, the best is {best}."
    return (
        f"By {readable(family)} the best mean rank over {len(data_sets)} data sets is "
        f"{ranks.min():.2f}, of {best}."
    )


def _caption(baselines: Mapping[str, set[str]]) -> str:
    names = {
        family: min(own) if len(own) == 1 else "each data set's baseline"
        for family, own in baselines.items()
    }
    caption = "Means over each data set's splits"
    if not names:
        return caption
    against = min(names.values())
    if len(set(names.values())) > 1:
        against = " and from ".join(f"{names[family]} in {readable(family)}" for family in names)
    return f"{caption}. A star marks a clear difference from {against}"


def _marks(
    scored: Mapping[str, pd.DataFrame], runs: Mapping[str, Benchmark]
) -> dict[str, list[str]]:
    """A remark that holds for only some of a model's data sets names them."""
    holds_on: dict[tuple[str, str], list[str]] = {}
    for name, results in scored.items():
        for text, labels in marks_of(results, runs[name].field).items():
            for label in labels:
                holds_on.setdefault((text, label), []).append(name)
    marks: dict[str, list[str]] = {}
    for (text, label), names in holds_on.items():
        is_everywhere = names == [name for name in scored if label in runs[name].field]
        remark = text if is_everywhere else f"{text} on {' and '.join(names)}"
        marks.setdefault(remark, []).append(label)
    return marks


def mean_ranks(means: pd.DataFrame, lower_wins: bool) -> pd.Series:
    """From models x data sets. Tied models share their places."""
    return means.dropna().rank(ascending=lower_wins).mean(axis="columns")


def _column(
    results: pd.DataFrame, metric: str, baseline: str, models: Sequence[str]
) -> list[Number | None]:
    means = mean_scores(results, metric)
    gaps = compare(results, baseline, metric)
    clear = set(gaps["model"][gaps["differs"].astype(bool)])
    is_best = np.isclose(means, means.iloc[0], rtol=0, atol=5e-5)
    cells = {
        model: Number(mean, is_best=bool(best), is_starred=model in clear)
        for (model, mean), best in zip(means.items(), is_best, strict=True)
    }
    return list(map(cells.get, models))
