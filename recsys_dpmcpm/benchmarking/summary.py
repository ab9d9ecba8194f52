"""Summaries of a benchmark's results: mean and pooled scores, and which model is best."""

import numpy as np
import pandas as pd

from recsys_dpmcpm.evaluation.comparison import SEED_SUFFIX, compare, lower_is_better
from recsys_dpmcpm.plots.tables import format_header
from recsys_dpmcpm.running.tasks import select_rows


def headline_metrics(results: pd.DataFrame) -> list[str]:
    """Return the names of RMSE and of NDCG at the shortest length, where the results have them."""
    metrics = [
        m for m in select_rows(results, group="")["metric"].unique() if not m.endswith(SEED_SUFFIX)
    ]
    return [m for m in metrics if m == "rmse"] + [m for m in metrics if m.startswith("ndcg@")][:1]


def mean_scores(results: pd.DataFrame, metric: str) -> pd.Series:
    """Average each model's scores over the splits, best first. Omit any that failed on a split."""
    scores = select_rows(results, metric=metric, group="").groupby("model", sort=False)["value"]
    means = scores.mean()[scores.count() == scores.count().max()]
    return means.sort_values(ascending=lower_is_better(metric), kind="stable")


def pooled_scores(results: pd.DataFrame, metric: str) -> pd.Series:
    """Score each model as if the test ratings or lists of all splits were one set, best first."""

    def by_split(name: str) -> pd.DataFrame:
        table = select_rows(results, metric=name, group="").pivot(
            index="repeat", columns="model", values="value"
        )
        return table[mean_scores(results, metric).index]

    power = 2 if metric == "rmse" else 1
    sizes = by_split("n_users" if "@" in metric else "n_test")
    pooled = ((by_split(metric) ** power * sizes).sum() / sizes.sum()) ** (1 / power)
    return pooled.sort_values(ascending=lower_is_better(metric), kind="stable")


def describe_winner(results: pd.DataFrame, metric: str) -> str:
    """Name the best model, its lead over the second, and whether that lead is significant."""
    means, name = mean_scores(results, metric), format_header(metric)
    best = str(means.index[0])
    if len(means) == 1:
        return f"{best} has an {name} of {means[best]:.4f}, and no other model has one."
    runner_up = str(means.index[1])
    comparison = compare(results[results["model"].isin([best, runner_up])], runner_up, metric).iloc[
        0
    ]
    lead = abs(comparison["difference"])
    text = (
        f"By {name}, {best} is best at {means[best]:.4f}, which is {lead:.4f} ahead of {runner_up}."
    )
    if not lead:
        return f"By {name}, {best} and {runner_up} are best, and level at {means[best]:.4f}."
    if np.isnan(comparison["low"]):
        return f"{text} There is too little data to say whether that is chance."
    margin = comparison["high"] - comparison["difference"]
    interval = f"its 95% interval is {lead - margin:.4f} to {lead + margin:.4f}"
    return (
        f"{text} That lead {'is clear' if comparison['differs'] else 'may be chance'}: {interval}."
    )
