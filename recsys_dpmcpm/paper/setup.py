"""What the paper's studies are given, and the table work that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.registry import make_model
from recsys_dpmcpm.paper.published import PUBLISHED_RULES, Published
from recsys_dpmcpm.plots.report import Verdict
from recsys_dpmcpm.plots.tables import Number, mean_and_sd
from recsys_dpmcpm.running.cells import pick

HIDDEN = 0.4


@dataclass(frozen=True)
class Setup:
    ratings: Ratings | None  # the dense subset; None if only the simulations run
    plans: Sequence[str]
    repeats: int
    seed: int
    chosen_models: Sequence[str] | None = None

    @property
    def data(self) -> Ratings:
        assert self.ratings is not None
        return self.ratings

    @property
    def picture_plans(self) -> Sequence[str]:
        """One binary plan and one with more levels stand for the rest."""
        return [
            plan for plan in self.plans if plan not in ("cutoff-3.5", "cutoff-3.0")
        ] or self.plans

    def models(self, usual: Sequence[str]) -> dict[str, Model]:
        return {name: make_model(name) for name in self.chosen_models or usual}

    def label(self, text: str) -> str:
        """Every table and picture names its data, so that synthetic data is never mistaken."""
        return f"{self.data.name}: {text}"


def model_table(results: pd.DataFrame, across: str) -> pd.DataFrame:
    """Mean (sd), with a row for each model and a column for each value of `across`."""
    table: dict[Any, list[Any]] = {"model": list(results["model"].unique())}
    for label, rows in results.groupby(across, sort=False):
        table[label] = [mean_and_sd(pick(rows, model=model)["value"]) for model in table["model"]]
    return pd.DataFrame(table)


def published_view(
    results: pd.DataFrame,
    across: str,
    paper: Published | None,
    rules: Mapping[str, str] = PUBLISHED_RULES,
) -> pd.DataFrame:
    """Each of the paper's models by the rule that its column matches, above the paper's row."""
    labels, table = list(results[across].unique()), []
    for model, rule in rules.items():
        rows = pick(results, model=model, rule=rule)
        if len(rows):
            ours = [mean_and_sd(pick(rows, **{across: label})["value"]) for label in labels]
            table.append([model, f"ours, {'nearest level' if model == 'svd' else rule}", *ours])
            if paper:
                theirs = [
                    Number(mean, spread=sd) for mean, sd in (paper[at][model] for at in labels)
                ]
                table.append([model, "the paper's", *theirs])
    return pd.DataFrame(table, columns=["model", "figure", *labels])


def published_verdicts(
    name: str,
    results: pd.DataFrame,
    across: str,
    paper: Published,
    bounds: Mapping[str, tuple[float, float]],
    rules: Mapping[str, str] = PUBLISHED_RULES,
) -> list[Verdict]:
    """A column is reproduced if every mean of ours, less the paper's, lies within its bounds."""
    verdicts = []
    for model, (low, high) in bounds.items():
        means = pick(results, model=model, rule=rules[model]).groupby(across)["value"].mean()
        if len(means):
            gaps = means - [paper[label][model][0] for label in means.index]
            rule = f"at most {high:+g}" if low == -float("inf") else f"from {low:+g} to {high:+g}"
            detail = (
                f"Ours minus the paper's: {gaps.min():+.4f} to {gaps.max():+.4f}; allowed: {rule}."
            )
            verdicts.append(
                Verdict(f"{name}, {model}", bool(gaps.between(low, high).all()), detail)
            )
    return verdicts
