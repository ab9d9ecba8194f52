"""The profile plots: each class's distribution of answers, or a line of its effects."""

from functools import partial

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.classes.cells import Layout
from recsys_dpmcpm.classes.colours import GAP_COLOUR, AnswerColours, Distribution, Palette
from recsys_dpmcpm.classes.layout import NAME_LETTERS, arrange
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.methods.heatmap import AnswerHeatmap
from recsys_dpmcpm.classes.plotting.content import Content, Spans, rows_note
from recsys_dpmcpm.classes.plotting.options import MapOptions, check_rows
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.plots.fonts import with_fonts
from recsys_dpmcpm.plots.style import EditableFigure, series_style, tidy_axes, whole_figure
from recsys_dpmcpm.plots.text_layout import PLAIN, Entry, Lettering, Sheet

_LINES_WIDTH, _LEAST_HEIGHT = 9.0, 2.0  # inches
_LOWEST_RATIO = 1 / 16


def distribution_content(
    method: Method, palette: Palette, are_chosen: bool, layout: Layout
) -> Content:
    if layout.blocks is not None:  # the questions go in their own order
        layout = Layout(layout.users, np.sort(layout.items))
    key = method.heatmap.cells(layout, palette).key
    assert isinstance(key, AnswerColours) and isinstance(method.heatmap, AnswerHeatmap)
    bars = method.heatmap.distributions(layout.items, key)
    note = "The whisker is the 95% interval of the first answer's probability."
    if any(bar.skipped for row in bars for bar in row):
        note += " The thin grey bar is the share of the class who skipped the question."
    return Content(
        f"{method.stats.ratings.name}: the profile of each class",
        layout,
        np.ones(method.stats.n_classes),
        partial(_paint_bars, bars),
        key,
        "A bar runs from 0 to 100%.",
        note + rows_note(method, layout, are_chosen),
        [],
        row=2.7,
        labels_beside=False,
    )


def _paint_bars(
    bars: list[list[Distribution]], sheet: Sheet, spans: Spans, top: float, bottom: float
) -> None:
    row, em = (bottom - top) / len(bars), sheet.lettering.em
    for place, of_classes in enumerate(bars):
        y, height = top + (place + 0.06) * row, 0.74 * row
        for bar, (start, stop) in zip(of_classes, spans, strict=True):
            x, width = start, stop - start
            has_room = height > 1.9 * em  # for a number over the whisker
            for share, colour in zip(bar.shares, bar.colours, strict=True):
                text = f"{share:.0%}" if has_room else ""
                sheet.labelled_box(x, y, share * width, height, colour, text)
                x += share * width
            if bar.skipped:
                sheet.box(start, y + height, bar.skipped * width, 0.14 * row, GAP_COLOUR)
            ends, level = start + width * np.array(bar.first_interval), y + 0.88 * height
            for colour, thickness in (("white", 1.8), ("black", 0.8)):
                sheet.axes.plot(
                    ends,
                    [level, level],
                    "-",
                    color=colour,
                    linewidth=thickness,
                    solid_capstyle="butt",
                )


def draw_effect_lines(method: Method, options: MapOptions) -> Figure:
    stats = method.stats
    unusable = {"vmax": options.vmax, "item_facts": options.item_facts, "parts": options.parts}
    for name, value in (unusable | {"dendrogram": options.dendrogram or None}).items():
        if value is not None:
            raise InputError(f"{name} is for the map, and not for a line of each class's effects.")
    rows, k = arrange(method, options.n_items, options.items).items, stats.n_classes
    check_rows(len(rows))
    width = options.room[0] if options.room else _LINES_WIDTH
    lettering = Lettering.usual(np.clip(width / _LINES_WIDTH, 0.7, 1))
    em, line, room = lettering.em, lettering.line, width - 2 * lettering.em
    styles = [series_style(at) for at in range(k)]
    if (cmap := options.palette.cmap) is not None:
        colours = cmap(np.arange(k) if k <= cmap.N <= 20 else np.linspace(0, 1, k))
        styles = [style | {"color": to_hex(c)} for style, c in zip(styles, colours, strict=True)]

    usual = f"{stats.ratings.name}: the profile of each class"
    title = usual if options.title is None else options.title
    heading = lettering.flow([Entry(title, bold=True)], room)[:2]
    names = [
        f"{title} ({share:.0%})"
        for title, share in zip(method.effect_wording.titles, stats.shares, strict=True)
    ]
    foot = lettering.flow(
        [Entry(f"{method.effect_wording.effect_name}, with its 95% interval")], room
    )
    for texts in (names, method.effect_wording.tags):  # very many classes go by their numbers alone
        key = lettering.flow(map(Entry, texts, [style["color"] for style in styles]), room)
        if not options.room or len(key) * line < options.room[1] / 3:
            break
    foot += key
    top, below = 1.5 * em + len(heading) * line, 1.5 * em + (len(foot) + 1.3) * line
    height = top + below + max(len(rows) * max(1.5, 0.3 * k) * line, _LEAST_HEIGHT)
    if options.room:
        height = options.room[1]
        if (n_rows := max(int((height - top - below) / line), 1)) < len(rows):
            if options.asks_for_rows:
                warn(f"This size has room for only {n_rows} of the {len(rows)} rows.", UserWarning)
            rows = arrange(method, n_rows).items if options.items is None else rows[:n_rows]

    figure = options.figure or EditableFigure((width, height))
    titles = method.effect_wording.item_phrases(stats.effects.iloc[rows], 1000)
    ticks = lettering.titles(list(titles), 0.42 * room, NAME_LETTERS)
    left, tall = 2 * em + lettering.widest(ticks), max(height - top - below, em)
    across = width - left - 2.5 * em
    axes = figure.add_axes((left / width, 1 - (top + tall) / height, across / width, tall / height))
    values, low, high = (stats.by_class(name)[:, rows] for name in ("effect", "low", "high"))
    for at, style in enumerate(styles):
        places = np.arange(len(rows)) + 0.4 * (at - (k - 1) / 2) / k
        axes.plot(values[at], places, linewidth=1, label=names[at], **style)
        axes.hlines(places, low[at], high[at], style["color"], alpha=0.35, lw=2)
    axes.set_yticks(range(len(rows)), ticks, **PLAIN)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    n_ticks = max(int(across / em / 4.5), 2)
    axes.xaxis.set_major_locator(MaxNLocator(n_ticks))
    if stats.effects_are_ratios:
        axes.set_xscale("log", base=2)
        axes.set_xlim(left=max(_LOWEST_RATIO, axes.get_xlim()[0]))
        axes.xaxis.set(
            major_locator=LogLocator(2, numticks=n_ticks + 1), minor_locator=NullLocator()
        )
    start, stop = axes.get_xlim()
    axes.set_xticks([tick for tick in axes.get_xticks() if start <= tick <= stop])
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z.3g}"))
    axes.tick_params(labelsize=lettering.size, length=2, pad=2)
    tidy_axes(axes)
    sheet = Sheet(figure, (width, height), lettering)
    sheet.lines(em, em, heading)
    sheet.lines(em, top + tall + 1.3 * line + 0.5 * em, foot)
    with_fonts(figure)
    return whole_figure(figure)
