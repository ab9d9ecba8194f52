"""Fits the map to a figure's size, by choosing its rows, its parts and the size of its text."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.classes.assessment import assess
from recsys_dpmcpm.classes.cells import Layout
from recsys_dpmcpm.classes.clustering_result import MAX_AUTO_CLASSES
from recsys_dpmcpm.classes.layout import make_layout
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.plotting.class_labels import ClassLabels
from recsys_dpmcpm.classes.plotting.content import Content, effects_caption
from recsys_dpmcpm.classes.plotting.geometry import MapElements, MapGeometry
from recsys_dpmcpm.classes.plotting.options import MapOptions, check_rows
from recsys_dpmcpm.classes.plotting.strips import item_strips, join_item_covariates, user_strips
from recsys_dpmcpm.plots.text_layout import MIN_FONT_SIZE, FontMetrics

# The sizes are heuristics. These are in ems, for a figure whose size is free.
_DEFAULT_WIDTH, _MIN_CELLS_WIDTH, _MAX_ROW_HEIGHT = 110, 42, 4.2
_MIN_BODY_HEIGHT = 30  # for the rows together, if they can be that tall
_LINES_PER_LABEL = 5.5
_SLIDE_SIZE = (13.33, 9.5)  # inches; on a larger figure, such as a poster, the text grows
_FULL_TEXT_WIDTH = 9.0  # inches; on a narrower figure it shrinks, down to the smallest
# A part is dropped if it leaves fewer rows than this.
_MIN_ROWS_FOR_DEFAULT_PART, _MIN_ROWS_FOR_REQUESTED_PART = 16, 6
_DROP_ORDER = (
    "footnote",
    "labels",
    "facts",
    "headline",
    "heading",
    "item_facts",
    "names",
    "legend",
)
_INTERNAL_PARTS = frozenset({"headline", "legend", "names", "side"})


def fit_map(
    method: Method,
    covariates: pd.DataFrame,
    options: MapOptions,
    make_content: Callable[[Layout], Content],
) -> tuple[MapGeometry, float]:
    """Return the map's geometry and the figure's height, and warn of what did not fit."""
    full_layout = make_layout(method, options.n_items, options.items)
    max_rows = len(full_layout.items)
    check_rows(max_rows)
    get_elements = _elements_getter(method, covariates, options, make_content, full_layout)
    requested, parts = options.requested_parts, options.enabled_parts | _INTERNAL_PARTS
    if method.stats.n_classes > MAX_AUTO_CLASSES and "effects" not in requested:
        parts -= {"effects"}
    if options.figure_size is None:
        return _fit_natural_size(get_elements(max_rows), parts, requested)

    width, height = options.figure_size
    growth = max(1, min(width / _SLIDE_SIZE[0], height / _SLIDE_SIZE[1]))
    lettering = FontMetrics.default(growth * np.clip(width / _FULL_TEXT_WIDTH, 0.7, 1))

    def measure(n_rows: int, parts: frozenset[str], lettering: FontMetrics) -> MapGeometry:
        geometry = MapGeometry(get_elements(n_rows), parts, requested, lettering, width)
        if "side" in geometry.columns and geometry.max_label_lines(height) < 1:
            return measure(n_rows, parts - {"side"}, lettering)
        return geometry

    # To keep what the caller requested, shrink the text before anything is dropped.
    geometry = measure(max_rows, parts, lettering)
    while lettering.size > MIN_FONT_SIZE and (
        geometry.too_wide & requested
        or (options.requests_rows and geometry.max_rows(height) < max_rows)
    ):
        lettering = lettering.scaled(0.93)
        geometry = measure(max_rows, parts, lettering)

    for part in sorted(_DROP_ORDER, key=lambda part: part in requested | {"names", "legend"}):
        if geometry.max_rows(height) < _min_rows_to_keep(part, options, max_rows):
            reduced = measure(max_rows, geometry.parts - {part}, lettering)
            if reduced.fixed_height < geometry.fixed_height:
                geometry = reduced

    # Other rows may have other legends, so the fit is checked again.
    n_rows = max_rows
    while n_rows > max(geometry.max_rows(height), 1):
        n_rows = max(geometry.max_rows(height), 1)
        geometry = measure(n_rows, geometry.parts, lettering)

    dropped = sorted((requested - geometry.parts) | (requested & geometry.too_wide))
    if options.requests_rows and n_rows < max_rows:
        dropped.append(f"{max_rows - n_rows} of the {max_rows} rows")
    if dropped:
        warn(
            f"{width:.3g} x {height:.3g} inches have no room for: {', '.join(dropped)}. Give a "
            "larger size, or ask for less.",
            UserWarning,
        )
    return geometry, height


def _min_rows_to_keep(part: str, options: MapOptions, max_rows: int) -> int:
    """Return the number of rows that must fit for `part` to be kept."""
    if part == "legend":
        return 1
    if part == "names" or part in options.requested_parts:
        return min(_MIN_ROWS_FOR_REQUESTED_PART, max_rows)
    return max_rows if options.requests_rows else min(_MIN_ROWS_FOR_DEFAULT_PART, max_rows)


def _elements_getter(
    method: Method,
    covariates: pd.DataFrame,
    options: MapOptions,
    make_content: Callable[[Layout], Content],
    full_layout: Layout,
) -> Callable[[int], MapElements]:
    """Return a cached function that gives the map's elements for some of `full_layout`'s rows."""
    stats = method.stats
    ids, titles = stats.ratings.items, stats.ratings.item_labels()
    class_labels, strips, headline = (
        ClassLabels(method),
        user_strips(stats, covariates),
        assess(method).headline,
    )
    item_covariates = pd.DataFrame(index=ids[full_layout.items])
    if options.item_facts is not None:
        item_covariates = join_item_covariates(options.item_facts, item_covariates.index)

    @cache
    def get_elements(n_rows: int) -> MapElements:
        items = None if options.items is None else options.items[:n_rows]
        content = make_content(make_layout(method, n_rows, items, options.dendrogram))
        rows = content.layout.items
        return MapElements(
            content,
            [titles[item] for item in rows],
            options.title or content.title,
            f"{headline}.",
            effects_caption(method),
            class_labels,
            strips,
            list(item_strips(item_covariates.reindex(ids[rows]))),
        )

    return get_elements


def _fit_natural_size(
    elements: MapElements, parts: frozenset[str], requested: frozenset[str]
) -> tuple[MapGeometry, float]:
    """Return the geometry and height at which every part and row fits, at the default text size."""
    lettering = FontMetrics.default()
    em, n_rows = lettering.em, len(elements.titles)
    unconstrained = MapGeometry(elements, parts, requested, lettering, 20 * _DEFAULT_WIDTH * em)
    margins = unconstrained.width - unconstrained.cells_width
    width = max(_DEFAULT_WIDTH * em, margins + max(_MIN_CELLS_WIDTH * em, margins / 2))
    geometry = MapGeometry(elements, parts, requested, lettering, width)
    body_height = max(
        n_rows * max(elements.content.row_height * em, geometry.min_row_height),
        min(n_rows * _MAX_ROW_HEIGHT, _MIN_BODY_HEIGHT) * em,
        _LINES_PER_LABEL * lettering.line * len(geometry.spans) * ("side" in geometry.columns),
    )
    return geometry, geometry.fixed_height + body_height
