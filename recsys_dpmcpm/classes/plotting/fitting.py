"""Fitting the map to a size: which rows and parts stay, and how large the text is."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.classes.cells import Layout
from recsys_dpmcpm.classes.clustering_result import MOST_CLASSES
from recsys_dpmcpm.classes.layout import arrange
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.plotting.content import Content, effects_caption
from recsys_dpmcpm.classes.plotting.labelling import ClassWords
from recsys_dpmcpm.classes.plotting.options import MapOptions, check_rows
from recsys_dpmcpm.classes.plotting.plan import Material, Plan
from recsys_dpmcpm.classes.plotting.strips import facts_of_rows, item_strips, user_strips
from recsys_dpmcpm.classes.verdict import verdict
from recsys_dpmcpm.plots.text_layout import SMALLEST, Lettering

# In ems: the usual width, the cells' least part of it, and a row's greatest height.
_WIDTH, _CELLS, _TALLEST_ROW = 110, 42, 4.2
_LEAST_HEIGHT = 30  # ems, for the rows together, if they can be that tall
_LABEL_LINES = 5.5  # for each class
_SLIDE = (13.33, 9.5)  # inches; on a larger figure, such as a poster, the text grows
_FULL_TEXT_WIDTH = 9.0  # inches; on a narrower figure it shrinks, down to the smallest
_ENOUGH_ROWS, _FEWEST_ROWS = 16, 6  # to keep a usual part, and one that was asked for
# What is left out to make room for rows, first to last.
_GIVING_WAY = ("footnote", "labels", "facts", "headline", "heading", "item_facts", "names", "key")
_OWN_PARTS = frozenset({"headline", "key", "names", "side"})


def fit_map(
    method: Method,
    facts: pd.DataFrame,
    options: MapOptions,
    content_of: Callable[[Layout], Content],
) -> tuple[Plan, float]:
    """The plan, and the figure's height."""
    whole = arrange(method, options.n_items, options.items)
    check_rows(n_wanted := len(whole.items))
    material_of = _materials(method, facts, options, content_of, whole)
    asked, parts = options.asked_parts, options.wanted_parts | _OWN_PARTS
    if method.stats.n_classes > MOST_CLASSES and "effects" not in asked:
        parts -= {"effects"}
    if options.room is None:
        return _at_its_own_size(material_of(n_wanted), parts, asked)

    width, height = options.room
    growth = max(1, min(width / _SLIDE[0], height / _SLIDE[1]))
    lettering = Lettering.usual(growth * np.clip(width / _FULL_TEXT_WIDTH, 0.7, 1))

    def plan_of(n_rows: int, parts: frozenset[str], lettering: Lettering) -> Plan:
        plan = Plan(material_of(n_rows), parts, asked, lettering, width)
        if "side" in plan.columns and plan.label_lines_in(height) < 1:
            return plan_of(n_rows, parts - {"side"}, lettering)
        return plan

    # For the sake of what was asked for, the text shrinks before anything is left out.
    plan = plan_of(n_wanted, parts, lettering)
    while lettering.size > SMALLEST and (
        plan.too_wide & asked or (options.asks_for_rows and plan.n_rows_in(height) < n_wanted)
    ):
        lettering = lettering.scaled(0.93)
        plan = plan_of(n_wanted, parts, lettering)

    for part in sorted(_GIVING_WAY, key=lambda part: part in asked | {"names", "key"}):
        enough = n_wanted if options.asks_for_rows else _ENOUGH_ROWS
        enough = _FEWEST_ROWS if part in asked | {"names"} else 1 if part == "key" else enough
        if plan.n_rows_in(height) < min(enough, n_wanted):
            leaner = plan_of(n_wanted, plan.parts - {part}, lettering)
            plan = leaner if leaner.fixed_height < plan.fixed_height else plan

    # Other rows may have other keys, so the fit is checked again.
    n_rows = n_wanted
    while n_rows > max(plan.n_rows_in(height), 1):
        n_rows = max(plan.n_rows_in(height), 1)
        plan = plan_of(n_rows, plan.parts, lettering)

    lost = sorted(asked - plan.parts | asked & plan.too_wide)
    if options.asks_for_rows and n_rows < n_wanted:
        lost.append(f"{n_wanted - n_rows} of the {n_wanted} rows")
    if lost:
        warn(
            f"{width:.3g} x {height:.3g} inches have no room for: {', '.join(lost)}. Give a larger "
            "size, or ask for less.",
            UserWarning,
        )
    return plan, height


def _materials(
    method: Method,
    facts: pd.DataFrame,
    options: MapOptions,
    content_of: Callable[[Layout], Content],
    whole: Layout,
) -> Callable[[int], Material]:
    """What there is to draw, for any number of rows up to those of `whole`."""
    stats = method.stats
    ids, titles = stats.ratings.items, stats.ratings.item_labels()
    words, strips, headline = (
        ClassWords(method),
        user_strips(stats, facts),
        verdict(method).headline,
    )
    of_items = pd.DataFrame(index=ids[whole.items])
    if options.item_facts is not None:
        of_items = facts_of_rows(options.item_facts, of_items.index)

    @cache
    def material_of(n_rows: int) -> Material:
        chosen = None if options.items is None else options.items[:n_rows]
        content = content_of(arrange(method, n_rows, chosen, options.dendrogram))
        rows = content.layout.items
        return Material(
            content,
            [titles[item] for item in rows],
            options.title or content.title,
            f"{headline}.",
            effects_caption(method),
            words,
            strips,
            list(item_strips(of_items.reindex(ids[rows]))),
        )

    return material_of


def _at_its_own_size(
    material: Material, parts: frozenset[str], asked: frozenset[str]
) -> tuple[Plan, float]:
    lettering = Lettering.usual()
    em, n_rows = lettering.em, len(material.titles)
    roomy = Plan(material, parts, asked, lettering, 20 * _WIDTH * em)
    margins = roomy.width - roomy.across
    width = max(_WIDTH * em, margins + max(_CELLS * em, margins / 2))
    plan = Plan(material, parts, asked, lettering, width)
    rows = max(
        n_rows * max(material.content.row * em, plan.least_row),
        min(n_rows * _TALLEST_ROW, _LEAST_HEIGHT) * em,
        _LABEL_LINES * lettering.line * len(plan.spans) * ("side" in plan.columns),
    )
    return plan, plan.fixed_height + rows
