"""Plots of a fitted model: its class profiles, its item correlations and its MCMC traces."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from recsys_dpmcpm.checks import check_count
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.inference.diagnostics import invariant_traces
from recsys_dpmcpm.models.class_models.base import ClassModel
from recsys_dpmcpm.models.sampled import SampledModel
from recsys_dpmcpm.plots.displayed_classes import DisplayedClasses, classes_from_model
from recsys_dpmcpm.plots.ordering import seriate
from recsys_dpmcpm.plots.style import SERIES_COLOURS, escape_text, item_tick_labels, tidy_axes

_MAX_TICK_LABELS = 100


def plot_profiles(model: ClassModel, n_items: int = 8, n_classes: int = 6) -> Figure:
    """Draw the largest classes, each with the items whose expected rating sets it apart.

    Parameters
    ----------
    model : DPMCPM, DPMPM or OrdinalDPM
        It has been fitted. The classes are the consensus of its `posterior()`.
    n_items, n_classes : int
        The most that are drawn.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
    >>> model = rd.DPMCPM(random_state=0).fit(ratings)
    >>> rd.plot_profiles(model).savefig("profiles.png")
    """
    return draw_profiles(classes_from_model(model), n_items, n_classes)


def draw_profiles(classes: DisplayedClasses, n_items: int = 8, n_classes: int = 6) -> Figure:
    """Draw the figure of `plot_profiles` from classes that are at hand."""
    ratings, _, weights, means = classes
    # A class of a few users shows only the prior.
    n_drawn = min(check_count("n_classes", n_classes), max(int((weights >= 0.01).sum()), 1))
    n_rows, n_items = -(-n_drawn // 2), min(check_count("n_items", n_items), ratings.n_items)
    figure = Figure((11, 0.9 + n_rows * (0.8 + 0.21 * n_items)), layout="constrained")
    titles = ratings.item_labels()
    for position, label in enumerate(np.sort(np.argsort(-weights, kind="stable")[:n_drawn])):
        if len(weights) > 1:
            other_totals = np.delete(weights, label) @ np.delete(means, label, 0)
            other_means = other_totals / max(1 - weights[label], 1e-12)
        else:
            other_means = means[label]
        differences = means[label] - other_means
        items = np.argsort(-np.abs(differences), kind="stable")[:n_items]
        items = items[np.argsort(differences[items])]
        axes, rows = figure.add_subplot(n_rows, min(n_drawn, 2), position + 1), np.arange(n_items)
        axes.hlines(rows, other_means[items], means[label, items], color="#999999", linewidth=1)
        axes.plot(
            other_means[items], rows, "o", color="#555555", fillstyle="none", label="everyone else"
        )
        axes.plot(means[label, items], rows, "o", color=SERIES_COLOURS[0], label="this class")
        axes.set_yticks(rows, item_tick_labels(titles, items), fontsize=8)
        axes.set_title(f"class {label + 1}: {weights[label]:.0%} of users", fontsize=10, loc="left")
        axes.set_xlim(ratings.levels[0] - 0.02, ratings.levels[-1] + 0.02)
        tidy_axes(axes)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.suptitle(escape_text(f"{ratings.name}: expected ratings that set each class apart"))
    return figure


def plot_associations(pairs: pd.DataFrame, title: str = "") -> Figure:
    """Draw the correlations between items, with similar items together.

    The model's are below the diagonal, and the observed ones are above it.

    Parameters
    ----------
    pairs : DataFrame
        What `associations` returns.
    title : str

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> ratings = rd.Ratings.from_matrix([[5, 5], [5, 5], [1, 1], [1, 1], [5, 1]])
    >>> pairs = rd.associations(rd.DPMCPM(random_state=0).fit(ratings))
    >>> rd.plot_associations(pairs).savefig("pairs.png")
    """
    if not len(pairs):
        raise InputError("There are no pairs of items to draw.")
    codes, items = pd.factorize(pd.concat([pairs["item_1"], pairs["item_2"]]))
    titles = pd.concat([pairs["title_1"], pairs["title_2"]]).groupby(codes).first().tolist()
    fitted, observed = np.full((2, len(items), len(items)), np.nan)
    first, second = np.split(codes, 2)
    fitted[first, second] = fitted[second, first] = pairs["correlation"]
    observed[first, second] = observed[second, first] = pairs.get("observed", pairs["correlation"])
    order = seriate(1 - np.nan_to_num(fitted))
    ordered = np.ix_(order, order)
    matrix = np.where(np.tri(len(items), dtype=bool), fitted[ordered], observed[ordered])
    limit = max(np.nanmax(np.abs(matrix)), 0.01)
    side = float(np.clip(4 + 0.14 * len(items), 6, 16))
    figure = Figure((side + 0.8, side), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(matrix, cmap="RdBu", vmin=-limit, vmax=limit, interpolation="nearest")
    step = -(-len(items) // _MAX_TICK_LABELS)
    ticks, labels = range(0, len(items), step), item_tick_labels(titles, order[::step])
    axes.set_xticks(ticks, labels, rotation=90, fontsize=7.5)
    axes.set_yticks(ticks, labels, fontsize=7.5)
    axes.set_title(escape_text(title), fontsize=11)
    label = "correlation under the fitted model"
    if "observed" in pairs:
        label = "correlation: the model's below the diagonal, observed above"
        axes.axline((0, 0), slope=1, color="#555555", linewidth=0.8)
    figure.colorbar(image, shrink=0.5, label=label)
    return figure


def plot_traces(model: SampledModel) -> Figure:
    """Draw the trace of each MCMC chain, with the burn-in shaded.

    Parameters
    ----------
    model : OrdinalMF, DPMCPM or DPMPM
        It has been fitted.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
    >>> model = rd.DPMCPM(random_state=0).fit(ratings)
    >>> rd.plot_traces(model).savefig("traces.png")
    """
    all_traces = invariant_traces(model)
    figure = Figure((9, 0.9 + 2 * len(all_traces)), layout="constrained")
    all_axes = figure.subplots(len(all_traces), sharex=True, squeeze=False)[:, 0]
    for axes, (name, trace) in zip(all_axes, all_traces.items(), strict=True):
        for chain, values in enumerate(trace):
            colour = SERIES_COLOURS[chain % len(SERIES_COLOURS)]
            label = f"chain {chain + 1}" if len(trace) <= len(SERIES_COLOURS) else None
            axes.plot(values, color=colour, linewidth=0.7, label=label)
        axes.axvspan(0, model.burn_in_, color="#eeeeee", zorder=0, label="burn-in")
        late_trace = trace[:, model.burn_in_ // 4 :]  # the first sweeps would flatten the rest
        margin = 0.1 * np.ptp(late_trace) or 0.5
        axes.set_ylim(late_trace.min() - margin, late_trace.max() + margin)
        axes.set_ylabel("number of classes" if name == "k" else name.replace("_", " "))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=name == "k"))
        tidy_axes(axes)
    axes.set_xlabel("sweep")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    figure.suptitle(
        escape_text(
            f"{model.ratings_.name}: traces of {type(model).__name__}, a line for each chain"
        )
    )
    return figure
