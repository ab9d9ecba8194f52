"""The paper's Figure 1 and Tables 2, 3 and 4."""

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
from recsys_dpmcpm.running.cells import Cell, pick

MODELS = ("dpmcpm", "dpmcpm-pattern", "dpmpm", "mice")

_RULES = {model: PUBLISHED_RULES[model] for model in ("dpmcpm", "dpmpm", "mice")}
_ACCURACY = ("accuracy", "mode", _RULES)
_GAP = ("correlation_gap", "mean", _RULES | {"dpmcpm": "mean"})
_TABLES = (
    (2, "synthetic Case 1, accuracy", MIXTURE, TABLE_2, *_ACCURACY),
    (3, "synthetic Case 1, gap to the true correlations", MIXTURE, TABLE_3, *_GAP),
    (4, "synthetic Case 2, accuracy", XOR, TABLE_4, *_ACCURACY),
)


def cells(setup: Setup) -> list[Cell]:
    labels = {"study": "simulations", "plan": "raw", "fraction": 0.2}
    models = setup.models(MODELS)
    return [
        Cell(
            labels | {"dataset": case, "mechanism": mechanism, "model": name, "repeat": repeat},
            None,
            Simulation(case, mechanism, model, repeat, setup.seed),
        )
        for case in (MIXTURE, XOR)
        for mechanism in MECHANISMS
        for repeat in range(setup.repeats)
        for name, model in models.items()
    ]


def section(results: pd.DataFrame, setup: Setup) -> Section:
    part = Section("Figure 1 and Tables 2 to 4: simulations")
    part.paragraphs.append(
        f"Synthetic data, generated afresh {setup.repeats} time(s). Case 1 is a mixture of three "
        "classes; in Case 2 the third variable is nearly the exclusive or of the other two. The "
        "best possible accuracy is exact and in expectation, so a mean over few repeats can pass "
        "it. A smaller correlation gap is better."
    )
    part.paragraphs.append(
        "Values are hidden completely at random (MCAR), at random given the other values (MAR), or "
        "depending on their own value (MNAR). The paper's DPMPM and MICE columns match one random "
        "draw of each hidden value, so that is how ours are scored beside them. The like-for-like "
        "tables score every model in the same way."
    )
    for number, subject, case, paper, metric, fair_rule, rules in _TABLES:
        rows = pick(results, dataset=case, metric=metric)
        if not len(rows):
            continue
        fair_rows = pick(rows, rule=fair_rule)
        fair = model_table(fair_rows, "mechanism")
        if case == XOR:
            mechanisms = fair_rows["mechanism"].unique()
            fair["best possible"] = [Number(best_xor_accuracy(name)) for name in mechanisms]
        part.tables += [
            Table(
                f"table-{number}-as-published",
                f"Table {number}, {subject}, scored as in the paper",
                side_by_side(rows, "mechanism", paper, rules),
            ),
            Table(
                f"table-{number}-like-for-like",
                f"Table {number}, {subject}, like for like: every model by its {fair_rule}",
                fair,
            ),
        ]
        part.verdicts += column_verdicts(
            f"Table {number}",
            rows,
            "mechanism",
            paper,
            rules,
            higher_is_better=metric == "accuracy",
        )
    counts = pick(results, model="dpmcpm", metric="n_classes")
    if len(counts):
        caption = "Figure 1, synthetic Case 1: DPMCPM's number of classes (the truth is 3)"
        part.pictures.append(Picture("figure-1", caption, plot_class_counts(counts, caption)))
        part.verdicts.insert(0, _figure_1_verdict(counts))
    return part


def _figure_1_verdict(counts: pd.DataFrame) -> Verdict:
    is_right = (counts["value"] == 3).groupby(counts["mechanism"])
    outcome, shares = majority_outcome(is_right.sum(), is_right.size()), is_right.mean()
    detail = (
        "The paper says that most runs find the true three classes. By mechanism, "
        f"{shares.min():.0%} to {shares.max():.0%} of ours do."
    )
    if outcome == Outcome.UNCHECKED:
        detail += " It takes more repeats to tell."
    return Verdict("Figure 1", outcome, detail)
