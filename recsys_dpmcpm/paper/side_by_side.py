"""The paper's tables with our figures beside its own."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from recsys_dpmcpm.paper.published import PUBLISHED_RULES, ROW_NAMES, Published
from recsys_dpmcpm.plots.tables import Number, mean_and_sd
from recsys_dpmcpm.running.cells import pick


def model_table(results: pd.DataFrame, across: str) -> pd.DataFrame:
    """Mean (sd), with a row for each value of `across` and a column for each model."""
    labels = results[across].unique()
    table: dict[Any, list[Any]] = {across: [ROW_NAMES.get(label, label) for label in labels]}
    for model, rows in results.groupby("model", sort=False):
        table[model] = [mean_and_sd(pick(rows, **{across: label})["value"]) for label in labels]
    return pd.DataFrame(table)


def side_by_side(
    results: pd.DataFrame,
    across: str,
    paper: Published | None,
    rules: Mapping[str, str] = PUBLISHED_RULES,
) -> pd.DataFrame:
    """The paper's rows and columns, each model scored by the rule that its column matches."""
    is_published = results["rule"] == results["model"].map(rules)
    ours = model_table(results[is_published], across)
    table = ours[[across]].copy()
    for model in (model for model in rules if model in ours):
        table[f"{model.upper()}, ours"] = ours[model]
        if paper:
            theirs = (paper[label][model] for label in results[is_published][across].unique())
            table[f"{model.upper()}, paper"] = [Number(mean, spread=sd) for mean, sd in theirs]
    return table
