"""Is a difference between two models real?"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import check_choice, check_share
from recsys_dpmcpm.errors import InputError

BLOCK_SUFFIX = "_by_block"
N_BLOCKS = 20

_LOWER_IS_BETTER = ("rmse", "mae", "log_loss", "brier", "calibration_error", "correlation_gap")
_FEWEST_DEGREES = 3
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


def blocked_interval(differences: Array, level: float = 0.95) -> Interval:
    """From a difference for each split and each block of users, (n_splits, n_blocks).

    The blocks are the same in every split, so their means vary as samples of users would. To that
    is added what varies from split to split for all blocks alike, such as a model's own noise. Two
    or three splits say little of that part, so it counts only if an F test at 10% shows it,
    and Satterthwaite's degrees of freedom have a floor.
    """
    (n_splits, n_blocks), mean = differences.shape, float(differences.mean())
    if n_blocks < 2 or not np.isfinite(differences).all():
        return Interval(mean, np.nan, np.nan)
    by_split, by_block = differences.mean(axis=1), differences.mean(axis=0)
    variance = of_users = by_block.var(ddof=1) / n_blocks
    degrees = n_blocks - 1.0
    if n_splits > 1:
        spare = (n_splits - 1) * (n_blocks - 1)
        noise = ((differences - by_split[:, None] - by_block + mean) ** 2).sum() / spare / n_blocks
        if by_split.var(ddof=1) > stats.f.ppf(0.9, n_splits - 1, spare) * noise + 1e-30:
            of_splits = (by_split.var(ddof=1) - noise) / n_splits
            variance += of_splits
            degrees = variance**2 / (of_users**2 / degrees + of_splits**2 / (n_splits - 1))
            degrees = float(np.clip(degrees, min(_FEWEST_DEGREES, n_blocks - 1), n_blocks - 1))
    margin = float(stats.t.ppf((1 + level) / 2, degrees) * np.sqrt(variance))
    return Interval(mean, mean - margin, mean + margin)


def lower_is_better(metric: str) -> bool:
    return metric in _LOWER_IS_BETTER or metric.endswith("_seconds")


def compare(
    results: pd.DataFrame,
    baseline: str,
    metric: str = "rmse",
    *,
    rule: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each model minus `baseline` on the same splits, with simultaneous intervals.

    An interval is for the mean difference among users like these, with training sets like these.
    All the rows' intervals hold together with probability `level` (Bonferroni), and `differs` says
    whether one excludes 0. `wins` is how many of the `splits` the model did better in. `rule` picks
    among a metric's rules; by default, not "draw".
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
        blocks = _by_model(rows, metric + BLOCK_SUFFIX, ["repeat", "group"])
        for model in values.columns.drop(baseline):
            gaps = (values[model] - values[baseline]).dropna()
            interval = partial(paired_interval, gaps.to_numpy(), _overlap(rows))
            if {model, baseline} <= set(blocks):
                table = (blocks[model] - blocks[baseline]).dropna().unstack().dropna(axis=1)
                if table.shape[1] > 1:
                    interval = partial(blocked_interval, table.to_numpy())
            found += [([*setting, model], gaps, interval)] if len(gaps) else []
    if not (chosen[chosen["model"] == baseline]["metric"] == metric).any():
        raise InputError(f"The baseline {baseline} has no {metric}.")
    lines = []
    for labels, gaps, interval in found:
        centre, low, high = interval(1 - (1 - level) / len(found))
        low, high = low + gaps.mean() - centre, high + gaps.mean() - centre
        wins = int((gaps < 0 if lower_is_better(metric) else gaps > 0).sum())
        lines.append([*labels, gaps.mean(), low, high, bool(low > 0 or high < 0), wins, len(gaps)])
    columns = [*_SETTING, "model", "difference", "low", "high", "differs", "wins", "splits"]
    return pd.DataFrame(lines, columns=columns)


def user_blocks(n_users: int) -> Array:
    """Each user's block, which is the same for every split and model."""
    return np.random.default_rng(0).permutation(n_users) % N_BLOCKS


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
