"""A benchmark's report, drawn from its tidy table."""

import pandas as pd

from recsys_dpmcpm.benchmarking.assessment import ACTIVITY
from recsys_dpmcpm.evaluation.comparison import compare
from recsys_dpmcpm.plots.curves import plot_against_time, plot_calibration
from recsys_dpmcpm.plots.report import Picture, Section
from recsys_dpmcpm.plots.tables import Table, interval_text
from recsys_dpmcpm.running.cells import pick

_RATING_METRICS = ("rmse", "mae", "accuracy", "fcp", "log_loss", "brier", "calibration_error")
_TIMES = ("fit_seconds", "predict_seconds", "rank_seconds")


def _means(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each model, best first, and a column for each metric."""
    means = pick(results, group="").pivot_table("value", "model", "metric", sort=False)
    return means.sort_values("rmse", kind="stable") if "rmse" in means else means


def _numbers(means: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(index=means.index)
    for column in (column for column in columns if column in means):
        pattern = "{:.2f}" if column in _TIMES else "{:.4f}"
        table[column] = means[column].map(pattern.format, na_action="ignore")
    return table.reset_index()


def sections(results: pd.DataFrame, baseline: str | None) -> list[Section]:
    first, means = results.iloc[0], _means(results)
    name, n_splits = first["dataset"], results["repeat"].nunique()
    top_n = [column for column in means if "@" in column]
    ndcg = [column for column in top_n if column.startswith("ndcg")]
    counts = means.iloc[0]
    board = Section("Leaderboard")
    board.paragraphs.append(
        f"Means over {n_splits} {first['mechanism']} split(s) with plan {first['plan']}; a dash "
        f"marks what a model cannot give. Of {counts['n_test']:,.0f} test ratings a split, "
        f"{counts['unknown_users']:,.0f} had a user and {counts['unknown_items']:,.0f} an item "
        "with no training rating; they are scored like the rest. Times are on one core, without "
        "compilation or tuning."
    )
    done = results.groupby("model")["repeat"].nunique()
    if (done < n_splits).any():
        partial = ", ".join(done.index[done < n_splits])
        board.paragraphs.append(f"Not comparable, as some of their splits failed: {partial}.")
    headline = ["rmse", "mae", "accuracy", "log_loss", *ndcg, *_TIMES[:2]]
    rest = [column for column in (*_RATING_METRICS, *top_n, *_TIMES) if column not in headline]
    board.tables = [
        Table("leaderboard", f"{name}: leaderboard", _numbers(means, headline)),
        Table("more-metrics", f"{name}: more metrics", _numbers(means, rest)),
    ]
    for metric in [column for column in ("rmse", "accuracy") if column in means] or ndcg:
        title = f"{name}: {metric} against time"
        board.pictures.append(
            Picture(f"{metric}-against-time", title, plot_against_time(results, metric, title))
        )
    if "log_loss" in means:
        title = f"{name}: calibration of the levels' probabilities"
        board.pictures.append(Picture("calibration", title, plot_calibration(results, title)))
    compared = [metric for metric in ("rmse", "accuracy", "log_loss", *ndcg) if metric in means]
    others = [
        _differences(results, baseline or first["model"], compared),
        _by_activity(results),
        _tuned(results),
    ]
    return [board, *(part for part in others if part)]


def _differences(results: pd.DataFrame, baseline: str, metrics: list[str]) -> Section | None:
    columns = {}
    for metric in metrics:
        if len(pick(results, model=baseline, metric=metric)):
            found = compare(results, baseline, metric)
            if len(found):
                columns[metric] = {row.model: interval_text(row) for row in found.itertuples()}
    if not columns:
        return None
    basis = "allow for the overlap of training sets"
    if results["repeat"].nunique() == 1:
        basis = "come from blocks of users, and hold for this one training set"
    text = (
        f"The 95% intervals {basis}. Those of a column hold together; * marks one that excludes 0."
    )
    caption = f"{results['dataset'].iloc[0]}: each model minus {baseline}, on the same splits"
    table = pd.DataFrame(columns).rename_axis("model").reset_index()
    return Section("Is the difference real?", [text], [Table("differences", caption, table)])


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
    models = [model for model in _means(results).index if model in pooled.index]
    table = _numbers(pooled.loc[models], list(ACTIVITY))
    table.loc[len(table)] = [
        "(test ratings)",
        *(f"{totals[models[0], g]:,.0f}" for g in table.columns[1:]),
    ]
    caption = f"{results['dataset'].iloc[0]}: RMSE by the user's number of training ratings"
    return Section("By activity", tables=[Table("by-activity", caption, table)])


def _tuned(results: pd.DataFrame) -> Section | None:
    runs, chosen = pick(results, metric="tune_seconds"), pick(results, metric="tuned")
    rows = [
        [
            run.model,
            run.repeat,
            ", ".join(pick(chosen, model=run.model, repeat=run.repeat)["group"]) or "as given",
        ]
        for run in runs.itertuples()
    ]
    caption = f"{results['dataset'].iloc[0]}: chosen on a validation split inside each training set"
    table = Table("tuned", caption, pd.DataFrame(rows, columns=["model", "split", "parameters"]))
    return Section("Tuning", tables=[table]) if rows else None
