"""The paper's tables with our figures beside its own, and the verdicts that follow."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from recsys_dpmcpm.paper.published import PUBLISHED_RULES, ROW_NAMES, Published
from recsys_dpmcpm.plots.report import Section, Verdict
from recsys_dpmcpm.plots.tables import Number, mean_and_sd
from recsys_dpmcpm.running.cells import pick

_FEW_REPEATS = 20
_RULE = (
    "One rule judges Tables 2 to 5. A cell is reproduced if our mean lies within one standard "
    "deviation (sd) of the paper's mean, taking the sd that the paper prints beside it. A model's "
    "column is reproduced if all its cells are. Table 6 and the two figures come with no spread, "
    "so their verdicts say what was checked. Each section says how far off a result is."
)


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


def column_verdicts(
    name: str,
    results: pd.DataFrame,
    across: str,
    paper: Published,
    rules: Mapping[str, str] = PUBLISHED_RULES,
) -> list[Verdict]:
    verdicts = []
    for model, rule in rules.items():
        means = pick(results, model=model, rule=rule).groupby(across, sort=False)["value"].mean()
        gaps = {at: (mean - paper[at][model][0], paper[at][model][1]) for at, mean in means.items()}
        if not gaps:
            continue
        far = [
            f"{gap:+.4f} ({abs(gap) / sd:.1f} sd) for {ROW_NAMES[at]}"
            for at, (gap, sd) in gaps.items()
            if abs(gap) > sd
        ]
        detail = f"The largest gap is {max(abs(gap) / sd for gap, sd in gaps.values()):.2f} sd."
        if far:
            detail = f"{len(gaps) - len(far)} of {len(gaps)} within one sd. "
            detail += f"Ours minus the paper's is {'; '.join(far)}."
        verdicts.append(Verdict(f"{name}, {model.upper()}", not far, detail))
    return verdicts


def summary(sections: Sequence[Section], repeats: int) -> list[Section]:
    """The report's opening, if anything in it was set against the paper."""
    verdicts = [verdict for section in sections for verdict in section.verdicts]
    if not verdicts:
        return []
    n_reproduced = sum(verdict.reproduced for verdict in verdicts)
    paragraphs = [
        f"This run reproduces {n_reproduced} of the {len(verdicts)} results that it checks."
    ]
    for is_reproduced, opening in ((True, "Reproduced"), (False, "Different")):
        if subjects := _by_table([v for v in verdicts if v.reproduced == is_reproduced]):
            paragraphs.append(f"{opening}: {subjects}.")
    paragraphs += [finding for section in sections for finding in section.findings]
    paragraphs.append(_RULE)
    if repeats < _FEW_REPEATS:
        paragraphs.append(f"With only {repeats} repeat(s), a result can differ by chance.")
    return [Section("What reproduced", paragraphs)]


def _by_table(verdicts: Sequence[Verdict]) -> str:
    """Such as "Figure 1; Table 2 (DPMCPM, MICE)"."""
    parts: dict[str, list[str]] = {}
    for verdict in verdicts:
        table, *part = verdict.subject.split(", ", 1)
        parts.setdefault(table, []).extend(part)
    return "; ".join(
        f"{table} ({', '.join(part)})" if part else table for table, part in parts.items()
    )
