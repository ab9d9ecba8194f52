"""The profile plots: each class's distribution of answers, or a line of its effects."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.classes.cells import Layout
from recsys_dpmcpm.classes.colours import (
    MAX_QUALITATIVE_COLOURS,
    MISSING_COLOUR,
    AnswerColours,
    Distribution,
    Palette,
)
from recsys_dpmcpm.classes.layout import MAX_NAME_LENGTH, make_layout
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.methods.heatmap import AnswerHeatmap
from recsys_dpmcpm.classes.plotting.content import Content, Spans, rows_note
from recsys_dpmcpm.classes.plotting.options import MapOptions, check_rows
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.plots.fonts import add_fallback_fonts
from recsys_dpmcpm.plots.style import EditableFigure, root_figure, series_style, tidy_axes
from recsys_dpmcpm.plots.text_layout import LITERAL_TEXT, Canvas, FontMetrics, TextSpan

_DEFAULT_WIDTH, _MIN_AXES_HEIGHT = 9.0, 2.0  # inches
_MIN_RATIO = 1 / 16


def distribution_content(
    method: Method, palette: Palette, are_user_selected: bool, layout: Layout
) -> Content:
    """Collect a survey's profile plot, which has a stacked bar for each question and class."""
    if layout.blocks is not None:  # the questions keep the survey's order
        layout = Layout(layout.users, np.sort(layout.items))
    legend = method.heatmap.cells(layout, palette).legend
    assert isinstance(legend, AnswerColours) and isinstance(method.heatmap, AnswerHeatmap)
    bars = method.heatmap.distributions(layout.items, legend)
    note = "The whisker is the 95% interval of the first answer's probability."
    if any(bar.skipped for row in bars for bar in row):
        note += " The thin grey bar is the share of the class who skipped the question."
    return Content(
        f"{method.stats.ratings.name}: the profile of each class",
        layout,
        np.ones(method.stats.n_classes),
        partial(_paint_bars, bars),
        legend,
        "A bar runs from 0 to 100%.",
        note + rows_note(method, layout, are_user_selected),
        [],
        row_height=2.7,
        labels_beside=False,
    )


def _paint_bars(
    bars: list[list[Distribution]], sheet: Canvas, spans: Spans, top: float, bottom: float
) -> None:
    row_height, em = (bottom - top) / len(bars), sheet.lettering.em
    for index, item_bars in enumerate(bars):
        y, height = top + (index + 0.06) * row_height, 0.74 * row_height
        for bar, (start, stop) in zip(item_bars, spans, strict=True):
            x, width = start, stop - start
            fits_text = height > 1.9 * em  # for a number over the whisker
            for share, colour in zip(bar.shares, bar.colours, strict=True):
                text = f"{share:.0%}" if fits_text else ""
                sheet.labelled_box(x, y, share * width, height, colour, text)
                x += share * width
            if bar.skipped:
                sheet.box(start, y + height, bar.skipped * width, 0.14 * row_height, MISSING_COLOUR)
            ends, whisker_y = start + width * np.array(bar.first_interval), y + 0.88 * height
            for colour, thickness in (("white", 1.8), ("black", 0.8)):
                sheet.axes.plot(
                    ends,
                    [whisker_y, whisker_y],
                    "-",
                    color=colour,
                    linewidth=thickness,
                    solid_capstyle="butt",
                )


def _set_effect_ticks(axes: Axes, n_ticks: int, is_ratio: bool) -> None:
    """Put about `n_ticks` ticks on the x axis, which is logarithmic for ratios."""
    axes.xaxis.set_major_locator(MaxNLocator(n_ticks))
    if is_ratio:
        axes.set_xscale("log", base=2)
        axes.set_xlim(left=max(_MIN_RATIO, axes.get_xlim()[0]))
        axes.xaxis.set(
            major_locator=LogLocator(2, numticks=n_ticks + 1), minor_locator=NullLocator()
        )
    start, stop = axes.get_xlim()
    axes.set_xticks([tick for tick in axes.get_xticks() if start <= tick <= stop])
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z.3g}"))


def draw_effect_lines(method: Method, options: MapOptions) -> Figure:
    """Draw each class's effects on the most distinctive items as a line, with intervals."""
    stats = method.stats
    map_only = {"vmax": options.vmax, "item_facts": options.item_facts, "parts": options.parts}
    for name, value in (map_only | {"dendrogram": options.dendrogram or None}).items():
        if value is not None:
            raise InputError(f"{name} is for the map, and not for a line of each class's effects.")
    rows, k = make_layout(method, options.n_items, options.items).items, stats.n_classes
    check_rows(len(rows))
    width = options.figure_size[0] if options.figure_size else _DEFAULT_WIDTH
    lettering = FontMetrics.default(np.clip(width / _DEFAULT_WIDTH, 0.7, 1))
    em, line, inner_width = lettering.em, lettering.line, width - 2 * lettering.em
    styles = [series_style(index) for index in range(k)]
    if (cmap := options.palette.cmap) is not None:
        colours = cmap(
            np.arange(k) if k <= cmap.N <= MAX_QUALITATIVE_COLOURS else np.linspace(0, 1, k)
        )
        styles = [
            style | {"color": to_hex(colour)} for style, colour in zip(styles, colours, strict=True)
        ]

    default_title = f"{stats.ratings.name}: the profile of each class"
    title = default_title if options.title is None else options.title
    heading = lettering.flow([TextSpan(title, bold=True)], inner_width)[:2]
    names = [
        f"{title} ({share:.0%})"
        for title, share in zip(method.effect_wording.titles, stats.shares, strict=True)
    ]
    footer = lettering.flow(
        [TextSpan(f"{method.effect_wording.effect_name}, with its 95% interval")], inner_width
    )
    for texts in (names, method.effect_wording.tags):  # very many classes go by their numbers alone
        legend = lettering.flow(
            map(TextSpan, texts, [style["color"] for style in styles]), inner_width
        )
        if not options.figure_size or len(legend) * line < options.figure_size[1] / 3:
            break
    footer += legend
    top, bottom = 1.5 * em + len(heading) * line, 1.5 * em + (len(footer) + 1.3) * line
    height = top + bottom + max(len(rows) * max(1.5, 0.3 * k) * line, _MIN_AXES_HEIGHT)
    if options.figure_size:
        height = options.figure_size[1]
        if (n_rows := max(int((height - top - bottom) / line), 1)) < len(rows):
            if options.requests_rows:
                warn(f"This size has room for only {n_rows} of the {len(rows)} rows.", UserWarning)
            rows = make_layout(method, n_rows).items if options.items is None else rows[:n_rows]

    figure = options.figure or EditableFigure((width, height))
    titles = method.effect_wording.item_phrases(stats.effects.iloc[rows], 1000)
    ticks = lettering.titles(list(titles), 0.42 * inner_width, MAX_NAME_LENGTH)
    left, axes_height = 2 * em + lettering.widest(ticks), max(height - top - bottom, em)
    axes_width = width - left - 2.5 * em
    axes = figure.add_axes(
        (left / width, 1 - (top + axes_height) / height, axes_width / width, axes_height / height)
    )
    values, low, high = (stats.by_class(name)[:, rows] for name in ("effect", "low", "high"))
    for index, style in enumerate(styles):
        positions = np.arange(len(rows)) + 0.4 * (index - (k - 1) / 2) / k
        axes.plot(values[index], positions, linewidth=1, label=names[index], **style)
        axes.hlines(positions, low[index], high[index], style["color"], alpha=0.35, lw=2)
    axes.set_yticks(range(len(rows)), ticks, **LITERAL_TEXT)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    _set_effect_ticks(axes, max(int(axes_width / em / 4.5), 2), stats.effects_are_ratios)
    axes.tick_params(labelsize=lettering.size, length=2, pad=2)
    tidy_axes(axes)
    sheet = Canvas(figure, (width, height), lettering)
    sheet.lines(em, em, heading)
    sheet.lines(em, top + axes_height + 1.3 * line + 0.5 * em, footer)
    add_fallback_fonts(figure)
    return root_figure(figure)
