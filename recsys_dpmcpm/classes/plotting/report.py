"""Builds the sections of the report on classes, and the plot of their held-out scores."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from recsys_dpmcpm import __version__
from recsys_dpmcpm.classes.assessment import assess
from recsys_dpmcpm.classes.covariates import summarise_covariates
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.result import Classes, get_method
from recsys_dpmcpm.classes.summary import summary_table
from recsys_dpmcpm.plots.report import Report, Section
from recsys_dpmcpm.plots.run_report import synthetic_notice
from recsys_dpmcpm.plots.style import SERIES_COLOURS, tidy_axes
from recsys_dpmcpm.plots.tables import Table
from recsys_dpmcpm.running.folder import data_settings

_N_DETAILED_ITEMS = 6  # per class
_CERTAINTY_NOTE = (
    "'Sure' is the members' mean probability of belonging to the class. 'Stability' is its "
    "overlap, from 0 to 1, with the most similar class of refits that lack a fifth of the data."
)
_SHARES_NOTE = (
    " 'Size' counts the users whose likeliest class it is, and 'share' is the estimated one."
)
_ACTIVITY_NOTE = " 'Activity' is the items of its mean member, over those of the mean user."
_UNCORRECTED_NOTE = (
    "The 95% intervals take the classes as given. If this same data made the classes, the "
    "differences are overstated: they are larger here than new data would show."
)


def _format_intervals(template: str, *columns: pd.Series) -> list[str]:
    return [
        f"{template} [{template}, {template}]".format(*row) for row in zip(*columns, strict=True)
    ]


def _classes_section(method: Method, covariates: pd.DataFrame) -> Section:
    """Build the tables of the classes' sizes, distinctive items and covariates."""
    stats = method.stats
    summary, is_given = summary_table(method, covariates), stats.result.is_given
    sizes = summary.filter(["name", "size"]).assign(share=summary["share"].map("{:.0%}".format))
    has_shares = "share_low" in summary
    if has_shares:
        sizes["share"] = _format_intervals(
            "{:.1%}", *(summary[f"share{suffix}"] for suffix in ("", "_low", "_high"))
        )
    diagnostics = ["activity"] if is_given else ["sure", "stability", "activity"]
    sizes = sizes.join(summary.filter(diagnostics).map("{:.2f}".format))
    caption = "Their sizes" if is_given else "Their sizes, and how firm they are"
    tables = [Table("sizes", caption, sizes.reset_index())]
    top_items = summary[list(method.effect_wording.summary_headings)].set_axis(stats.names).stack()
    if (top_items != "").any():
        rows_by_class = top_items.replace("", "nothing clearly").rename_axis(["class", ""])
        tables.append(
            Table("tastes", "What sets them apart most", rows_by_class.reset_index(name="items"))
        )
    summaries = summarise_covariates(covariates, stats.labels, stats.user_weights).set_axis(
        method.effect_wording.titles
    )
    if summaries.shape[1]:
        rows = {
            name: column.map(("{:g}" if name.endswith("(median)") else "{:.0%}").format, "ignore")
            for name, column in summaries.items()
        }
        by_covariate = pd.DataFrame(rows).T.rename_axis("fact").reset_index()
        caption = "Who is in them"
        if not is_given:
            caption += "; these facts played no part in finding them"
        tables.append(Table("facts", caption, by_covariate))
    note = "" if is_given else _CERTAINTY_NOTE
    if has_shares:
        note += _SHARES_NOTE
    if "activity" in summary:
        note += _ACTIVITY_NOTE
    return Section("The classes", [note.strip()] if note else [], tables)


def _selection_section(method: Method) -> Section:
    """Build the section that compares the numbers of classes."""
    evidence, tables = method.stats.result.evidence, []
    if (fits := method.fit_wording.fit_table()) is not None:
        tables.append(Table("fit", "The fit, by maximum likelihood", fits.reset_index()))
    scores = (
        evidence[name].map(method.fit_wording.format_score) for name in ("explained", "low", "high")
    )
    score_table = evidence.filter(["chains"])
    score_table.insert(0, method.fit_wording.score_heading, _format_intervals("{}", *scores))
    score_table["drawn"] = np.where(evidence.index == method.stats.n_classes, "yes", "")
    caption = f"The {method.fit_wording.score_name}, with a 95% interval"
    tables.append(Table("evidence", caption, score_table.reset_index()))
    return Section("How many classes", method.fit_wording.describe_selection(), tables)


def classes_report(classes: Classes, title: str | None = None) -> Report:
    """Build the part of the report that is text and tables, which the command also prints."""
    method = get_method(classes)
    ratings = method.stats.ratings
    notes = Section("What was found", [" ".join(assess(method).notes)])
    sections = [notes, _classes_section(method, classes.facts)]
    settings: dict[str, Any] = {"dataset": ratings.name, "size": data_settings(ratings)["size"]}
    settings |= {
        "by": classes.by,
        "classes": method.stats.n_classes,
    } | method.fit_wording.settings()
    if method.stats.result.is_given:
        settings["labels"] = method.stats.result.model or "given"
    else:
        sections.append(_selection_section(method))
        settings["seed"] = classes.random_state
    return Report(
        title or f"Classes of users in {ratings.name}, by {classes.by}",
        synthetic_notice(ratings.name),
        sections,
        settings | {"version": __version__},
    )


def distinctive_items_sections(method: Method) -> list[Section]:
    """Return the section on the most distinctive items, or no section if there are none."""
    stats = method.stats
    signs = method.effect_wording.map_headings.values()
    rows = pd.concat(stats.top_effects(_N_DETAILED_ITEMS // len(signs), sign) for sign in signs)
    rows = rows.sort_values("class", kind="stable")
    if not len(rows):
        return []
    names = [stats.names[number - 1] for number in rows["class"]]
    table = pd.DataFrame(
        {
            "class": names,
            "item": method.effect_wording.item_phrases(rows),
            **method.effect_wording.detail_columns(rows),
        }
    )
    note = method.effect_wording.correction_note if stats.result.is_corrected else _UNCORRECTED_NOTE
    tables = [Table("apart", "The most distinctive items", table)]
    return [Section("What sets them apart", [f"{note} profiles.csv has every item."], tables)]


def plot_evidence(method: Method) -> Figure:
    """Plot the held-out score against the number of classes, and mark the number drawn."""
    stats = method.stats
    figure, evidence = Figure((6, 3), layout="constrained"), stats.result.evidence
    axes, colour = figure.subplots(), SERIES_COLOURS[0]
    axes.fill_between(
        evidence.index, evidence["low"], evidence["high"], color=colour, alpha=0.18, lw=0
    )
    axes.plot(evidence["explained"], "o-", color=colour, markersize=4)
    axes.plot(
        stats.n_classes,
        evidence.loc[stats.n_classes, "explained"],
        "o",
        color=SERIES_COLOURS[1],
        markersize=9,
        label="drawn",
    )
    axes.axhline(0, color="#555555", linewidth=0.8)
    axes.set(xlabel="number of classes", ylabel=method.fit_wording.score_name)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if method.fit_wording.score_is_share:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False)
    tidy_axes(axes)
    return figure
