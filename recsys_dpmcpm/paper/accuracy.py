"""The paper's Table 5: accuracy on hidden ratings, scored as published and like for like."""

import pandas as pd

from recsys_dpmcpm.data.splits import Masked
from recsys_dpmcpm.evaluation.comparison import compare
from recsys_dpmcpm.paper.published import TABLE_5, UNSPECIFIED_MODELS, is_movierate
from recsys_dpmcpm.paper.setup import HIDDEN_FRACTION, Setup
from recsys_dpmcpm.paper.side_by_side import model_table, side_by_side
from recsys_dpmcpm.paper.verdicts import column_verdicts, format_range
from recsys_dpmcpm.plots.report import Section
from recsys_dpmcpm.plots.tables import Table, difference_with_interval
from recsys_dpmcpm.running.fit_and_score import fit_and_score_tasks
from recsys_dpmcpm.running.tasks import Task, select_rows

MODELS = ("dpmcpm", "dpmpm", "mice", "svd", "item-mode", "mice-ridge", "ordinal-dpm", "ordinal-mf")

_PAPER_MODELS = MODELS[:4]
_SCORING_NOTE = (
    "The paper's DPMCPM column is the accuracy of the most probable level. Its DPMPM and MICE "
    "columns match the accuracy of one random draw, which is lower for any model; we infer that "
    "from the figures, and have not seen the authors' scripts. The paper does not say which SVD it "
    "used; ours is Surprise's, untuned and rounded to the nearest level. The first table scores "
    "each model in those ways, and the like-for-like tables score every model by its best guess. "
    "Models beyond those four are our additions. Of them, ordinal-dpm is our extension of DPMCPM "
    "to ordered levels, and is not in the paper."
)


def make_tasks(setup: Setup) -> list[Task]:
    split = Masked("mcar", HIDDEN_FRACTION, setup.repeats)
    models = setup.models(MODELS)
    return fit_and_score_tasks(
        "accuracy", setup.data.name, models, setup.plans, [split], setup.seed
    )


def make_section(results: pd.DataFrame, setup: Setup) -> Section:
    accuracy = select_rows(results, metric="accuracy")
    has_paper = is_movierate(setup.data) and set(setup.plans) <= set(TABLE_5)
    section = Section("Table 5: accuracy on hidden ratings")
    section.paragraphs.append(
        f"{HIDDEN_FRACTION:.0%} of the ratings are hidden at random, {setup.repeats} time(s), and "
        "every model predicts the same ones. A cutoff turns the ratings into liked or not, and "
        "five levels rounds them up to whole stars. Each cell is a mean, with its standard "
        "deviation."
    )
    if has_paper or results["model"].isin(["mice"]).any():
        as_published = side_by_side(accuracy, "plan", TABLE_5 if has_paper else None)
        caption = setup.label("Table 5, accuracy, scored as in the paper")
        section.paragraphs.append(_SCORING_NOTE)
        section.tables.append(Table("accuracy-as-published", caption, as_published))
    if has_paper:
        section.verdicts = column_verdicts("Table 5", accuracy, "plan", TABLE_5)
        section.findings = _summary_findings(select_rows(accuracy, rule="mode"))
    for name, caption, rows in (
        (
            "accuracy",
            "accuracy of the most probable or nearest level",
            select_rows(accuracy, rule="mode"),
        ),
        ("log-loss", "log loss (lower is better)", select_rows(results, metric="log_loss")),
    ):
        if len(rows):
            table = model_table(rows, "plan")
            caption = setup.label(f"{caption}, like for like")
            section.tables.append(Table(f"{name}-like-for-like", caption, table))
    if "dpmcpm" in set(results["model"]) and results["model"].nunique() > 1:
        section.tables.append(_difference_table(results, setup))
    return section


def _summary_findings(accuracy: pd.DataFrame) -> list[str]:
    """Say how near our DPMCPM is to the paper's, and its lead when all predict the mode."""
    ours = 100 * accuracy.pivot_table("value", "plan", "model")
    if "dpmcpm" not in ours:
        return []
    published = pd.DataFrame(TABLE_5).T.loc[ours.index].map(lambda cell: 100 * cell[0])
    differences = format_range((ours["dpmcpm"] - published["dpmcpm"]).tolist())
    findings = [
        f"In Table 5, our DPMCPM's accuracy minus the paper's is {differences} percentage points."
    ]
    leads = []
    for baseline in _PAPER_MODELS[1:]:
        if baseline not in ours:
            continue
        our_lead, published_lead = (
            format_range((table["dpmcpm"] - table[baseline]).tolist())
            for table in (ours, published)
        )
        remark = (
            " over its own, which it does not describe" if baseline in UNSPECIFIED_MODELS else ""
        )
        leads.append(
            f"{our_lead} over our {baseline.upper()} (the paper has {published_lead}{remark})"
        )
    if leads:
        findings.append(
            f"When every model gives its best guess, DPMCPM's lead is {'; '.join(leads)}."
        )
    return [" ".join(findings)]


def _difference_table(results: pd.DataFrame, setup: Setup) -> Table:
    """Tabulate each model's accuracy minus DPMCPM's, with intervals, for each plan."""
    comparison = compare(results, "dpmcpm", "accuracy")
    comparison["text"] = [difference_with_interval(row) for row in comparison.itertuples()]
    table = comparison.pivot(index="model", columns="plan", values="text")
    table = table.loc[comparison["model"].unique(), comparison["plan"].unique()].reset_index()
    caption = (
        "accuracy minus DPMCPM's on the same masks, with 95% intervals for users like "
        "these (* excludes 0)"
    )
    return Table("accuracy-differences", setup.label(caption), table)
