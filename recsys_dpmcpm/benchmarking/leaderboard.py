"""The tables and figures of a benchmark's report, built from its table of results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import pandas as pd

from recsys_dpmcpm.benchmarking.experiment import Experiment
from recsys_dpmcpm.benchmarking.model_specs import ModelSpec
from recsys_dpmcpm.benchmarking.protocol import mean_count, model_remarks
from recsys_dpmcpm.benchmarking.scoring import (
    ACTIVITY_BINS,
    HISTORY_GROUPS,
    HISTORY_SUFFIX,
    REPEAT_GROUPS,
    REPEATS_SUFFIX,
)
from recsys_dpmcpm.benchmarking.summary import (
    describe_winner,
    headline_metrics,
    mean_scores,
    pooled_scores,
)
from recsys_dpmcpm.evaluation.comparison import SEED_SUFFIX, compare, lower_is_better
from recsys_dpmcpm.evaluation.intervals import N_BLOCKS
from recsys_dpmcpm.plots.curves import plot_against_time, plot_calibration, plot_differences
from recsys_dpmcpm.plots.report import Picture, Section
from recsys_dpmcpm.plots.tables import (
    Number,
    Table,
    difference_with_interval,
    format_header,
    mean_and_sd,
)
from recsys_dpmcpm.running.tasks import select_rows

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
_FIGURES = ["differences", "calibration"]
_FIGURES += [f"{metric}-against-time" for metric in ("rmse", "accuracy", "ndcg")]
FILES = [f"tables/{name}.{extension}" for name in _TABLES for extension in ("csv", "md", "tex")]
FILES += [f"{name}.{extension}" for name in _FIGURES for extension in ("png", "pdf")]

_TABLES_WITH_REMARKS = (
    "leaderboard",
    "top-n",
    "differences",
    "repeats-and-new",
    "warm-and-cold",
    "windows",
)
_MAIN_METRICS = ("rmse", "mae", "accuracy", "log_loss")
_EXTRA_METRICS = ("fcp", "brier", "calibration_error", "rank_seconds", "tune_seconds")
_RANKING_DESCRIPTIONS = {
    "own": "by the model's own scores or lists",
    "rating": "by predicted rating alone",
    "liking": "by (would rate) x (would like), where would-rate is our separate model of which "
    "items get rated",
}
_INTERVAL_NOTE = (
    "Each 95% interval is for the mean difference among users like these, with training sets like "
    f"these. It comes from the variation between {N_BLOCKS} blocks of users, between the "
    "splits, and between the seeds of a random model that was refitted; * marks one that excludes "
    "0. Each interval is for its own pair. Among many pairs, some get a * by chance, and the "
    "adjusted p-values allow for that."
)


def _sort_models(results: pd.DataFrame) -> pd.Index:
    """Return the models' labels, best first."""
    means = select_rows(results, group="").pivot_table("value", "model", "metric", sort=False)
    keys = [name for name in means if name == "rmse" or name.startswith("ndcg")]
    return means.sort_values(keys, ascending=[name == "rmse" for name in keys], kind="stable").index


def _highlight_best(cells: list[Number | None], metric: str) -> list[Number | None]:
    """Mark the cells that have the best value, at the precision that is displayed."""
    rounded = [round(cell.value, cell.digits) for cell in cells if cell]
    best = (min if lower_is_better(metric) else max)(rounded)
    return [
        cell and replace(cell, is_best=round(cell.value, cell.digits) == best) for cell in cells
    ]


def _score_table(results: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    """Build a table with a row for each model and a column for each metric that has results."""
    table = pd.DataFrame({"model": _sort_models(results)})
    for metric in metrics:
        if len(rows := select_rows(results, metric=metric)):
            values = [select_rows(rows, model=model)["value"] for model in table["model"]]
            if metric.endswith("_seconds"):
                table[metric] = [
                    Number(scores.mean(), 2) if len(scores) else None for scores in values
                ]
            else:
                table[metric] = _highlight_best([mean_and_sd(scores) for scores in values], metric)
    return table


def build_sections(
    results: pd.DataFrame, experiment: Experiment, specs: Mapping[str, ModelSpec]
) -> list[Section]:
    """Build the sections of the report on one data set, leaving out those that do not apply."""
    name = results["dataset"].iloc[0]
    metrics = [
        m for m in select_rows(results, group="")["metric"].unique() if not m.endswith(SEED_SUFFIX)
    ]
    ndcg = [metric for metric in metrics if metric.startswith("ndcg")]
    baseline = experiment.baseline or results["model"].iloc[0]
    comparisons = {
        metric: compare(results, baseline, metric)
        for metric in ("rmse", "accuracy", "log_loss", *ndcg)
        if len(select_rows(results, model=baseline, metric=metric))
    }
    comparisons = {metric: table for metric, table in comparisons.items() if len(table)}
    summary = Section(
        "Who won", [describe_winner(results, metric) for metric in headline_metrics(results)]
    )
    if comparisons:
        title = f"{name}: each model against {baseline}, with 95% intervals"
        caption = f"A model whose bar does not cross zero clearly differs from {baseline}."
        summary.pictures.append(
            Picture("differences", caption, plot_differences(comparisons, baseline, title))
        )
    timing = Section("Scores against time")
    timed = results[results["model"].isin(select_rows(results, metric="fit_seconds")["model"])]
    for metric in (m for m in ("rmse", "accuracy", *ndcg[:1]) if len(select_rows(timed, metric=m))):
        title = f"{name}: {metric} against time"
        file = f"{metric.partition('@')[0]}-against-time"
        caption = (
            f"The best models are at the {'lower' if lower_is_better(metric) else 'upper'} left."
        )
        timing.pictures.append(Picture(file, caption, plot_against_time(timed, metric, title)))
    candidates = [
        summary,
        _leaderboard_section(results, ndcg),
        _differences_section(
            comparisons, f"{name}: each model against {baseline}, on the same splits"
        ),
        _top_n_section(results, [metric for metric in metrics if "@" in metric], specs),
        _repeats_section(results, ndcg),
        _windows_section(results) if experiment.split == "rolling" else None,
        _cold_start_section(results, ndcg),
        timing if timing.pictures else None,
        _calibration_section(results) if "log_loss" in metrics else None,
        _activity_section(results),
        _tuning_section(results, experiment.tune, specs),
    ]
    remarks = model_remarks(results, specs)
    present = [section for section in candidates if section]
    for section in present:
        section.tables = [
            table.with_remarks(remarks) if table.name in _TABLES_WITH_REMARKS else table
            for table in section.tables
        ]
    return present


def _leaderboard_section(results: pd.DataFrame, ndcg: list[str]) -> Section:
    first = results.iloc[0]
    n_splits = results["repeat"].nunique()
    board = Section("Leaderboard")
    preamble = (
        f"Means (and standard deviations) over the {n_splits} splits. " if n_splits > 1 else ""
    )
    board.paragraphs.append(
        f"{preamble}A dash marks what a model cannot give. Times are on one core, without "
        "compilation or tuning."
    )
    n_completed = results.groupby("model")["repeat"].nunique()
    if (n_completed < n_splits).any():
        partial = ", ".join(n_completed.index[n_completed < n_splits])
        board.paragraphs.append(f"Not comparable, as some of their splits failed: {partial}.")
    headline = _score_table(results, [*_MAIN_METRICS, *ndcg, "fit_seconds", "predict_seconds"])
    board.tables = [
        Table("leaderboard", f"{first['dataset']}: leaderboard", headline),
        Table(
            "more-metrics",
            f"{first['dataset']}: more metrics",
            _score_table(results, _EXTRA_METRICS),
        ),
    ]
    return board


def _p_value_cell(value: float) -> Number | None:
    """Round a p-value up to four digits, so that none is displayed as 0."""
    return None if math.isnan(value) else Number(math.ceil(value * 1e4) / 1e4)


def _differences_section(comparisons: dict[str, pd.DataFrame], caption: str) -> Section | None:
    """Tabulate the paired differences from the baseline, their p-values and the splits won."""
    if not comparisons:
        return None
    differences = {
        name: {row.model: difference_with_interval(row) for row in comparison.itertuples()}
        for name, comparison in comparisons.items()
    }
    wins = {
        name: comparison.set_index("model")["wins"].astype("Int64")
        for name, comparison in comparisons.items()
    }
    p_values = {
        name: {row.model: _p_value_cell(row.p_adjusted) for row in comparison.itertuples()}
        for name, comparison in comparisons.items()
    }
    splits = pd.concat(comparisons.values()).groupby("model", sort=False)["splits"].max()
    tables = [
        Table("differences", caption, pd.DataFrame(differences).rename_axis("model").reset_index()),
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
    return Section("Is the difference real?", [_INTERVAL_NOTE], tables)


def _top_n_section(
    results: pd.DataFrame, metrics: list[str], specs: Mapping[str, ModelSpec]
) -> Section | None:
    """Tabulate the top-N metrics, and say how each model's lists were ranked."""
    if not metrics:
        return None
    sentences = []
    for rank_by, description in _RANKING_DESCRIPTIONS.items():
        labels = [
            label
            for label, spec in specs.items()
            if spec.ranking_options.rank_by == rank_by and spec.ranking_options.lengths
        ]
        if labels:
            sentences.append(f"Ranked {description}: {', '.join(labels)}.")
    aims = select_rows(results, metric="aimed").drop_duplicates("model")
    sentences += [f"{row.model} aimed at: {row.group}." for row in aims.itertuples()]
    metrics.sort(key=lambda metric: metric.startswith("coverage"))
    table = Table(
        "top-n", f"{results['dataset'].iloc[0]}: top-N lists", _score_table(results, metrics)
    )
    return Section("Lists", [" ".join(sentences)], [table])


def _group_table(
    results: pd.DataFrame, metrics: list[str], suffix: str, groups: Sequence[str]
) -> pd.DataFrame:
    """Build a table with a row for each model and a column for each metric and group."""
    table = pd.DataFrame({"model": _sort_models(results)})
    for metric, group in product(metrics, groups):
        if len(rows := select_rows(results, metric=metric + suffix, group=group)):
            cells = [
                mean_and_sd(select_rows(rows, model=model)["value"]) for model in table["model"]
            ]
            table[f"{metric} {group}"] = _highlight_best(cells, metric)
    return table


def _repeats_section(results: pd.DataFrame, ndcg: list[str]) -> Section | None:
    """Tabulate the top-N metrics separately for repeated items and for items new to the user."""
    n_repeats, n_new = (
        mean_count(results, "n_test" + REPEATS_SUFFIX, group) for group in REPEAT_GROUPS
    )
    if not n_repeats:
        return None
    text = (
        f"Of the relevant pairs in a split, {n_repeats:,.0f} repeat an item that the user had, and "
        f"{n_new:,.0f} are new to the user. Each column scores the same lists by one kind alone, "
        "for the users who have such a pair."
    )
    metrics = [*ndcg, *(metric.replace("ndcg", "recall") for metric in ndcg)]
    table = _group_table(results, metrics, REPEATS_SUFFIX, REPEAT_GROUPS)
    caption = f"{results['dataset'].iloc[0]}: repeats and new items apart"
    return Section("Repeats and new items", [text], [Table("repeats-and-new", caption, table)])


def _windows_section(results: pd.DataFrame) -> Section:
    """Tabulate the scores of each rolling window, with their mean and the pooled score."""
    sizes = select_rows(results, metric="n_test").groupby("repeat")["value"].first()
    paragraphs = [
        f"The windows hold from {sizes.min():,.0f} to {sizes.max():,.0f} test pairs, and are "
        "numbered from the oldest. The leaderboard has the mean of their scores. A pooled score "
        "counts every test rating, or every list, alike, so the busy windows weigh more."
    ]
    table = pd.DataFrame({"model": _sort_models(results)})
    for metric in headline_metrics(results):
        rows = select_rows(results, metric=metric, group="")
        columns = {
            f"window {n}": window.set_index("model")["value"]
            for n, window in rows.groupby("repeat")
        }
        columns |= {"mean": mean_scores(results, metric), "pooled": pooled_scores(results, metric)}
        for name, scores in columns.items():
            cells = [Number(scores[model]) if model in scores else None for model in table["model"]]
            table[f"{metric} {name}"] = _highlight_best(cells, metric)
        winners = columns["mean"].index[0], columns["pooled"].index[0]
        if winners[0] != winners[1]:
            paragraphs.append(
                f"That changes the winner by {format_header(metric)}: {winners[0]} has the best "
                f"mean, and {winners[1]} the best pooled score."
            )
    caption = f"{results['dataset'].iloc[0]}: window by window"
    return Section("Windows", paragraphs, [Table("windows", caption, table)])


def _cold_start_section(results: pd.DataFrame, ndcg: list[str]) -> Section | None:
    """Tabulate the scores separately for warm and for cold-start users."""
    if not len(select_rows(results, group="cold")):
        return None
    table = _group_table(results, ["rmse", *ndcg], HISTORY_SUFFIX, HISTORY_GROUPS[::-1])
    text = "A warm user has a history in the training part, and a cold one has none."
    for count, unit in (("n_test", "test ratings"), ("n_users", "users whose lists are scored")):
        cold, warm = (
            mean_count(results, count + HISTORY_SUFFIX, group) for group in HISTORY_GROUPS
        )
        if cold + warm:
            text += f" Of the {cold + warm:,.0f} {unit} in a split, {cold:,.0f} are cold."
    caption = f"{results['dataset'].iloc[0]}: warm and cold users apart"
    return Section("Warm and cold users", [text], [Table("warm-and-cold", caption, table)])


def _calibration_section(results: pd.DataFrame) -> Section:
    title = f"{results['dataset'].iloc[0]}: calibration, level by level"
    caption = "On the diagonal, a rating comes true as often as the model says that it will."
    return Section(
        "Calibration", pictures=[Picture("calibration", caption, plot_calibration(results, title))]
    )


def _activity_section(results: pd.DataFrame) -> Section | None:
    """Tabulate the RMSE by the user's number of training ratings, pooled over the splits."""
    index = ["model", "group", "repeat"]
    errors = select_rows(results, metric="rmse_by_activity").set_index(index)["value"]
    counts = select_rows(results, metric="n_test_by_activity").set_index(index)["value"]
    if not len(errors):
        return None
    totals = counts.groupby(["model", "group"]).sum()
    squared_errors = (errors**2 * counts).groupby(["model", "group"]).sum()
    pooled = ((squared_errors / totals) ** 0.5).unstack()
    models = [model for model in _sort_models(results) if model in pooled.index]
    groups = [group for group in ACTIVITY_BINS if group in pooled]
    table = pooled.loc[models, groups].map(Number, "ignore")
    table.loc["(test ratings)"] = [Number(totals[models[0]].get(group, 0), 0) for group in table]
    caption = f"{results['dataset'].iloc[0]}: RMSE by the user's number of training ratings"
    return Section("By activity", tables=[Table("by-activity", caption, table.reset_index())])


def _tuning_section(
    results: pd.DataFrame, n_trials: int, specs: Mapping[str, ModelSpec]
) -> Section | None:
    """Tabulate the best parameters of each model on each split."""
    if not n_trials:
        return None
    best_params = select_rows(results, metric="tuned")
    rows = []
    for run in select_rows(results, metric="fit_seconds").itertuples():
        values = ", ".join(select_rows(best_params, model=run.model, repeat=run.repeat)["group"])
        values = values or "unchanged: no trial did better"
        if search := specs[run.model].search:
            rows.append([run.model, run.repeat, values, search.metric])
        else:
            rows.append([run.model, run.repeat, "not tuned: no search space", None])
    caption = (
        f"{results['dataset'].iloc[0]}: the best of {n_trials} trials, on a split of the training "
        "ratings like the test's"
    )
    table = pd.DataFrame(rows, columns=["model", "split", "parameters", "tuned for"])
    return Section("Tuning", tables=[Table("tuned", caption, table)])
