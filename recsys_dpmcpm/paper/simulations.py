"""The paper's simulation study: Figure 1 and Tables 2, 3 and 4."""

import pandas as pd

from recsys_dpmcpm.data.masks import MECHANISMS
from recsys_dpmcpm.paper.cases import MIXTURE, XOR, Simulation, best_xor_accuracy
from recsys_dpmcpm.paper.published import PUBLISHED_RULES, TABLE_2, TABLE_3, TABLE_4
from recsys_dpmcpm.paper.setup import Setup
from recsys_dpmcpm.paper.side_by_side import model_table, side_by_side
from recsys_dpmcpm.paper.verdicts import column_verdicts, majority_outcome
from recsys_dpmcpm.plots.curves import plot_class_counts
from recsys_dpmcpm.plots.report import Outcome, Picture, Section, Verdict
from recsys_dpmcpm.plots.tables import Number, Table
from recsys_dpmcpm.running.tasks import Task, select_rows

MODELS = ("dpmcpm", "dpmcpm-pattern", "dpmpm", "mice")

_RULES = {model: PUBLISHED_RULES[model] for model in ("dpmcpm", "dpmpm", "mice")}
_ACCURACY = ("accuracy", "mode", _RULES)
_CORRELATION_ERROR = ("correlation_gap", "mean", _RULES | {"dpmcpm": "mean"})
# Each has its number, subject, case, published results, metric, the decision rule of its
# like-for-like table, and each model's rule as published.
_TABLES = (
    (2, "synthetic Case 1, accuracy", MIXTURE, TABLE_2, *_ACCURACY),
    (3, "synthetic Case 1, gap to the true correlations", MIXTURE, TABLE_3, *_CORRELATION_ERROR),
    (4, "synthetic Case 2, accuracy", XOR, TABLE_4, *_ACCURACY),
)


def make_tasks(setup: Setup) -> list[Task]:
    labels = {"study": "simulations", "plan": "raw", "fraction": 0.2}
    models = setup.models(MODELS)
    return [
        Task(
            labels | {"dataset": case, "mechanism": mechanism, "model": name, "repeat": repeat},
            None,
            Simulation(case, mechanism, model, repeat, setup.seed),
        )
        for case in (MIXTURE, XOR)
        for mechanism in MECHANISMS
        for repeat in range(setup.repeats)
        for name, model in models.items()
    ]


def make_section(results: pd.DataFrame, setup: Setup) -> Section:
    section = Section("Figure 1 and Tables 2 to 4: simulations")
    section.paragraphs.append(
        f"Synthetic data, generated afresh {setup.repeats} time(s). Case 1 is a mixture of three "
        "classes; in Case 2 the third variable is nearly the exclusive or of the other two. The "
        "best possible accuracy is exact and in expectation, so a mean over few repeats can pass "
        "it. A smaller correlation gap is better."
    )
    section.paragraphs.append(
        "Values are hidden completely at random (MCAR), at random given the other values (MAR), or "
        "depending on their own value (MNAR). The paper's DPMPM and MICE columns match one random "
        "draw of each hidden value, so that is how ours are scored beside them. The like-for-like "
        "tables score every model in the same way."
    )
    for number, subject, case, paper, metric, common_rule, rules in _TABLES:
        rows = select_rows(results, dataset=case, metric=metric)
        if not len(rows):
            continue
        common_rows = select_rows(rows, rule=common_rule)
        like_for_like = model_table(common_rows, "mechanism")
        if case == XOR:
            mechanisms = common_rows["mechanism"].unique()
            like_for_like["best possible"] = [
                Number(best_xor_accuracy(name)) for name in mechanisms
            ]
        section.tables += [
            Table(
                f"table-{number}-as-published",
                f"Table {number}, {subject}, scored as in the paper",
                side_by_side(rows, "mechanism", paper, rules),
            ),
            Table(
                f"table-{number}-like-for-like",
                f"Table {number}, {subject}, like for like: every model by its {common_rule}",
                like_for_like,
            ),
        ]
        section.verdicts += column_verdicts(
            f"Table {number}",
            rows,
            "mechanism",
            paper,
            rules,
            higher_is_better=metric == "accuracy",
        )
    counts = select_rows(results, model="dpmcpm", metric="n_classes")
    if len(counts):
        caption = "Figure 1, synthetic Case 1: DPMCPM's number of classes (the truth is 3)"
        section.pictures.append(Picture("figure-1", caption, plot_class_counts(counts, caption)))
        section.verdicts.insert(0, _figure_1_verdict(counts))
    return section


def _figure_1_verdict(counts: pd.DataFrame) -> Verdict:
    """Judge the paper's claim that most runs find the true three classes."""
    is_correct = (counts["value"] == 3).groupby(counts["mechanism"])
    outcome, shares = majority_outcome(is_correct.sum(), is_correct.size()), is_correct.mean()
    detail = (
        "The paper says that most runs find the true three classes. By mechanism, "
        f"{shares.min():.0%} to {shares.max():.0%} of ours do."
    )
    if outcome == Outcome.UNCHECKED:
        detail += " It takes more repeats to tell."
    return Verdict("Figure 1", outcome, detail)
