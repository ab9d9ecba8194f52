"""Paired comparisons of models on the same splits, with confidence intervals and p-values."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import check_choice, check_share
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.intervals import (
    StandardError,
    holm_adjust,
    standard_error_from_blocks,
    standard_error_from_splits,
)

BLOCK_SUFFIX = "_by_block"
SEED_SUFFIX = "_seed_variance"
SPLIT_ID = "split_id"
TARGETS_ID = "targets_id"

_LOWER_IS_BETTER = ("rmse", "mae", "log_loss", "brier", "calibration_error", "correlation_gap")
# The fraction of user blocks that must occur in every split (a heuristic).
_MIN_BLOCK_FRACTION = 0.7
_SETTING_COLUMNS = ["study", "dataset", "plan", "mechanism", "fraction"]
_COLUMNS = [
    *_SETTING_COLUMNS,
    "model",
    "difference",
    "low",
    "high",
    "differs",
    "wins",
    "splits",
    "p_value",
]


def lower_is_better(metric: str) -> bool:
    return metric in _LOWER_IS_BETTER or metric.endswith("_seconds")


def content_hash(*tables: Ratings) -> int:
    """Hash the ratings, whatever their row order, to 48 bits, which a float holds exactly."""
    hash_array = pd.util.hash_array
    sums = np.zeros(len(tables), np.uint64)
    for index, table in enumerate(tables):
        users, items = (
            hash_array(ids.astype(str).to_numpy(object)) for ids in (table.users, table.items)
        )
        pairs = hash_array(users)[table.user_codes] ^ items[table.item_codes]
        sums[index] = hash_array(pairs + hash_array(table.levels)[table.level_codes]).sum()
    return int(hash_array(sums + np.arange(len(tables), dtype=np.uint64)).sum()) >> 16


def compare(
    results: pd.DataFrame,
    baseline: str,
    metric: str = "rmse",
    *,
    rule: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each model minus `baseline` on the same splits, with a paired interval.

    An interval is for the mean difference among users like these, with training sets like these,
    and depends on those two models alone. Results from different splits or data are refused.

    Parameters
    ----------
    results : DataFrame
        What `benchmark` or `load_results` returns, or several of those joined.
    baseline : str
    metric : str
    rule : str, optional
        Picks among a metric's decision rules; by default, any but "draw".
    level : float
        The intervals' confidence.

    Returns
    -------
    DataFrame
        A row for each other model, with its `difference` between `low` and `high`, and whether
        that interval excludes 0 (`differs`). It did better in `wins` of the `splits`. `p_value` is
        for that pair alone, and `p_adjusted` allows for all the rows, by Holm's method.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> results = rd.benchmark("synthetic", ["popular", "ease"], folds=2, n_jobs=1)
    >>> rd.compare(results, "popular", "ndcg@10")["model"].tolist()
    ['ease']
    """
    check_share("level", level)
    check_choice("The metric", metric, sorted(set(results["metric"])))
    check_choice("The baseline", baseline, sorted(set(results["model"])))
    matches_rule = results["rule"] == rule if rule else results["rule"] != "draw"
    selected = results[matches_rule | (results["rule"] == "none")]
    _check_settings(selected[selected["metric"] == metric], baseline, metric)
    records = [
        [*setting, *record]
        for setting, rows in selected.groupby(_SETTING_COLUMNS, sort=False, dropna=False)
        for record in _compare_to_baseline(rows, baseline, metric, level)
    ]
    comparison = pd.DataFrame(records, columns=_COLUMNS)
    return comparison.assign(p_adjusted=holm_adjust(comparison["p_value"].to_numpy(float)))


def _compare_to_baseline(
    rows: pd.DataFrame, baseline: str, metric: str, level: float
) -> Iterator[list[Any]]:
    """Yield each other model's row of the comparison, without the columns of the setting."""
    values = _pivot_by_model(rows, metric, ["repeat"])
    if baseline not in values:
        return
    for model in values.columns.drop(baseline):
        differences = (values[model] - values[baseline]).dropna()
        if not len(differences):
            continue
        pair = rows[rows["model"].isin([model, baseline])]
        _check_splits(pair[pair["repeat"].isin(differences.index)], model, baseline, metric)
        standard_error = _standard_error(pair, differences, model, baseline, metric)
        mean = differences.mean()
        margin = standard_error.margin(level)
        is_significant = bool(abs(mean) > margin)
        wins = int((differences < 0 if lower_is_better(metric) else differences > 0).sum())
        interval = [mean - margin, mean + margin]
        yield [
            model,
            mean,
            *interval,
            is_significant,
            wins,
            len(differences),
            standard_error.p_value(mean),
        ]


def _standard_error(
    pair: pd.DataFrame, differences: pd.Series, model: str, baseline: str, metric: str
) -> StandardError:
    """Estimate the standard error of the mean paired difference.

    It comes from the blocks of users if the results have enough of them, and otherwise from the
    splits.
    """
    blocks = _pivot_by_model(pair, metric + BLOCK_SUFFIX, ["repeat", "group"])
    if {model, baseline} <= set(blocks):
        block_differences = (blocks[model] - blocks[baseline]).dropna().unstack()
        complete = block_differences.dropna(axis=1)
        # Short windows have few users, and the few blocks common to all would not be typical.
        if complete.shape[1] > max(1, _MIN_BLOCK_FRACTION * block_differences.shape[1]):
            seed_variance = _pivot_by_model(pair, metric + SEED_SUFFIX, ["repeat"]).mean().sum()
            return standard_error_from_blocks(complete.to_numpy(), float(seed_variance))
    return standard_error_from_splits(differences.to_numpy(), _test_train_ratio(pair))


def _check_settings(rows: pd.DataFrame, baseline: str, metric: str) -> None:
    """Raise if a model in the baseline's study shares no data set and split with the baseline."""
    settings = rows[[*_SETTING_COLUMNS, "model"]].astype(str).drop_duplicates()
    baseline_settings = settings[settings["model"] == baseline][_SETTING_COLUMNS]
    if not len(baseline_settings):
        raise InputError(f"The baseline {baseline} has no {metric}.")
    paired = settings.merge(baseline_settings)["model"]
    unpaired = settings[
        settings["study"].isin(baseline_settings["study"]) & ~settings["model"].isin(paired)
    ]
    if len(unpaired):
        baseline_row = baseline_settings.iloc[0]
        model_row = unpaired.iloc[0]
        name = next(
            name for name in _SETTING_COLUMNS if str(baseline_row[name]) != str(model_row[name])
        )
        raise InputError(
            f"{model_row['model']} and {baseline} were scored on different splits or data: the "
            f"{name} is {model_row[name]} for one and {baseline_row[name]} for the other. Run "
            "them in one benchmark."
        )


def _check_splits(pair: pd.DataFrame, model: str, baseline: str, metric: str) -> None:
    """Raise if the two models were scored on different splits or relevant items.

    Results without split ids are compared by the sizes of their training and test parts.
    """
    identifiers = [SPLIT_ID, "n_train", "n_test", "n_test" + BLOCK_SUFFIX]
    if "@" in metric:
        identifiers.append(TARGETS_ID)
    for identifier in identifiers:
        values = _pivot_by_model(pair, identifier, ["repeat", "group"])
        only_one_has_id = values.shape[1] == 1 and identifier == SPLIT_ID
        if only_one_has_id or (values.shape[1] == 2 and not values[model].equals(values[baseline])):
            subject = "relevant items" if identifier == TARGETS_ID else "splits or data"
            raise InputError(
                f"{model} and {baseline} were scored on different {subject}, so their scores "
                "cannot be paired. Run them in one benchmark, or with the same data, settings "
                "and seed."
            )


def _pivot_by_model(rows: pd.DataFrame, metric: str, index: Sequence[str]) -> pd.DataFrame:
    """Pivot one metric's values to a table indexed by `index`, with a column for each model."""
    rows = rows[rows["metric"] == metric].drop_duplicates([*index, "model", "value"])
    if (is_duplicate := rows.duplicated([*index, "model"])).any():
        raise InputError(
            f"{rows['model'][is_duplicate].iloc[0]} has two values of {metric} for one split, as "
            "if from different splits or data. Keep one run of it, or give each its own label."
        )
    return rows.pivot(index=index, columns="model", values="value")[rows["model"].unique()]


def _test_train_ratio(rows: pd.DataFrame) -> float:
    """Return the test size over the training size, or 0 if the splits share no data."""
    sizes = rows[rows["metric"].isin(["n_train", "n_test"])].groupby("metric")["value"].mean()
    if len(sizes) == 2:
        return float(sizes["n_test"] / sizes["n_train"])
    fraction = rows["fraction"].iloc[0]
    is_independent = rows["study"].iloc[0] == "simulations"  # every repeat has its own data
    return 0.0 if is_independent or pd.isna(fraction) else float(fraction / (1 - fraction))
