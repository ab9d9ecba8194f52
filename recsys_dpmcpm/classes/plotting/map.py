"""`plot_classes`, which draws the map: users across in blocks by class, and items down."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import pandas as pd
from matplotlib.colors import Colormap
from matplotlib.figure import Figure, SubFigure

from recsys_dpmcpm.checks import check_choice
from recsys_dpmcpm.classes.cells import Layout
from recsys_dpmcpm.classes.layout import DEFAULT_N_ITEMS
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.methods.heatmap import AnswerHeatmap
from recsys_dpmcpm.classes.plotting.content import Content, map_content
from recsys_dpmcpm.classes.plotting.drawing import MapPainter
from recsys_dpmcpm.classes.plotting.options import MapOptions
from recsys_dpmcpm.classes.plotting.profile_plot import distribution_content, draw_effect_lines
from recsys_dpmcpm.classes.plotting.sizing import fit_map
from recsys_dpmcpm.classes.result import Classes, get_method
from recsys_dpmcpm.data.ids import Ids
from recsys_dpmcpm.plots.fonts import add_fallback_fonts
from recsys_dpmcpm.plots.style import EditableFigure, root_figure


def plot_classes(
    classes: Classes,
    *,
    title: str | None = None,
    size: Sequence[float] | None = None,
    n_items: int = DEFAULT_N_ITEMS,
    raw: bool = False,
    kind: Literal["map", "profiles"] = "map",
    figure: Figure | SubFigure | None = None,
    cmap: str | Colormap | None = None,
    vmax: float | None = None,
    items: Ids | None = None,
    item_facts: pd.DataFrame | pd.Series | None = None,
    dendrogram: bool = False,
    parts: Sequence[str] | None = None,
) -> Figure:
    """Draw classes of users. docs/gallery.md has examples.

    The font and the colour of the text follow matplotlib's settings.

    Parameters
    ----------
    classes : Classes
    title : str, optional
        "" leaves out the heading, as a paper with a caption would.
    size : (width, height), optional
        In inches. No text is under 6 points, so a small map has fewer rows and parts. A warning
        names any that you asked for and that do not fit.
    n_items : int
        How many of the most distinctive items are drawn.
    raw : bool
        By taste, map the ratings themselves, and not their difference from what was expected.
    kind : "map" or "profiles"
        The map is a cluster heatmap of the users. The profile plot shows each class's distribution
        of answers, or by taste and by choices a line of its effects.
    figure : Figure or SubFigure, optional
        Draw into this one, and fill it.
    cmap : str or Colormap, optional
    vmax : float, optional
        Where the palette ends: a difference from expected, or a rating if `raw`, or by choices a
        share of the users.
    items : ids or titles, optional
        The rows, in this order.
    item_facts : DataFrame or Series, optional
        Covariates of the items, indexed by id, to draw as strips. Of lists, and of text such as
        "Action|Comedy", the six commonest values get a strip each.
    dendrogram : bool
        Order the rows by hierarchical clustering instead, and draw the tree.
    parts : list, optional
        Which of "heading", "facts", "effects", "labels" and "footnote" are drawn. By default, all
        that fit.

    Returns
    -------
    matplotlib.figure.Figure
        A new one, whose SVG and PDF files keep their text editable, or the one that holds `figure`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> classes = rd.find_classes(rd.load_dataset("synthetic"), 2, "choices")
    >>> rd.plot_classes(classes, size=(3.4, 4), cmap="Greens").savefig("map.pdf")
    """
    method = get_method(classes)
    options = MapOptions(
        title, size, n_items, raw, cmap, vmax, items, item_facts, dendrogram, parts, figure
    )
    if check_choice("kind", kind, ("map", "profiles")) == "profiles":
        return draw_profiles(method, classes.facts, options)
    return draw_map(method, classes.facts, options)[0]


def draw_map(
    method: Method, covariates: pd.DataFrame, options: MapOptions
) -> tuple[Figure, Layout]:
    """Return the heatmap's figure, and the order of the users and items that it shows."""
    make_content = partial(map_content, method, options.palette, options.items is not None)
    return _draw(method, covariates, options, make_content)


def draw_profiles(method: Method, covariates: pd.DataFrame, options: MapOptions) -> Figure:
    """Return a survey's stacked bars, or for other data a line of effects for each class."""
    if not isinstance(method.heatmap, AnswerHeatmap):
        return draw_effect_lines(method, options)
    make_content = partial(distribution_content, method, options.palette, options.items is not None)
    return _draw(method, covariates, options, make_content)[0]


def _draw(
    method: Method,
    covariates: pd.DataFrame,
    options: MapOptions,
    make_content: Callable[[Layout], Content],
) -> tuple[Figure, Layout]:
    geometry, height = fit_map(method, covariates, options, make_content)
    figure = options.figure or EditableFigure((geometry.width, height))
    MapPainter(figure, geometry, height).draw()
    add_fallback_fonts(figure)
    return root_figure(figure), geometry.elements.content.layout
