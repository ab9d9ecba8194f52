"""Who won a benchmark, and by how much."""

import numpy as np
import pandas as pd

from recsys_dpmcpm.evaluation.comparison import SEED_SUFFIX, compare, lower_is_better
from recsys_dpmcpm.plots.tables import readable
from recsys_dpmcpm.running.cells import pick


def headline_metrics(results: pd.DataFrame) -> list[str]:
    """RMSE, and NDCG at the shortest length, where the results have them."""
    found = [m for m in pick(results, group="")["metric"].unique() if not m.endswith(SEED_SUFFIX)]
    return [m for m in found if m == "rmse"] + [m for m in found if m.startswith("ndcg@")][:1]


def mean_scores(results: pd.DataFrame, metric: str) -> pd.Series:
    """Over the splits, best first. A model that failed on some split is left out."""
    scores = pick(results, metric=metric, group="").groupby("model", sort=False)["value"]
    means = scores.mean()[scores.count() == scores.count().max()]
    return means.sort_values(ascending=lower_is_better(metric), kind="stable")


def pooled_scores(results: pd.DataFrame, metric: str) -> pd.Series:
    """As if all the splits' test ratings, or all their users' lists, were one test. Best first."""

    def by_split(name: str) -> pd.DataFrame:
        table = pick(results, metric=name, group="").pivot(
            index="repeat", columns="model", values="value"
        )
        return table[mean_scores(results, metric).index]

    power = 2 if metric == "rmse" else 1
    sizes = by_split("n_users" if "@" in metric else "n_test")
    pooled = ((by_split(metric) ** power * sizes).sum() / sizes.sum()) ** (1 / power)
    return pooled.sort_values(ascending=lower_is_better(metric), kind="stable")


def verdict(results: pd.DataFrame, metric: str) -> str:
    means, name = mean_scores(results, metric), readable(metric)
    best = str(means.index[0])
    if len(means) == 1:
        return f"{best} has an {name} of {means[best]:.4f}, and no other model has one."
    second = str(means.index[1])
    gap = compare(results[results["model"].isin([best, second])], second, metric).iloc[0]
    lead = abs(gap["difference"])
    text = f"By {name}, {best} is best at {means[best]:.4f}, which is {lead:.4f} ahead of {second}."
    if not lead:
        return f"By {name}, {best} and {second} are best, and level at {means[best]:.4f}."
    if np.isnan(gap["low"]):
        return f"{text} There is too little data to say whether that is chance."
    margin = gap["high"] - gap["difference"]
    interval = f"its 95% interval is {lead - margin:.4f} to {lead + margin:.4f}"
    return f"{text} That lead {'is clear' if gap['differs'] else 'may be chance'}: {interval}."
