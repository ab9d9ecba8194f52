"""Figures drawn from the long table of results."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from recsys_dpmcpm.evaluation.comparison import lower_is_better
from recsys_dpmcpm.plots.style import SERIES_COLOURS, escape_text, series_style, tidy_axes
from recsys_dpmcpm.plots.tables import format_header

_MIN_BIN_COUNT = 30  # a heuristic: calibration bins with fewer ratings are too noisy to draw


def _legend_label(model: object) -> str:
    """Return a model's label. Matplotlib would skip one that starts with an underscore."""
    return escape_text(f" {model}" if str(model).startswith("_") else model)


def _add_legend_below(figure: Figure) -> None:
    """Add one legend for all the axes of a figure."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    n_columns = min(len(entries), int(figure.get_figwidth() // 2))
    figure.legend(
        entries.values(), list(entries), loc="outside lower center", ncols=n_columns, frameon=False
    )


def plot_masking(results: pd.DataFrame, title: str) -> Figure:
    """Plot accuracy and log loss against the hidden fraction, with bands of one std."""
    mechanisms, models = results["mechanism"].unique(), list(results["model"].unique())
    figure = Figure((11, 6.6), layout="constrained")
    grid = figure.subplots(2, len(mechanisms), sharex=True, squeeze=False)
    for row, metric in zip(grid, ("accuracy", "log_loss"), strict=True):
        metric_rows = results[(results["metric"] == metric) & (results["rule"] != "draw")]
        for axes, mechanism in zip(row, mechanisms, strict=True):
            panel_rows = metric_rows[metric_rows["mechanism"] == mechanism]
            for model, rows in panel_rows.groupby("model", sort=False):
                values, style = rows.groupby("fraction")["value"], series_style(models.index(model))
                mean, std = values.mean(), values.std().fillna(0)
                axes.plot(mean.index, mean, label=_legend_label(model), linewidth=1.2, **style)
                axes.fill_between(
                    mean.index, mean - std, mean + std, color=style["color"], alpha=0.18, lw=0
                )
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            tidy_axes(axes)
    for top, bottom, mechanism in zip(*grid, mechanisms, strict=True):
        top.set_title(mechanism.upper())
        bottom.set_xlabel("ratings hidden")
    grid[0, 0].set_ylabel("accuracy (higher is better)")
    grid[1, 0].set_ylabel("log loss (lower is better)")
    figure.suptitle(escape_text(title))
    _add_legend_below(figure)
    return figure


def plot_class_counts(results: pd.DataFrame, title: str) -> Figure:
    """Plot a histogram of the estimated number of classes for each mechanism."""
    groups = results.groupby("mechanism", sort=False)["value"]
    figure = Figure((9, 3), layout="constrained")
    grid = figure.subplots(1, len(groups), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (mechanism, values) in zip(grid, groups, strict=True):
        counts = np.bincount(values.astype(int), minlength=6)[1:]
        axes.bar_label(axes.bar(np.arange(1, len(counts) + 1), counts, color=SERIES_COLOURS[0]))
        axes.set(title=str(mechanism).upper(), xlabel="estimated number of classes")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.margins(y=0.12)
        tidy_axes(axes)
    grid[0].set_ylabel("runs")
    figure.suptitle(escape_text(title))
    return figure


def plot_calibration(results: pd.DataFrame, title: str) -> Figure:
    """Plot a reliability diagram for each of the ten most common rating levels."""
    bins = results[results["metric"].str.startswith("bin_")].pivot(
        index=["model", "group", "repeat"], columns="metric", values="value"
    )
    counts = bins.pop("bin_count")
    sums = (
        bins.mul(counts, axis=0)
        .assign(count=counts)
        .groupby(["model", "group"])
        .sum()
        .reset_index()
    )
    sums["level"] = sums["group"].str.rpartition("/")[0].astype(float)
    levels = sorted(sums.groupby("level")["bin_observed"].sum().nlargest(10).index)
    n_rows, n_columns = -(-len(levels) // 5), min(len(levels), 5)
    figure = Figure((max(2.3 * n_columns, 6), 1.3 + 2.3 * n_rows), layout="constrained")
    models = list(results["model"].unique())
    for index, level in enumerate(levels):
        axes = figure.add_subplot(n_rows, n_columns, index + 1, aspect="equal")
        axes.plot([0, 1], [0, 1], color="#999999", linestyle="--", linewidth=1, label="perfect")
        level_rows = sums[sums["level"] == level]
        min_count = min(_MIN_BIN_COUNT, level_rows["count"].max())
        for model, rows in level_rows[level_rows["count"] >= min_count].groupby("model"):
            means = (rows[name] / rows["count"] for name in ("bin_predicted", "bin_observed"))
            axes.plot(
                *means, label=_legend_label(model), linewidth=1, **series_style(models.index(model))
            )
        axes.set(title=f"a rating of {level:g}", xlabel="predicted probability")
        axes.set_ylabel("" if index % n_columns else "how often it was given")
        tidy_axes(axes)
    figure.suptitle(escape_text(title), fontsize=11)
    _add_legend_below(figure)
    return figure


def plot_differences(comparisons: dict[str, pd.DataFrame], baseline: str, title: str) -> Figure:
    """Plot the differences from `baseline`, given a table from `compare` for each metric."""
    models = list(
        dict.fromkeys(model for table in comparisons.values() for model in table["model"])
    )
    figure = Figure((2.5 + 2.8 * len(comparisons), 1.5 + 0.3 * len(models)), layout="constrained")
    grid = figure.subplots(1, len(comparisons), sharey=True, squeeze=False)[0]
    for axes, (metric, table) in zip(grid, comparisons.items(), strict=True):
        rows = [models.index(model) for model in table["model"]]
        is_better = (table["difference"] < 0) == lower_is_better(metric)
        colours = np.where(table["differs"], np.where(is_better, *SERIES_COLOURS[:2]), "#777777")
        axes.hlines(rows, table["low"], table["high"], colors=colours.tolist())
        axes.scatter(table["difference"], rows, c=colours.tolist(), s=18, zorder=3)
        axes.axvline(0, color="#333333", linewidth=0.8)
        better = "left" if lower_is_better(metric) else "right"
        axes.set_title(f"{format_header(metric)} ({better} is better)", fontsize=10)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        tidy_axes(axes)
    grid[0].set_yticks(range(len(models)), [escape_text(model) for model in models])
    grid[0].set_ylim(len(models) - 0.5, -0.5)
    figure.suptitle(escape_text(title), fontsize=11)
    figure.supxlabel(
        escape_text(f"minus {baseline}: blue is better, orange worse, grey unsettled"), fontsize=9
    )
    return figure


def plot_against_time(results: pd.DataFrame, metric: str, title: str) -> Figure:
    """Plot each model's mean score against its time to fit and predict."""
    means = results.pivot_table("value", "model", "metric", sort=False)
    step = "rank_seconds" if "@" in metric else "predict_seconds"
    figure = Figure((7.5, max(3.2, 0.3 * len(means))), layout="constrained")
    axes = figure.subplots()
    for index, (model, row) in enumerate(means.iterrows()):
        if np.isfinite(row[metric]):
            seconds = row["fit_seconds"] + np.nan_to_num(row.get(step, 0))
            style: dict[str, Any] = series_style(index) | {"markersize": 8, "linestyle": "none"}
            axes.plot(seconds, row[metric], label=_legend_label(model), **style)
    axes.set(xscale="log", xlabel=f"seconds to fit and {step.partition('_')[0]}, on one core")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 1.6, high * 1.6)  # wide enough to hold a labelled tick
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_ylabel(
        f"{format_header(metric)} ({'lower' if lower_is_better(metric) else 'higher'} is better)"
    )
    axes.set_title(escape_text(title), fontsize=11)
    figure.legend(loc="outside right upper", frameon=False)
    tidy_axes(axes)
    return figure
