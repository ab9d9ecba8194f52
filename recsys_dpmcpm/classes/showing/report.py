"""The words and tables of a report on classes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from recsys_dpmcpm import __version__
from recsys_dpmcpm.classes.facts import fact_columns
from recsys_dpmcpm.classes.findings import Findings
from recsys_dpmcpm.classes.grouping import NEAR_THE_BEST
from recsys_dpmcpm.classes.telling import DIRECTIONS, EFFECT, phrases, summary_table, telling_rows
from recsys_dpmcpm.classes.verdict import amount, verdict
from recsys_dpmcpm.plots.report import Report, Section
from recsys_dpmcpm.plots.run_report import synthetic_notice
from recsys_dpmcpm.plots.style import SERIES_COLOURS, tidy_axes
from recsys_dpmcpm.plots.tables import Table
from recsys_dpmcpm.running.folder import data_settings

_MEASURE = {
    "taste": "held-out taste explained",
    "choices": "bits gained on held-out choices",
    "answers": "held-out answers explained",
}
_BY_FOLDS = (
    "In turn, each fifth of the data is held out, and classes are found from the rest. The data's "
    f"choice is the fewest classes that gain {NEAR_THE_BEST:.0%} as much as the best number does, "
    "or more if those are distinct. It is one class if no gain is clear."
)
_BY_BIC = (
    "The data's choice is the number with the lowest BIC. If DPMCPM's chains find more, and those "
    "clearly predict held-out users better, it is their median number instead."
)
_COLUMNS = (
    "'Sure' is the members' mean probability of belonging to the class. 'Stability' is its "
    "overlap, from 0 to 1, with the most similar class of refits that lack a fifth of the data."
)
_SHARES = " 'Size' counts the users whose likeliest class it is, and 'share' is the model's own."
_FIT_COLUMNS = {
    "log_likelihood": ("log likelihood", "{:.2f}"),
    "n_parameters": ("parameters", "{:.0f}"),
    "aic": ("AIC", "{:.2f}"),
    "bic": ("BIC", "{:.2f}"),
    "adjusted_bic": ("adjusted BIC", "{:.2f}"),
    "entropy": ("entropy", "{:.2f}"),
    "smallest_class": ("smallest class", "{:.1%}"),
}
_CORRECTED = {
    "taste": "Each rating counts for the class that its user gets without it, and the means are "
    "shrunk towards 0. So these differences are the ones that new ratings would show.",
    "choices": "Each choice counts for the class that its user gets without it, and the ratios are "
    "shrunk towards 1. So these ratios are the ones that new choices would show.",
    "answers": "These are the model's own probabilities. Their 95% intervals allow for not knowing "
    "who is in which class.",
}
_UNCORRECTED = (
    "The 95% intervals take the classes as given. The same data made the classes, so the "
    "differences are larger here than new data would show. Find the classes again to correct them."
)


def _with_interval(form: str, *columns: pd.Series) -> list[str]:
    return [f"{form} [{form}, {form}]".format(*row) for row in zip(*columns, strict=True)]


def _the_classes(found: Findings) -> Section:
    summary = summary_table(found)
    sizes = summary[["size"]].assign(share=summary["share"].map("{:.0%}".format))
    if has_shares := "share_low" in summary:
        sizes["share"] = _with_interval(
            "{:.1%}", *(summary[f"share{e}"] for e in ("", "_low", "_high"))
        )
    sizes = sizes.join(summary[["sure", "stability"]].map("{:.2f}".format))
    tables = [Table("sizes", "Their sizes, and how firm they are", sizes.reset_index())]
    words = summary[list(DIRECTIONS[found.by])].stack()
    if (words != "").any():
        apart = words.replace("", "nothing confirmed").rename_axis(["class", ""])
        tables.append(Table("tastes", "What sets them apart most", apart.reset_index(name="items")))
    facts = fact_columns(found.facts, found.labels)
    if facts.shape[1]:
        rows = {
            name: column.map(("{:g}" if name.endswith("(median)") else "{:.0%}").format, "ignore")
            for name, column in facts.items()
        }
        by_fact = pd.DataFrame(rows).T.add_prefix("class ").rename_axis("fact").reset_index()
        caption = "Who is in them; these facts played no part in finding them"
        tables.append(Table("facts", caption, by_fact))
    return Section("The classes", [_COLUMNS + _SHARES * has_shares], tables)


def _how_many(found: Findings) -> Section:
    evidence, tables = found.grouping.evidence, []
    if has_fit_table := "bic" in evidence:
        fits = {
            heading: evidence[name].map(form.format, "ignore")
            for name, (heading, form) in _FIT_COLUMNS.items()
        }
        tables.append(
            Table("fit", "The fit, by maximum likelihood", pd.DataFrame(fits).reset_index())
        )
    amounts = (
        evidence[name].map(lambda v: amount(v, found.by)) for name in ("explained", "low", "high")
    )
    shown = evidence.filter(["chains"])
    shown.insert(
        0, "bits" if found.by == "choices" else "explained", _with_interval("{}", *amounts)
    )
    shown["drawn"] = np.where(evidence.index == found.n_classes, "yes", "")
    caption = f"The {_MEASURE[found.by]}, with a 95% interval"
    tables.append(Table("evidence", caption, shown.reset_index()))
    rule = [_BY_BIC] * has_fit_table if found.by == "answers" else [_BY_FOLDS]
    return Section("How many classes", rule, tables)


def classes_report(found: Findings, title: str | None = None) -> Report:
    """The part that can be printed."""
    ratings = found.ratings
    notes = Section("What was found", [" ".join(verdict(found.grouping).notes)])
    settings: dict[str, Any] = {"dataset": ratings.name, "size": data_settings(ratings)["size"]}
    settings |= {"by": found.by, "classes": found.n_classes, "seed": found.random_state}
    return Report(
        title or f"Classes of users in {ratings.name}, by {found.by}",
        synthetic_notice(ratings.name),
        [notes, _the_classes(found), _how_many(found)],
        settings | {"version": __version__},
    )


def what_sets_apart(found: Findings) -> list[Section]:
    """A section, unless nothing does."""
    signs = DIRECTIONS[found.by].values() if found.by == "taste" else [1]
    rows = pd.concat(telling_rows(found, 6 // len(signs), sign) for sign in signs)
    rows = rows.sort_values("class", kind="stable")
    if not len(rows):
        return []
    table = pd.DataFrame({"class": rows["class"], "item": phrases(found, rows)})
    effect = [rows[name] for name in (EFFECT[found.by], "low", "high")]
    if found.by == "taste":
        table["ratings"] = rows["n"]
        table["mean rating"] = rows["mean_rating"].map("{:.2f}".format)
        table["difference from expected"] = _with_interval("{:+.2f}", *effect)
    elif found.by == "choices":
        table["members who chose it"] = rows["share"].map("{:.1%}".format)
        table["times as often as everyone"] = _with_interval("{:.1f}", *effect)
    else:
        table["share of the class"] = _with_interval("{:.0%}", *effect)
        table["share of all users"] = (rows["share"] - rows["difference"]).map("{:.0%}".format)
    caution = _CORRECTED[found.by] if found.grouping.is_corrected else _UNCORRECTED
    tables = [Table("apart", "The most telling items", table)]
    return [Section("What sets them apart", [f"{caution} profiles.csv has every item."], tables)]


def plot_evidence(found: Findings) -> Figure:
    figure, evidence = Figure((6, 3), layout="constrained"), found.grouping.evidence
    axes, colour = figure.subplots(), SERIES_COLOURS[0]
    axes.fill_between(
        evidence.index, evidence["low"], evidence["high"], color=colour, alpha=0.18, lw=0
    )
    axes.plot(evidence["explained"], "o-", color=colour, markersize=4)
    axes.plot(
        found.n_classes,
        evidence.loc[found.n_classes, "explained"],
        "o",
        color=SERIES_COLOURS[1],
        markersize=9,
        label="drawn",
    )
    axes.axhline(0, color="#555555", linewidth=0.8)
    axes.set(xlabel="number of classes", ylabel=_MEASURE[found.by])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if found.by != "choices":
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False)
    tidy_axes(axes)
    return figure
