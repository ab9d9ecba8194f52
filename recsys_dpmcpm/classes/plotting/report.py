"""The words and tables of a report on classes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from recsys_dpmcpm import __version__
from recsys_dpmcpm.classes.facts import fact_columns
from recsys_dpmcpm.classes.methods import Method
from recsys_dpmcpm.classes.result import Classes, get_method
from recsys_dpmcpm.classes.summary import summary_table
from recsys_dpmcpm.classes.verdict import verdict
from recsys_dpmcpm.plots.report import Report, Section
from recsys_dpmcpm.plots.run_report import synthetic_notice
from recsys_dpmcpm.plots.style import SERIES_COLOURS, tidy_axes
from recsys_dpmcpm.plots.tables import Table
from recsys_dpmcpm.running.folder import data_settings

_DETAILED_ITEMS = 6  # of each class
_COLUMNS = (
    "'Sure' is the members' mean probability of belonging to the class. 'Stability' is its "
    "overlap, from 0 to 1, with the most similar class of refits that lack a fifth of the data."
)
_SHARES = " 'Size' counts the users whose likeliest class it is, and 'share' is the estimated one."
_ACTIVITY = " 'Activity' is the items of its mean member, over those of the mean user."
_UNCORRECTED = (
    "The 95% intervals take the classes as given. If this same data made the classes, the "
    "differences are overstated: they are larger here than new data would show."
)


def _with_interval(form: str, *columns: pd.Series) -> list[str]:
    return [f"{form} [{form}, {form}]".format(*row) for row in zip(*columns, strict=True)]


def _the_classes(method: Method, known: pd.DataFrame) -> Section:
    stats = method.stats
    summary, is_given = summary_table(method, known), stats.result.is_given
    sizes = summary.filter(["name", "size"]).assign(share=summary["share"].map("{:.0%}".format))
    if has_shares := "share_low" in summary:
        sizes["share"] = _with_interval(
            "{:.1%}", *(summary[f"share{e}"] for e in ("", "_low", "_high"))
        )
    guides = ["activity"] if is_given else ["sure", "stability", "activity"]
    sizes = sizes.join(summary.filter(guides).map("{:.2f}".format))
    caption = "Their sizes" if is_given else "Their sizes, and how firm they are"
    tables = [Table("sizes", caption, sizes.reset_index())]
    words = summary[list(method.effect_wording.summary_headings)].set_axis(stats.names).stack()
    if (words != "").any():
        apart = words.replace("", "nothing clearly").rename_axis(["class", ""])
        tables.append(Table("tastes", "What sets them apart most", apart.reset_index(name="items")))
    facts = fact_columns(known, stats.labels, stats.user_weights).set_axis(
        method.effect_wording.titles
    )
    if facts.shape[1]:
        rows = {
            name: column.map(("{:g}" if name.endswith("(median)") else "{:.0%}").format, "ignore")
            for name, column in facts.items()
        }
        by_fact = pd.DataFrame(rows).T.rename_axis("fact").reset_index()
        caption = "Who is in them" + "; these facts played no part in finding them" * (not is_given)
        tables.append(Table("facts", caption, by_fact))
    about = _COLUMNS * (not is_given) + _SHARES * has_shares + _ACTIVITY * ("activity" in summary)
    return Section("The classes", [about.strip()] if about else [], tables)


def _how_many(method: Method) -> Section:
    evidence, tables = method.stats.result.evidence, []
    if (fits := method.fit_wording.fit_table()) is not None:
        tables.append(Table("fit", "The fit, by maximum likelihood", fits.reset_index()))
    amounts = (
        evidence[name].map(method.fit_wording.format_score) for name in ("explained", "low", "high")
    )
    shown = evidence.filter(["chains"])
    shown.insert(0, method.fit_wording.score_heading, _with_interval("{}", *amounts))
    shown["drawn"] = np.where(evidence.index == method.stats.n_classes, "yes", "")
    caption = f"The {method.fit_wording.score_name}, with a 95% interval"
    tables.append(Table("evidence", caption, shown.reset_index()))
    return Section("How many classes", method.fit_wording.describe_selection(), tables)


def classes_report(classes: Classes, title: str | None = None) -> Report:
    """The part that can be printed."""
    method = get_method(classes)
    ratings = method.stats.ratings
    notes = Section("What was found", [" ".join(verdict(method).notes)])
    sections = [notes, _the_classes(method, classes.facts)]
    settings: dict[str, Any] = {"dataset": ratings.name, "size": data_settings(ratings)["size"]}
    settings |= {
        "by": classes.by,
        "classes": method.stats.n_classes,
    } | method.fit_wording.settings()
    if method.stats.result.is_given:
        settings["labels"] = "given"
    else:
        sections.append(_how_many(method))
        settings["seed"] = classes.random_state
    return Report(
        title or f"Classes of users in {ratings.name}, by {classes.by}",
        synthetic_notice(ratings.name),
        sections,
        settings | {"version": __version__},
    )


def what_sets_apart(method: Method) -> list[Section]:
    """A section, unless nothing does."""
    stats = method.stats
    signs = method.effect_wording.map_headings.values()
    rows = pd.concat(stats.top_effects(_DETAILED_ITEMS // len(signs), sign) for sign in signs)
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
    caution = method.effect_wording.correction_note if stats.result.is_corrected else _UNCORRECTED
    tables = [Table("apart", "The most distinctive items", table)]
    return [Section("What sets them apart", [f"{caution} profiles.csv has every item."], tables)]


def plot_evidence(method: Method) -> Figure:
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
