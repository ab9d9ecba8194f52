"""Is a difference between two models real?"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import check_choice, check_share
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.intervals import Spread, holm, spread_of_blocks, spread_of_splits

BLOCK_SUFFIX = "_by_block"
SEED_SUFFIX = "_seed_variance"
SPLIT_ID = "split_id"
TARGETS_ID = "targets_id"

_LOWER_IS_BETTER = ("rmse", "mae", "log_loss", "brier", "calibration_error", "correlation_gap")
_FEWEST_BLOCKS = 0.7  # as a share of them all
_SETTING = ["study", "dataset", "plan", "mechanism", "fraction"]
_COLUMNS = [*_SETTING, "model", "difference", "low", "high", "differs", "wins", "splits", "p_value"]


def lower_is_better(metric: str) -> bool:
    return metric in _LOWER_IS_BETTER or metric.endswith("_seconds")


def contents_id(*parts: Ratings) -> int:
    """A number for these ratings, whatever their order. It has 48 bits, which a float holds."""
    hashed = pd.util.hash_array
    sums = np.zeros(len(parts), np.uint64)
    for place, part in enumerate(parts):
        users, items = (
            hashed(ids.astype(str).to_numpy(object)) for ids in (part.users, part.items)
        )
        pairs = hashed(users)[part.user_codes] ^ items[part.item_codes]
        sums[place] = hashed(pairs + hashed(part.levels)[part.level_codes]).sum()
    return int(hashed(sums + np.arange(len(parts), dtype=np.uint64)).sum()) >> 16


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
    is_wanted = results["rule"] == rule if rule else results["rule"] != "draw"
    chosen = results[is_wanted | (results["rule"] == "none")]
    _check_settings(chosen[chosen["metric"] == metric], baseline, metric)
    lines = [
        [*setting, *line]
        for setting, rows in chosen.groupby(_SETTING, sort=False, dropna=False)
        for line in _against(rows, baseline, metric, level)
    ]
    found = pd.DataFrame(lines, columns=_COLUMNS)
    return found.assign(p_adjusted=holm(found["p_value"].to_numpy(float)))


def _against(rows: pd.DataFrame, baseline: str, metric: str, level: float) -> Iterator[list[Any]]:
    values = _by_model(rows, metric, ["repeat"])
    if baseline not in values:
        return
    for model in values.columns.drop(baseline):
        gaps = (values[model] - values[baseline]).dropna()
        if not len(gaps):
            continue
        pair = rows[rows["model"].isin([model, baseline])]
        _check_splits(pair[pair["repeat"].isin(gaps.index)], model, baseline, metric)
        spread = _spread(pair, gaps, model, baseline, metric)
        gap = gaps.mean()
        margin = spread.margin(level)
        wins = int((gaps < 0 if lower_is_better(metric) else gaps > 0).sum())
        interval = [gap, gap - margin, gap + margin, bool(abs(gap) > margin)]
        yield [model, *interval, wins, len(gaps), spread.p_value(gap)]


def _spread(pair: pd.DataFrame, gaps: pd.Series, model: str, baseline: str, metric: str) -> Spread:
    blocks = _by_model(pair, metric + BLOCK_SUFFIX, ["repeat", "group"])
    if {model, baseline} <= set(blocks):
        uneven = (blocks[model] - blocks[baseline]).dropna().unstack()
        table = uneven.dropna(axis=1)
        # Short windows have few users. The few blocks that are in them all would be no sample.
        if table.shape[1] > max(1, _FEWEST_BLOCKS * uneven.shape[1]):
            of_seeds = _by_model(pair, metric + SEED_SUFFIX, ["repeat"]).mean().sum()
            return spread_of_blocks(table.to_numpy(), float(of_seeds))
    return spread_of_splits(gaps.to_numpy(), _overlap(pair))


def _check_settings(rows: pd.DataFrame, baseline: str, metric: str) -> None:
    """A model of the baseline's study must have met it on some data."""
    settings = rows[[*_SETTING, "model"]].astype(str).drop_duplicates()
    own = settings[settings["model"] == baseline][_SETTING]
    if not len(own):
        raise InputError(f"The baseline {baseline} has no {metric}.")
    paired = settings.merge(own)["model"]
    apart = settings[settings["study"].isin(own["study"]) & ~settings["model"].isin(paired)]
    if len(apart):
        ours = own.iloc[0]
        theirs = apart.iloc[0]
        name = next(name for name in _SETTING if str(ours[name]) != str(theirs[name]))
        raise InputError(
            f"{theirs['model']} and {baseline} were scored on different splits or data: the {name} "
            f"is {theirs[name]} for one and {ours[name]} for the other. Run them in one benchmark."
        )


def _check_splits(pair: pd.DataFrame, model: str, baseline: str, metric: str) -> None:
    """Folders of earlier formats have no ids, so there the parts' sizes must do."""
    marks = [SPLIT_ID, "n_train", "n_test", "n_test" + BLOCK_SUFFIX]
    marks += [TARGETS_ID] if "@" in metric else []
    for mark in marks:
        found = _by_model(pair, mark, ["repeat", "group"])
        is_lopsided = found.shape[1] == 1 and mark == SPLIT_ID
        if is_lopsided or (found.shape[1] == 2 and not found[model].equals(found[baseline])):
            what = "relevant items" if mark == TARGETS_ID else "splits or data"
            raise InputError(
                f"{model} and {baseline} were scored on different {what}, so their scores cannot "
                "be paired. Run them in one benchmark, or with the same data, settings and seed."
            )


def _by_model(rows: pd.DataFrame, metric: str, index: Sequence[str]) -> pd.DataFrame:
    rows = rows[rows["metric"] == metric].drop_duplicates([*index, "model", "value"])
    if (is_twice := rows.duplicated([*index, "model"])).any():
        raise InputError(
            f"{rows['model'][is_twice].iloc[0]} has two values of {metric} for one split, as if "
            "from different splits or data. Keep one run of it, or give each its own label."
        )
    return rows.pivot(index=index, columns="model", values="value")[rows["model"].unique()]


def _overlap(rows: pd.DataFrame) -> float:
    sizes = rows[rows["metric"].isin(["n_train", "n_test"])].groupby("metric")["value"].mean()
    if len(sizes) == 2:
        return float(sizes["n_test"] / sizes["n_train"])
    fraction = rows["fraction"].iloc[0]
    is_fresh = rows["study"].iloc[0] == "simulations"  # every repeat has its own data
    return 0.0 if is_fresh or pd.isna(fraction) else float(fraction / (1 - fraction))
