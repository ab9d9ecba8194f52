"""The profile plot of latent class analysis: a line for each class, with its intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter, PercentFormatter

from recsys_dpmcpm.classes.findings import Findings
from recsys_dpmcpm.classes.layout import Layout
from recsys_dpmcpm.classes.showing.colours import scales_of
from recsys_dpmcpm.classes.table import NO_ANSWER, Answers
from recsys_dpmcpm.classes.telling import EFFECT, phrases
from recsys_dpmcpm.data.ids import id_text
from recsys_dpmcpm.plots.style import literal, series_style, tidy_axes

_MOST_ROWS = 45  # past this, each question shows only its most telling answer
_AXES = {
    "taste": "difference from the expected rating",
    "choices": "times as often as everyone",
    "answers": "probability of the answer",
}


def _answer_rows(
    first: pd.DataFrame, answers: Answers, layout: Layout, spread: pd.Series
) -> list[int]:
    """In the questions' own order. Of two answers, the second says it all."""
    items, blocks = np.sort(layout.items), []
    for item, scale in zip(items, scales_of(answers, items), strict=True):
        own = first[first["item"] == answers.ratings.items[item]]
        given = own[own["answer"] != NO_ANSWER]
        places = dict(zip(map(id_text, given["answer"]), given.index, strict=True))
        rows = [places[name] for name in scale or places]
        blocks.append(rows[-1:] if len(rows) == 2 else rows)
    if sum(map(len, blocks)) > _MOST_ROWS:
        blocks = [[spread[rows].idxmax()] for rows in blocks]
    return [row for rows in blocks for row in rows]


def draw_profile_plot(
    found: Findings, layout: Layout, title: str | None, size: Sequence[float] | None
) -> Figure:
    profiles, k = found.profiles, found.n_classes
    first = profiles[profiles["class"] == 1]
    values, low, high = (
        profiles[name].to_numpy().reshape(k, -1) for name in (EFFECT[found.by], "low", "high")
    )
    rows = list(layout.items)
    if isinstance(found.data, Answers):
        rows = _answer_rows(first, found.data, layout, pd.Series(np.ptp(values, axis=0)))
    row_height = max(0.24, 0.05 * k)
    width, height = size or (9, 1.7 + max(row_height * len(rows), 2))
    figure = Figure((width, height), layout="constrained")
    axes = figure.subplots()
    for own in range(k):
        places = np.arange(len(rows)) + 0.4 * (own - (k - 1) / 2) / k
        style = series_style(own)
        label = f"class {own + 1} ({found.shares[own]:.0%})"
        axes.plot(values[own, rows], places, linewidth=1, label=label, **style)
        axes.hlines(places, low[own, rows], high[own, rows], style["color"], alpha=0.35, lw=2)
    names = map(literal, phrases(found, first.iloc[rows]))
    axes.set_yticks(range(len(rows)), list(names), fontsize=8.5)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=f"{_AXES[found.by]}, with its 95% interval")
    if found.by == "answers":
        axes.set_xlim(-0.02, 1.02)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    elif found.by == "choices":
        axes.set_xscale("log", base=2)
        axes.set_xlim(left=1 / 16)
        axes.xaxis.set(major_formatter=FormatStrFormatter("%.2g"), minor_formatter=NullFormatter())
    tidy_axes(axes)
    figure.legend(loc="outside lower center", ncols=min(k, 5), frameon=False)
    if title != "":
        usual = f"{found.ratings.name}: the profile of each class"
        figure.suptitle(literal(title or usual), weight="bold", wrap=True)
    return figure
