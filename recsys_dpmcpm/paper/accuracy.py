"""The paper's Table 5, as published and like for like."""

import pandas as pd

from recsys_dpmcpm.evaluation.comparison import compare
from recsys_dpmcpm.evaluation.splits import Masked
from recsys_dpmcpm.paper.published import TABLE_5, is_movierate
from recsys_dpmcpm.paper.setup import (
    HIDDEN,
    Setup,
    model_table,
    published_verdicts,
    published_view,
)
from recsys_dpmcpm.plots.report import Section
from recsys_dpmcpm.plots.tables import Table, difference
from recsys_dpmcpm.running.cells import Cell, pick
from recsys_dpmcpm.running.trial import trial_cells

MODELS = ("dpmcpm", "dpmpm", "mice", "svd", "item-mode", "mice-ridge", "ordinal-mf")

_PAPER_MODELS = MODELS[:4]
_BOUNDS = {
    "dpmcpm": (-0.003, 0.015),
    "dpmpm": (-0.005, 0.005),
    "mice": (-0.015, 0.015),
    "svd": (-0.015, 0.015),
}
_TWO_VIEWS = (
    "The paper's DPMCPM column is the accuracy of the most probable level. Its DPMPM and MICE "
    "columns match the accuracy of one random draw, which is lower for any model; we infer that "
    "from the figures, and have not seen the authors' scripts. The paper does not say which SVD it "
    "used; ours is Surprise's, with its defaults. The like-for-like tables give all one rule."
)


def cells(setup: Setup) -> list[Cell]:
    split = Masked("mcar", HIDDEN, setup.repeats)
    models = setup.models(MODELS)
    return trial_cells("accuracy", setup.data.name, models, setup.plans, [split], setup.seed)


def section(results: pd.DataFrame, setup: Setup) -> Section:
    accuracy = pick(results, metric="accuracy")
    has_paper = is_movierate(setup.data) and set(setup.plans) <= set(TABLE_5)
    part = Section("Accuracy (Table 5)")
    part.paragraphs.append(
        f"{HIDDEN:.0%} of the ratings are hidden at random, {setup.repeats} time(s), and every "
        "model sees the same masks. Cells are mean (standard deviation)."
    )
    if has_paper or results["model"].isin(["mice"]).any():
        view = published_view(accuracy, "plan", TABLE_5 if has_paper else None)
        part.paragraphs.append(_TWO_VIEWS)
        part.tables.append(
            Table("accuracy-as-published", setup.label("accuracy, as published"), view)
        )
    if has_paper:
        part.verdicts = published_verdicts("Table 5", accuracy, "plan", TABLE_5, _BOUNDS)
    for name, caption, rows in (
        ("accuracy", "accuracy of the most probable or nearest level", pick(accuracy, rule="mode")),
        ("log-loss", "log loss (lower is better)", pick(results, metric="log_loss")),
    ):
        if len(rows):
            table = model_table(rows, "plan")
            table["model"] = [
                m if m in _PAPER_MODELS else f"{m} (our addition)" for m in table["model"]
            ]
            caption = setup.label(f"{caption}, like for like")
            part.tables.append(Table(f"{name}-like-for-like", caption, table))
    if "dpmcpm" in set(results["model"]) and results["model"].nunique() > 1:
        part.tables.append(_differences(results, setup))
    return part


def _differences(results: pd.DataFrame, setup: Setup) -> Table:
    found = compare(results, "dpmcpm", "accuracy")
    found["text"] = [difference(row) for row in found.itertuples()]
    table = found.pivot(index="model", columns="plan", values="text")
    table = table.loc[found["model"].unique(), found["plan"].unique()].reset_index()
    caption = (
        "accuracy minus DPMCPM's on the same masks, with simultaneous 95% intervals for users like "
        "these (* excludes 0)"
    )
    return Table("accuracy-differences", setup.label(caption), table)
