"""A benchmark's report, drawn from its tidy table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import pandas as pd

from recsys_dpmcpm.benchmarking.experiment import Experiment
from recsys_dpmcpm.benchmarking.model_specs import Entrant
from recsys_dpmcpm.benchmarking.protocol import marks_of, mean_count
from recsys_dpmcpm.benchmarking.scoring import (
    ACTIVITY,
    HISTORY,
    HISTORY_SUFFIX,
    REPEATS,
    REPEATS_SUFFIX,
)
from recsys_dpmcpm.benchmarking.verdict import headline_metrics, mean_scores, pooled_scores, verdict
from recsys_dpmcpm.evaluation.comparison import SEED_SUFFIX, compare, lower_is_better
from recsys_dpmcpm.evaluation.intervals import N_BLOCKS
from recsys_dpmcpm.plots.curves import plot_against_time, plot_calibration, plot_differences
from recsys_dpmcpm.plots.report import Picture, Section
from recsys_dpmcpm.plots.tables import Number, Table, difference, mean_and_sd, readable
from recsys_dpmcpm.running.cells import pick

_TABLES = (
    "leaderboard",
    "more-metrics",
    "top-n",
    "differences",
    "p-values",
    "wins",
    "warm-and-cold",
    "repeats-and-new",
    "windows",
    "by-activity",
    "tuned",
)
_PICTURES = ["differences", "calibration"]
_PICTURES += [f"{metric}-against-time" for metric in ("rmse", "accuracy", "ndcg")]
FILES = [f"tables/{name}.{kind}" for name in _TABLES for kind in ("csv", "md", "tex")]
FILES += [f"{name}.{kind}" for name in _PICTURES for kind in ("png", "pdf")]

_MARKED = ("leaderboard", "top-n", "differences", "repeats-and-new", "warm-and-cold", "windows")
_HEADLINE = ("rmse", "mae", "accuracy", "log_loss")
_MORE = ("fcp", "brier", "calibration_error", "rank_seconds", "tune_seconds")
_LISTS = {
    "own": "by the model's own scores or lists",
    "rating": "by predicted rating alone",
    "liking": "by (would rate) x (would like), where would-rate is our separate model of which "
    "items get rated",
}
_INTERVALS = (
    "Each 95% interval is for the mean difference among users like these, with training sets like "
    f"these. It comes from the variation between {N_BLOCKS} blocks of users, between the "
    "splits, and between the seeds of a random model that was refitted; * marks one that excludes "
    "0. Each interval is for its own pair. Among many pairs, some get a * by chance, and the "
    "adjusted p-values allow for that."
)


def _order(results: pd.DataFrame) -> pd.Index:
    """The models, best first."""
    means = pick(results, group="").pivot_table("value", "model", "metric", sort=False)
    keys = [name for name in means if name == "rmse" or name.startswith("ndcg")]
    return means.sort_values(keys, ascending=[name == "rmse" for name in keys], kind="stable").index


def _with_best(cells: list[Number | None], metric: str) -> list[Number | None]:
    shown = [round(cell.value, cell.digits) for cell in cells if cell]
    best = (min if lower_is_better(metric) else max)(shown)
    return [
        cell and replace(cell, is_best=round(cell.value, cell.digits) == best) for cell in cells
    ]


def _scores(results: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    table = pd.DataFrame({"model": _order(results)})
    for metric in metrics:
        if len(rows := pick(results, metric=metric)):
            values = [pick(rows, model=model)["value"] for model in table["model"]]
            if metric.endswith("_seconds"):
                table[metric] = [Number(each.mean(), 2) if len(each) else None for each in values]
            else:
                table[metric] = _with_best([mean_and_sd(each) for each in values], metric)
    return table


def sections(
    results: pd.DataFrame, experiment: Experiment, field: Mapping[str, Entrant]
) -> list[Section]:
    name = results["dataset"].iloc[0]
    found = [m for m in pick(results, group="")["metric"].unique() if not m.endswith(SEED_SUFFIX)]
    ndcg = [metric for metric in found if metric.startswith("ndcg")]
    baseline = experiment.baseline or results["model"].iloc[0]
    compared = {
        metric: compare(results, baseline, metric)
        for metric in ("rmse", "accuracy", "log_loss", *ndcg)
        if len(pick(results, model=baseline, metric=metric))
    }
    compared = {metric: table for metric, table in compared.items() if len(table)}
    glance = Section("Who won", [verdict(results, metric) for metric in headline_metrics(results)])
    if compared:
        title = f"{name}: each model against {baseline}, with 95% intervals"
        caption = f"A model whose bar does not cross zero clearly differs from {baseline}."
        glance.pictures.append(
            Picture("differences", caption, plot_differences(compared, baseline, title))
        )
    costs = Section("Scores against time")
    timed = results[results["model"].isin(pick(results, metric="fit_seconds")["model"])]
    for metric in (m for m in ("rmse", "accuracy", *ndcg[:1]) if len(pick(timed, metric=m))):
        title = f"{name}: {metric} against time"
        file = f"{metric.partition('@')[0]}-against-time"
        caption = (
            f"The best models are at the {'lower' if lower_is_better(metric) else 'upper'} left."
        )
        costs.pictures.append(Picture(file, caption, plot_against_time(timed, metric, title)))
    parts = [
        glance,
        _board(results, ndcg),
        _differences(compared, f"{name}: each model against {baseline}, on the same splits"),
        _top_n(results, [metric for metric in found if "@" in metric], field),
        _repeats_and_new(results, ndcg),
        _windows(results) if experiment.split == "rolling" else None,
        _warm_and_cold(results, ndcg),
        costs if costs.pictures else None,
        _calibration(results) if "log_loss" in found else None,
        _by_activity(results),
        _tuned(results, experiment.tune, field),
    ]
    marks = marks_of(results, field)
    for part in filter(None, parts):
        part.tables = [each.marked(marks) if each.name in _MARKED else each for each in part.tables]
    return [part for part in parts if part]


def _board(results: pd.DataFrame, ndcg: list[str]) -> Section:
    first = results.iloc[0]
    n_splits = results["repeat"].nunique()
    board = Section("Leaderboard")
    over = f"Means (and standard deviations) over the {n_splits} splits. " if n_splits > 1 else ""
    board.paragraphs.append(
        f"{over}A dash marks what a model cannot give. Times are on one core, without compilation "
        "or tuning."
    )
    done = results.groupby("model")["repeat"].nunique()
    if (done < n_splits).any():
        partial = ", ".join(done.index[done < n_splits])
        board.paragraphs.append(f"Not comparable, as some of their splits failed: {partial}.")
    headline = _scores(results, [*_HEADLINE, *ndcg, "fit_seconds", "predict_seconds"])
    board.tables = [
        Table("leaderboard", f"{first['dataset']}: leaderboard", headline),
        Table("more-metrics", f"{first['dataset']}: more metrics", _scores(results, _MORE)),
    ]
    return board


def _p_value(value: float) -> Number | None:
    """Rounded up, so that none reads as 0."""
    return None if math.isnan(value) else Number(math.ceil(value * 1e4) / 1e4)


def _differences(compared: dict[str, pd.DataFrame], caption: str) -> Section | None:
    if not compared:
        return None
    gaps = {
        name: {row.model: difference(row) for row in found.itertuples()}
        for name, found in compared.items()
    }
    wins = {
        name: found.set_index("model")["wins"].astype("Int64") for name, found in compared.items()
    }
    p_values = {
        name: {row.model: _p_value(row.p_adjusted) for row in found.itertuples()}
        for name, found in compared.items()
    }
    splits = pd.concat(compared.values()).groupby("model", sort=False)["splits"].max()
    tables = [
        Table("differences", caption, pd.DataFrame(gaps).rename_axis("model").reset_index()),
        Table(
            "p-values",
            f"{caption}: p-values, adjusted by Holm's method for the models of each column",
            pd.DataFrame(p_values).rename_axis("model").reset_index(),
        ),
        Table(
            "wins",
            f"{caption}: the splits won",
            pd.DataFrame(wins, splits.index).assign(splits=splits).reset_index(),
        ),
    ]
    return Section("Is the difference real?", [_INTERVALS], tables)


def _top_n(
    results: pd.DataFrame, metrics: list[str], field: Mapping[str, Entrant]
) -> Section | None:
    if not metrics:
        return None
    ways = [
        f"Ranked {words}: {', '.join(labels)}."
        for way, words in _LISTS.items()
        if (
            labels := [
                label
                for label in field
                if field[label].rules.rank_by == way and field[label].rules.lengths
            ]
        )
    ]
    aimed = pick(results, metric="aimed").drop_duplicates("model")
    ways += [f"{row.model} aimed at: {row.group}." for row in aimed.itertuples()]
    metrics.sort(key=lambda metric: metric.startswith("coverage"))
    table = Table("top-n", f"{results['dataset'].iloc[0]}: top-N lists", _scores(results, metrics))
    return Section("Lists", [" ".join(ways)], [table])


def _by_group(
    results: pd.DataFrame, metrics: list[str], suffix: str, groups: Sequence[str]
) -> pd.DataFrame:
    table = pd.DataFrame({"model": _order(results)})
    for metric, group in product(metrics, groups):
        if len(rows := pick(results, metric=metric + suffix, group=group)):
            cells = [mean_and_sd(pick(rows, model=model)["value"]) for model in table["model"]]
            table[f"{metric} {group}"] = _with_best(cells, metric)
    return table


def _repeats_and_new(results: pd.DataFrame, ndcg: list[str]) -> Section | None:
    n_repeats, n_new = (mean_count(results, "n_test" + REPEATS_SUFFIX, group) for group in REPEATS)
    if not n_repeats:
        return None
    text = (
        f"Of the relevant pairs in a split, {n_repeats:,.0f} repeat an item that the user had, and "
        f"{n_new:,.0f} are new to the user. Each column scores the same lists by one kind alone, "
        "for the users who have such a pair."
    )
    metrics = [*ndcg, *(metric.replace("ndcg", "recall") for metric in ndcg)]
    table = _by_group(results, metrics, REPEATS_SUFFIX, REPEATS)
    caption = f"{results['dataset'].iloc[0]}: repeats and new items apart"
    return Section("Repeats and new items", [text], [Table("repeats-and-new", caption, table)])


def _windows(results: pd.DataFrame) -> Section:
    sizes = pick(results, metric="n_test").groupby("repeat")["value"].first()
    paragraphs = [
        f"The windows hold from {sizes.min():,.0f} to {sizes.max():,.0f} test pairs, and are "
        "numbered from the oldest. The leaderboard has the mean of their scores. A pooled score "
        "counts every test rating, or every list, alike, so the busy windows weigh more."
    ]
    table = pd.DataFrame({"model": _order(results)})
    for metric in headline_metrics(results):
        rows = pick(results, metric=metric, group="")
        columns = {
            f"window {n}": own.set_index("model")["value"] for n, own in rows.groupby("repeat")
        }
        columns |= {"mean": mean_scores(results, metric), "pooled": pooled_scores(results, metric)}
        for name, scores in columns.items():
            cells = [Number(scores[model]) if model in scores else None for model in table["model"]]
            table[f"{metric} {name}"] = _with_best(cells, metric)
        winners = columns["mean"].index[0], columns["pooled"].index[0]
        if winners[0] != winners[1]:
            paragraphs.append(
                f"That changes the winner by {readable(metric)}: {winners[0]} has the best mean, "
                f"and {winners[1]} the best pooled score."
            )
    caption = f"{results['dataset'].iloc[0]}: window by window"
    return Section("Windows", paragraphs, [Table("windows", caption, table)])


def _warm_and_cold(results: pd.DataFrame, ndcg: list[str]) -> Section | None:
    if not len(pick(results, group="cold")):
        return None
    table = _by_group(results, ["rmse", *ndcg], HISTORY_SUFFIX, HISTORY[::-1])
    text = "A warm user has a history in the training part, and a cold one has none."
    for count, what in (("n_test", "test ratings"), ("n_users", "users whose lists are scored")):
        cold, warm = (mean_count(results, count + HISTORY_SUFFIX, group) for group in HISTORY)
        if cold + warm:
            text += f" Of the {cold + warm:,.0f} {what} in a split, {cold:,.0f} are cold."
    caption = f"{results['dataset'].iloc[0]}: warm and cold users apart"
    return Section("Warm and cold users", [text], [Table("warm-and-cold", caption, table)])


def _calibration(results: pd.DataFrame) -> Section:
    title = f"{results['dataset'].iloc[0]}: calibration, level by level"
    caption = "On the diagonal, a rating comes true as often as the model says that it will."
    return Section(
        "Calibration", pictures=[Picture("calibration", caption, plot_calibration(results, title))]
    )


def _by_activity(results: pd.DataFrame) -> Section | None:
    errors, counts = (
        pick(results, metric=f"{metric}_by_activity").set_index(["model", "group", "repeat"])[
            "value"
        ]
        for metric in ("rmse", "n_test")
    )
    if not len(errors):
        return None
    totals = counts.groupby(["model", "group"]).sum()
    pooled = (((errors**2 * counts).groupby(["model", "group"]).sum() / totals) ** 0.5).unstack()
    models = [model for model in _order(results) if model in pooled.index]
    table = pooled.loc[models, [group for group in ACTIVITY if group in pooled]].map(
        Number, "ignore"
    )
    table.loc["(test ratings)"] = [Number(totals[models[0]].get(group, 0), 0) for group in table]
    caption = f"{results['dataset'].iloc[0]}: RMSE by the user's number of training ratings"
    return Section("By activity", tables=[Table("by-activity", caption, table.reset_index())])


def _tuned(results: pd.DataFrame, n_trials: int, field: Mapping[str, Entrant]) -> Section | None:
    if not n_trials:
        return None
    chosen = pick(results, metric="tuned")
    rows = []
    for run in pick(results, metric="fit_seconds").itertuples():
        values = ", ".join(pick(chosen, model=run.model, repeat=run.repeat)["group"])
        values = values or "unchanged: no trial did better"
        if search := field[run.model].search:
            rows.append([run.model, run.repeat, values, search.metric])
        else:
            rows.append([run.model, run.repeat, "not tuned: no search space", None])
    caption = (
        f"{results['dataset'].iloc[0]}: the best of {n_trials} trials, on a split of the training "
        "ratings like the test's"
    )
    table = pd.DataFrame(rows, columns=["model", "split", "parameters", "tuned for"])
    return Section("Tuning", tables=[Table("tuned", caption, table)])
