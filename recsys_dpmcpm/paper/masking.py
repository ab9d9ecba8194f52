"""The masking study: whether the missing category helps as more is hidden, by three mechanisms."""

import pandas as pd

from recsys_dpmcpm.data.masks import MECHANISMS
from recsys_dpmcpm.data.splits import Masked
from recsys_dpmcpm.evaluation.comparison import compare
from recsys_dpmcpm.paper.setup import Setup
from recsys_dpmcpm.plots.curves import plot_masking
from recsys_dpmcpm.plots.report import Picture, Section
from recsys_dpmcpm.plots.tables import Table, difference_with_interval
from recsys_dpmcpm.running.fit_and_score import fit_and_score_tasks
from recsys_dpmcpm.running.tasks import Task, select_rows

MODELS = ("dpmcpm", "dpmcpm-pattern", "dpmpm", "svd", "item-mode")
FRACTIONS = tuple(tenths / 10 for tenths in range(1, 10))
MAX_REPEATS = 10


def make_tasks(setup: Setup) -> list[Task]:
    # MAR depends on the first item, whose ratings are never hidden.
    max_mar_fraction = (setup.data.item_codes != 0).mean()
    splits = [
        Masked(mechanism, fraction, min(setup.repeats, MAX_REPEATS))
        for mechanism in MECHANISMS
        for fraction in FRACTIONS
        if mechanism != "mar" or fraction < max_mar_fraction
    ]
    models = setup.models(MODELS)
    return fit_and_score_tasks(
        "masking", setup.data.name, models, setup.figure_plans, splits, setup.seed
    )


def make_section(results: pd.DataFrame, setup: Setup) -> Section:
    repeats = f"{min(setup.repeats, MAX_REPEATS)} repeat(s)"
    section = Section("Beyond the paper: when the missing category helps")
    section.paragraphs.append(
        f"Our addition, with {repeats} at each point. MCAR hides at random. MAR hides up to three "
        "times as much from users who rated the first movie high, and MNAR hides high ratings up "
        "to three times as often as low ones. No rate passes 95%, so at the highest fractions "
        "the ratio narrows and the MNAR curves turn back. DPMPM is DPMCPM without the extra "
        "category, so the difference between the two is what that category does."
    )
    for plan, rows in results.groupby("plan", sort=False):
        figure = plot_masking(rows, setup.label(f"{plan}, mean and one sd over {repeats}"))
        caption = setup.label(f"our addition, accuracy and log loss as more is hidden, {plan}")
        section.pictures.append(Picture(f"masking-{plan}", caption, figure))
    with_category = [model for model in MODELS[:2] if model in set(results["model"])]
    if with_category and "dpmpm" in set(results["model"]):
        rows = results[results["model"].isin([*with_category, "dpmpm"])]
        comparison = compare(rows, "dpmpm", "accuracy")
        section.paragraphs += [
            _summarize_gains(select_rows(comparison, model=model), model) for model in with_category
        ]
        section.tables.append(_gain_table(comparison, setup))
    return section


def _summarize_gains(comparison: pd.DataFrame, model: str) -> str:
    """Say in one sentence where `model` is ahead of DPMPM, for each mechanism."""
    parts = [
        f"under {mechanism.upper()} it is ahead at {(rows['difference'] > 0).sum()} of {len(rows)} "
        f"points ({rows['difference'].min():+.3f} to {rows['difference'].max():+.3f})"
        for mechanism, rows in comparison.groupby("mechanism", sort=False)
    ]
    return f"{model} against DPMPM, in accuracy: {'; '.join(parts)}."


def _gain_table(comparison: pd.DataFrame, setup: Setup) -> Table:
    gains = [difference_with_interval(row, 3) for row in comparison.itertuples()]
    comparison = comparison.assign(gain=gains, hidden=comparison["fraction"])
    table = comparison.pivot(index=["plan", "model", "hidden"], columns="mechanism", values="gain")
    table = table[comparison["mechanism"].unique()]
    caption = "accuracy minus DPMPM's, with 95% intervals (* excludes 0)"
    return Table("masking-gain", setup.label(caption), table.sort_index().reset_index())
