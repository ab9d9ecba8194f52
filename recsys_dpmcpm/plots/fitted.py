"""Pictures of a fitted model: its classes, its pairs of items, and its chains."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from recsys_dpmcpm.checks import check_count
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.inference.diagnostics import traces
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.models.predictor import SampledModel
from recsys_dpmcpm.plots.displayed_classes import Shown, of_model
from recsys_dpmcpm.plots.ordering import seriate
from recsys_dpmcpm.plots.style import SERIES_COLOURS, item_ticks, literal, tidy_axes

_MAX_NAMED_ITEMS = 100


def plot_profiles(model: DPMCPM, n_items: int = 8, n_classes: int = 6) -> Figure:
    """Draw the largest classes, each with the items whose expected rating sets it apart.

    Parameters
    ----------
    model : DPMCPM or DPMPM
        It has been fitted.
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
    return draw_profiles(of_model(model), n_items, n_classes)


def draw_profiles(classes: Shown, n_items: int = 8, n_classes: int = 6) -> Figure:
    ratings, _, weights, means, first_number = classes
    # A class of a few users shows only the prior.
    shown = min(check_count("n_classes", n_classes), max(int((weights >= 0.01).sum()), 1))
    n_rows, n_items = -(-shown // 2), min(check_count("n_items", n_items), ratings.n_items)
    figure = Figure((11, 0.9 + n_rows * (0.8 + 0.21 * n_items)), layout="constrained")
    titles = ratings.item_labels()
    for place, label in enumerate(np.sort(np.argsort(-weights, kind="stable")[:shown])):
        others = (
            np.delete(weights, label) @ np.delete(means, label, 0) / max(1 - weights[label], 1e-12)
        )
        others = others if len(weights) > 1 else means[label]
        gaps = means[label] - others
        items = np.argsort(-np.abs(gaps), kind="stable")[:n_items]
        items = items[np.argsort(gaps[items])]
        axes, rows = figure.add_subplot(n_rows, min(shown, 2), place + 1), np.arange(n_items)
        axes.hlines(rows, others[items], means[label, items], color="#999999", linewidth=1)
        axes.plot(
            others[items], rows, "o", color="#555555", fillstyle="none", label="everyone else"
        )
        axes.plot(means[label, items], rows, "o", color=SERIES_COLOURS[0], label="this class")
        axes.set_yticks(rows, item_ticks(titles, items), fontsize=8)
        axes.set_title(
            f"class {label + first_number}: {weights[label]:.0%} of users", fontsize=10, loc="left"
        )
        axes.set_xlim(ratings.levels[0] - 0.02, ratings.levels[-1] + 0.02)
        tidy_axes(axes)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.suptitle(literal(f"{ratings.name}: expected ratings that set each class apart"))
    return figure


def plot_associations(pairs: pd.DataFrame, title: str = "") -> Figure:
    """Draw the correlations between items, with like items together.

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
    reach = max(np.nanmax(np.abs(matrix)), 0.01)
    side = float(np.clip(4 + 0.14 * len(items), 6, 16))
    figure = Figure((side + 0.8, side), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(matrix, cmap="RdBu", vmin=-reach, vmax=reach, interpolation="nearest")
    step = -(-len(items) // _MAX_NAMED_ITEMS)
    places, labels = range(0, len(items), step), item_ticks(titles, order[::step])
    axes.set_xticks(places, labels, rotation=90, fontsize=7.5)
    axes.set_yticks(places, labels, fontsize=7.5)
    axes.set_title(literal(title), fontsize=11)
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
    found = traces(model)
    figure = Figure((9, 0.9 + 2 * len(found)), layout="constrained")
    all_axes = figure.subplots(len(found), sharex=True, squeeze=False)[:, 0]
    for axes, (name, trace) in zip(all_axes, found.items(), strict=True):
        for chain, values in enumerate(trace):
            colour = SERIES_COLOURS[chain % len(SERIES_COLOURS)]
            label = f"chain {chain + 1}" if len(trace) <= len(SERIES_COLOURS) else None
            axes.plot(values, color=colour, linewidth=0.7, label=label)
        axes.axvspan(0, model.burn_in_, color="#eeeeee", zorder=0, label="burn-in")
        settled = trace[:, model.burn_in_ // 4 :]  # the first sweeps would flatten the rest
        margin = 0.1 * np.ptp(settled) or 0.5
        axes.set_ylim(settled.min() - margin, settled.max() + margin)
        axes.set_ylabel("number of classes" if name == "k" else name.replace("_", " "))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=name == "k"))
        tidy_axes(axes)
    axes.set_xlabel("sweep")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )
    figure.suptitle(
        literal(f"{model.ratings_.name}: traces of {type(model).__name__}, a line for each chain")
    )
    return figure
