"""Tables of our results beside those that the paper published."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from recsys_dpmcpm.paper.published import PUBLISHED_RULES, ROW_NAMES, PublishedTable
from recsys_dpmcpm.plots.tables import Number, mean_and_sd
from recsys_dpmcpm.running.tasks import select_rows


def model_table(results: pd.DataFrame, row_column: str) -> pd.DataFrame:
    """Tabulate mean (sd), with a row for each value of `row_column` and a column for each model."""
    labels = results[row_column].unique()
    table: dict[Any, list[Any]] = {row_column: [ROW_NAMES.get(label, label) for label in labels]}
    for model, rows in results.groupby("model", sort=False):
        table[model] = [
            mean_and_sd(select_rows(rows, **{row_column: label})["value"]) for label in labels
        ]
    return pd.DataFrame(table)


def side_by_side(
    results: pd.DataFrame,
    row_column: str,
    paper: PublishedTable | None,
    rules: Mapping[str, str] = PUBLISHED_RULES,
) -> pd.DataFrame:
    """Build the paper's table, with each model scored by the rule that its column matches."""
    is_published = results["rule"] == results["model"].map(rules)
    ours = model_table(results[is_published], row_column)
    table = ours[[row_column]].copy()
    for model in rules:
        if model not in ours:
            continue
        table[f"{model.upper()}, ours"] = ours[model]
        if paper:
            published = (
                paper[label][model] for label in results[is_published][row_column].unique()
            )
            table[f"{model.upper()}, paper"] = [Number(mean, spread=sd) for mean, sd in published]
    return table
