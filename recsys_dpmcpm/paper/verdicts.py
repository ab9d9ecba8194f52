"""Comparing our results with the paper's, and the summary that opens the report."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.stats import binom

from recsys_dpmcpm.paper.published import (
    PUBLISHED_RULES,
    ROW_NAMES,
    UNSPECIFIED_MODELS,
    PublishedTable,
)
from recsys_dpmcpm.plots.report import Link, Outcome, Overview, Section, Verdict
from recsys_dpmcpm.running.tasks import select_rows

_MIN_RELIABLE_REPEATS = 20
_Z_95 = 1.96
_RULE_EXPLANATION = (
    "One rule judges Tables 2 to 5. A cell matches if our mean lies within one of the paper's "
    "standard deviations (sd) of the paper's mean, plus the 95% margin of error of our own mean. "
    "Beyond that, ours is better or worse. A model's column is worse if any cell is, and otherwise "
    "better if any cell is. Table 6 and the two figures come with no spread, so their verdicts say "
    "what was checked."
)


def _cell_outcome(ours: pd.Series, mean: float, sd: float, higher_is_better: bool) -> Outcome:
    """Compare our repeats with one published mean and sd, by `_RULE_EXPLANATION`."""
    # A few repeats can agree by chance, so their spread counts as at least the paper's.
    margin = _Z_95 * np.fmax(ours.std(), sd) / np.sqrt(len(ours))
    difference = ours.mean() - mean
    if abs(difference) <= sd + margin:
        return Outcome.MATCHES
    return Outcome.BETTER if (difference > 0) == higher_is_better else Outcome.WORSE


def _column_verdict(subject: str, cells: pd.DataFrame) -> Verdict:
    """Judge a column, from each of its cells' `difference` from the paper, `sd` and `outcome`."""
    is_match = cells["outcome"] == Outcome.MATCHES
    sentences = [f"Cells that match: {is_match.sum()} of {len(cells)}."]
    if is_match.all():
        sentences.append(
            f"The largest gap is {(cells['difference'].abs() / cells['sd']).max():.1f} sd."
        )
    outcome = Outcome.MATCHES
    for side in (Outcome.BETTER, Outcome.WORSE):  # one worse cell makes the column worse
        differences = [
            f"{abs(cell.difference):.4f} for {cell.Index}"
            for cell in cells[cells["outcome"] == side].itertuples()
        ]
        if differences:
            outcome = side
            sentences.append(f"{side.capitalize()} by {'; '.join(differences)}.")
    within_margin = list(cells.index[is_match & (cells["difference"].abs() > cells["sd"])])
    if within_margin:
        sentences.append(
            f"Over one sd off, but within our margin of error: {'; '.join(within_margin)}."
        )
    return Verdict(subject, outcome, " ".join(sentences))


def column_verdicts(
    name: str,
    results: pd.DataFrame,
    row_column: str,
    paper: PublishedTable,
    rules: Mapping[str, str] = PUBLISHED_RULES,
    higher_is_better: bool = True,
) -> list[Verdict]:
    """Return a verdict for each model of the paper's table `name` that `results` has."""
    verdicts = []
    for model, rule in rules.items():
        rows = {}
        for label, ours in select_rows(results, model=model, rule=rule).groupby(
            row_column, sort=False
        ):
            mean, sd = paper[label][model]
            outcome = _cell_outcome(ours["value"], mean, sd, higher_is_better)
            rows[ROW_NAMES[label]] = (ours["value"].mean() - mean, sd, outcome)
        if not rows:
            continue
        cells = pd.DataFrame.from_dict(
            rows, orient="index", columns=["difference", "sd", "outcome"]
        )
        subject = f"{name}, {model.upper()}"
        if model in UNSPECIFIED_MODELS:
            differences = format_range(cells["difference"].tolist(), digits=4)
            detail = f"{UNSPECIFIED_MODELS[model]} Ours minus the paper's is {differences}."
            verdicts.append(Verdict(subject, Outcome.UNCHECKED, detail))
        else:
            verdicts.append(_column_verdict(subject, cells))
    return verdicts


def majority_outcome(successes: pd.Series, runs: pd.Series) -> Outcome:
    """Judge a claim that most runs succeed in each of several settings, by a binomial test."""
    if (successes > runs / 2).all():
        return Outcome.MATCHES
    is_refuted = binom.cdf(successes, runs, 0.5).min() < 0.05 / len(runs)
    return Outcome.WORSE if is_refuted else Outcome.UNCHECKED


def format_range(values: Sequence[float], digits: int = 1) -> str:
    """Format the minimum and maximum, as in "-0.2 to +1.5", or as one number if they agree."""
    ends = (f"{value:+z.{digits}f}" for value in (min(values), max(values)))
    return " to ".join(dict.fromkeys(ends))


def summary_sections(sections: Sequence[Section], repeats: int) -> list[Section]:
    """Return the report's opening section, if any result was compared with the paper's."""
    groups: dict[Outcome, list[Link]] = {outcome: [] for outcome in Outcome}
    for section in sections:
        for verdict in section.verdicts:
            groups[verdict.outcome].append(Link(verdict.subject, section.title))
    n_results = sum(map(len, groups.values()))
    if not n_results:
        return []
    groups = {outcome: links for outcome, links in groups.items() if links}
    counts = "; ".join(f"{outcome}: {len(links)}" for outcome, links in groups.items())
    headline = f"This run sets {n_results} of the paper's results beside ours ({counts})."
    paragraphs = [finding for section in sections for finding in section.findings]
    paragraphs.append(_RULE_EXPLANATION)
    if repeats < _MIN_RELIABLE_REPEATS:
        paragraphs.append(
            f"With only {repeats} repeat(s) the margin of error is wide, so a match is weak "
            "evidence. The paper has 100."
        )
    return [Section("What reproduced", paragraphs, overview=Overview(headline, groups))]
