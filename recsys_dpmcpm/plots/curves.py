"""Pictures drawn from the tidy table of results."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from recsys_dpmcpm.plots.style import SERIES_COLOURS, literal, series_style, tidy_axes


def _legend_below(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(),
        list(entries),
        loc="outside lower center",
        ncols=min(len(entries), 5),
        frameon=False,
    )


def plot_masking(results: pd.DataFrame, title: str) -> Figure:
    """Accuracy and log loss against the hidden fraction, with bands of one standard deviation."""
    mechanisms, models = results["mechanism"].unique(), list(results["model"].unique())
    figure = Figure((11, 6.6), layout="constrained")
    grid = figure.subplots(2, len(mechanisms), sharex=True, squeeze=False)
    for row, metric in zip(grid, ("accuracy", "log_loss"), strict=True):
        chosen = results[(results["metric"] == metric) & (results["rule"] != "draw")]
        for axes, mechanism in zip(row, mechanisms, strict=True):
            for model, rows in chosen[chosen["mechanism"] == mechanism].groupby(
                "model", sort=False
            ):
                values, style = rows.groupby("fraction")["value"], series_style(models.index(model))
                mean, spread = values.mean(), values.std().fillna(0)
                axes.plot(mean.index, mean, label=literal(model), linewidth=1.2, **style)
                axes.fill_between(
                    mean.index, mean - spread, mean + spread, color=style["color"], alpha=0.18, lw=0
                )
            axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            tidy_axes(axes)
    for top, bottom, mechanism in zip(*grid, mechanisms, strict=True):
        top.set_title(mechanism.upper())
        bottom.set_xlabel("ratings hidden")
    grid[0, 0].set_ylabel("accuracy (higher is better)")
    grid[1, 0].set_ylabel("log loss (lower is better)")
    figure.suptitle(literal(title))
    _legend_below(figure)
    return figure


def plot_class_counts(results: pd.DataFrame, title: str) -> Figure:
    """A histogram of the estimated number of classes for each mechanism."""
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
    figure.suptitle(literal(title))
    return figure


def plot_calibration(results: pd.DataFrame, title: str) -> Figure:
    """How often levels given a probability came true, over all splits."""
    figure = Figure((6.4, 6), layout="constrained")
    axes, models = figure.subplots(), list(results["model"].unique())
    axes.plot([0, 1], [0, 1], color="#999999", linestyle="--", linewidth=1, label="perfect")
    for model, rows in results[results["metric"].str.startswith("bin_")].groupby(
        "model", sort=False
    ):
        bins = rows.pivot(index=["group", "repeat"], columns="metric", values="value")
        counts = bins.pop("bin_count")
        totals = counts.groupby("group").sum()
        means = bins.mul(counts, axis=0).groupby("group").sum().div(totals, axis=0)[totals >= 30]
        style = series_style(models.index(model))
        axes.plot(means["bin_predicted"], means["bin_observed"], label=literal(model), **style)
    axes.set(xlabel="predicted probability of a level", ylabel="how often it was the rating")
    axes.set_title(literal(title), fontsize=11)
    axes.legend(frameon=False)
    tidy_axes(axes)
    return figure


def plot_against_time(results: pd.DataFrame, metric: str, title: str) -> Figure:
    """Each model's mean score against its time to fit and predict."""
    means = results.pivot_table("value", "model", "metric", sort=False)
    figure = Figure((7.5, 4.8), layout="constrained")
    axes = figure.subplots()
    for index, (model, row) in enumerate(means.iterrows()):
        if np.isfinite(row[metric]):
            seconds = row["fit_seconds"] + np.nan_to_num(row.get("predict_seconds", 0))
            style: dict[str, Any] = series_style(index) | {"markersize": 8, "linestyle": "none"}
            axes.plot(seconds, row[metric], label=literal(model), **style)
    axes.set(xscale="log", xlabel="seconds to fit and predict, on one core", ylabel=metric)
    axes.set_title(literal(title), fontsize=11)
    figure.legend(loc="outside right upper", frameon=False)
    tidy_axes(axes)
    return figure
