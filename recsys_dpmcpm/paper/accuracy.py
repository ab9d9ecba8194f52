"""The paper's Table 5, as published and like for like."""

import pandas as pd

from recsys_dpmcpm.data.splits import Masked
from recsys_dpmcpm.evaluation.comparison import compare
from recsys_dpmcpm.paper.published import TABLE_5, UNSPECIFIED, is_movierate
from recsys_dpmcpm.paper.setup import HIDDEN, Setup
from recsys_dpmcpm.paper.side_by_side import model_table, side_by_side
from recsys_dpmcpm.paper.verdicts import column_verdicts, span
from recsys_dpmcpm.plots.report import Section
from recsys_dpmcpm.plots.tables import Table, difference
from recsys_dpmcpm.running.cells import Cell, pick
from recsys_dpmcpm.running.trial import trial_cells

MODELS = ("dpmcpm", "dpmpm", "mice", "svd", "item-mode", "mice-ridge", "ordinal-mf")

_PAPER_MODELS = MODELS[:4]
_TWO_VIEWS = (
    "The paper's DPMCPM column is the accuracy of the most probable level. Its DPMPM and MICE "
    "columns match the accuracy of one random draw, which is lower for any model; we infer that "
    "from the figures, and have not seen the authors' scripts. The paper does not say which SVD it "
    "used; ours is Surprise's, untuned and rounded to the nearest level. The first table scores "
    "each model in those ways, and the like-for-like tables score every model by its best guess. "
    "Models beyond those four are our additions."
)


def cells(setup: Setup) -> list[Cell]:
    split = Masked("mcar", HIDDEN, setup.repeats)
    models = setup.models(MODELS)
    return trial_cells("accuracy", setup.data.name, models, setup.plans, [split], setup.seed)


def section(results: pd.DataFrame, setup: Setup) -> Section:
    accuracy = pick(results, metric="accuracy")
    has_paper = is_movierate(setup.data) and set(setup.plans) <= set(TABLE_5)
    part = Section("Table 5: accuracy on hidden ratings")
    part.paragraphs.append(
        f"{HIDDEN:.0%} of the ratings are hidden at random, {setup.repeats} time(s), and every "
        "model predicts the same ones. A cutoff turns the ratings into liked or not, and five "
        "levels rounds them up to whole stars. Each cell is a mean, with its standard deviation."
    )
    if has_paper or results["model"].isin(["mice"]).any():
        view = side_by_side(accuracy, "plan", TABLE_5 if has_paper else None)
        caption = setup.label("Table 5, accuracy, scored as in the paper")
        part.paragraphs.append(_TWO_VIEWS)
        part.tables.append(Table("accuracy-as-published", caption, view))
    if has_paper:
        part.verdicts = column_verdicts("Table 5", accuracy, "plan", TABLE_5)
        part.findings = _findings(pick(accuracy, rule="mode"))
    for name, caption, rows in (
        ("accuracy", "accuracy of the most probable or nearest level", pick(accuracy, rule="mode")),
        ("log-loss", "log loss (lower is better)", pick(results, metric="log_loss")),
    ):
        if len(rows):
            table = model_table(rows, "plan")
            caption = setup.label(f"{caption}, like for like")
            part.tables.append(Table(f"{name}-like-for-like", caption, table))
    if "dpmcpm" in set(results["model"]) and results["model"].nunique() > 1:
        part.tables.append(_differences(results, setup))
    return part


def _findings(accuracy: pd.DataFrame) -> list[str]:
    """How near DPMCPM is to the paper's, and its lead when every model gives its best guess."""
    ours = 100 * accuracy.pivot_table("value", "plan", "model")
    if "dpmcpm" not in ours:
        return []
    theirs = pd.DataFrame(TABLE_5).T.loc[ours.index].map(lambda cell: 100 * cell[0])
    gaps = span((ours["dpmcpm"] - theirs["dpmcpm"]).tolist())
    findings = [f"In Table 5, our DPMCPM's accuracy minus the paper's is {gaps} percentage points."]
    leads = []
    for rival in (rival for rival in _PAPER_MODELS[1:] if rival in ours):
        our_lead, their_lead = (
            span((table["dpmcpm"] - table[rival]).tolist()) for table in (ours, theirs)
        )
        remark = " over its own, which it does not describe" if rival in UNSPECIFIED else ""
        leads.append(f"{our_lead} over our {rival.upper()} (the paper has {their_lead}{remark})")
    if leads:
        findings.append(
            f"When every model gives its best guess, DPMCPM's lead is {'; '.join(leads)}."
        )
    return [" ".join(findings)]


def _differences(results: pd.DataFrame, setup: Setup) -> Table:
    found = compare(results, "dpmcpm", "accuracy")
    found["text"] = [difference(row) for row in found.itertuples()]
    table = found.pivot(index="model", columns="plan", values="text")
    table = table.loc[found["model"].unique(), found["plan"].unique()].reset_index()
    caption = (
        "accuracy minus DPMCPM's on the same masks, with 95% intervals for users like "
        "these (* excludes 0)"
    )
    return Table("accuracy-differences", setup.label(caption), table)
