"""Is a difference between two models real?"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_share
from recsys_dpmcpm.errors import InputError

BLOCK_SUFFIX = "_by_block"

_SETTING = ["study", "dataset", "plan", "mechanism", "fraction"]


class Interval(NamedTuple):
    difference: float
    low: float
    high: float


def paired_interval(differences: Array, overlap: float, level: float = 0.95) -> Interval:
    """Student's interval with the variance times 1/n + `overlap`, the test size over the training
    size, as Nadeau and Bengio (2003) correct for splits that share their ratings."""
    n, mean = len(differences), float(np.mean(differences))
    if n < 2 or not np.isfinite(differences).all():
        return Interval(mean, np.nan, np.nan)
    error = np.sqrt(np.var(differences, ddof=1) * (1 / n + overlap))
    margin = float(stats.t.ppf((1 + level) / 2, n - 1) * error)
    return Interval(mean, mean - margin, mean + margin)


def compare(
    results: pd.DataFrame,
    baseline: str,
    metric: str = "rmse",
    *,
    rule: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each model minus `baseline` on the same splits, with simultaneous intervals.

    All the rows' intervals hold together with probability `level` (Bonferroni), and `differs` says
    whether one excludes 0. A single split is compared over blocks of its users instead, which
    speaks for that training set only. `rule` picks among a metric's rules; by default, not "draw".
    """
    check_share("level", level)
    check_choice("The metric", metric, sorted(set(results["metric"])))
    check_choice("The baseline", baseline, sorted(set(results["model"])))
    chosen = results[results["rule"] == rule if rule else results["rule"] != "draw"]
    found = []
    for setting, rows in chosen.groupby(_SETTING, sort=False, dropna=False):
        values = _by_model(rows, metric, ["repeat"])
        if baseline not in values:
            continue
        paired, overlap = values, _overlap(rows)
        if len(values) == 1 and (rows["metric"] == metric + BLOCK_SUFFIX).any():
            paired, overlap = _by_model(rows, metric + BLOCK_SUFFIX, ["group"]), 0.0
        for model in values.columns.drop(baseline):
            differences = (paired[model] - paired[baseline]).dropna().to_numpy()
            mean = (values[model] - values[baseline]).mean()
            found.append(([*setting, model], mean, differences, overlap))
    if not (chosen[chosen["model"] == baseline]["metric"] == metric).any():
        raise InputError(f"The baseline {baseline} has no {metric}.")
    table = []
    for labels, mean, differences, overlap in found:
        if len(differences):
            centre, low, high = paired_interval(differences, overlap, 1 - (1 - level) / len(found))
            low, high = low + mean - centre, high + mean - centre
            table.append([*labels, mean, low, high, bool(low > 0 or high < 0)])
    return pd.DataFrame(table, columns=[*_SETTING, "model", "difference", "low", "high", "differs"])


def _by_model(rows: pd.DataFrame, metric: str, index: Sequence[str]) -> pd.DataFrame:
    rows = rows[rows["metric"] == metric]
    return rows.pivot(index=index, columns="model", values="value")[rows["model"].unique()]


def _overlap(rows: pd.DataFrame) -> float:
    sizes = rows[rows["metric"].isin(["n_train", "n_test"])].groupby("metric")["value"].mean()
    if len(sizes) == 2:
        return float(sizes["n_test"] / sizes["n_train"])
    fraction = rows["fraction"].iloc[0]
    is_fresh = rows["study"].iloc[0] == "simulations"  # every repeat has its own data
    return 0.0 if is_fresh or pd.isna(fraction) else float(fraction / (1 - fraction))
