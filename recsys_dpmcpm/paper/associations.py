"""The paper's Table 6: the associations between pairs of movies."""

from collections.abc import Iterable
from functools import partial

import pandas as pd

from recsys_dpmcpm.data.discretize import apply_plan
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.inference.associations import associations
from recsys_dpmcpm.inference.observed import add_observed_correlations, describe_misfit
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.models.registry import seeded_copy
from recsys_dpmcpm.paper.published import FIGURES_PLAN, TABLE_6, is_movierate
from recsys_dpmcpm.paper.setup import Setup
from recsys_dpmcpm.plots.fitted import plot_associations
from recsys_dpmcpm.plots.report import Outcome, Picture, Section, Verdict
from recsys_dpmcpm.plots.style import short_title
from recsys_dpmcpm.plots.tables import Number, Table
from recsys_dpmcpm.running.tasks import Score, Task

_MEASURES = ("correlation", "low", "high", "mutual_information", "p_value")
_EXPLANATION = [
    "As in the paper, DPMCPM is fitted to all the ratings, and each pair's table under the model "
    "is scaled to a count of 100 and tested: by Fisher's test for two levels, and by a "
    "linear-by-linear test for more. These p-values rank the pairs and are not valid tests: the "
    "count of 100 is arbitrary, the table is the model's and not data, and there is no allowance "
    "for many pairs. A p-value of 1 does not show independence.",
    "The model's correlation has a 95% credible interval. That is an interval for what a mixture "
    "of a few classes implies, and not for the correlation among real viewers: a few classes "
    "smooth away ties that only two or three movies share. The observed correlation is that of "
    "the users who rated both. Much of either is that generous users like everything.",
]


def _pair_name(first: object, second: object) -> str:
    return f"{first} & {second}"


def _score_pairs(plan: str, seed: int, ratings: Ratings) -> list[Score]:
    """Fit DPMCPM to all the ratings, and return each item pair's measures of association."""
    # Longer chains than the default's, since classes converge more slowly than predictions.
    model = seeded_copy(DPMCPM(burn_in=3000, n_draws=25, thin=80), seed).fit(
        apply_plan(ratings, plan)
    )
    assert isinstance(model, DPMCPM)
    return [
        Score("posterior", measure, getattr(row, measure), _pair_name(row.item_1, row.item_2))
        for row in associations(model, random_state=seed).itertuples()
        for measure in _MEASURES
    ]


def make_tasks(setup: Setup) -> list[Task]:
    name = setup.data.name
    labels = {"study": "associations", "dataset": name, "mechanism": "none", "fraction": 0.0}
    return [
        Task(
            labels | {"plan": plan, "model": "dpmcpm", "repeat": 0},
            name,
            partial(_score_pairs, plan, setup.seed),
        )
        for plan in setup.figure_plans
    ]


def _rank_pairs(rows: pd.DataFrame, ratings: Ratings) -> pd.DataFrame:
    """Return a row for each item pair, with its titles, observed correlation and rank."""
    titled_items = list(zip(ratings.items, ratings.item_labels(), strict=True))
    items = pd.DataFrame.from_dict(
        {
            _pair_name(a, b): (a, b, title_a, title_b)
            for a, title_a in titled_items
            for b, title_b in titled_items
        },
        orient="index",
        columns=["item_1", "item_2", "title_1", "title_2"],
    )
    pairs = rows.pivot_table("value", "group", "metric", sort=False).join(items)
    return add_observed_correlations(pairs, ratings).assign(rank=range(1, len(pairs) + 1))


def _pair_table(
    pairs: pd.DataFrame, published_p_values: Iterable[float] | None = None
) -> pd.DataFrame:
    p_values = {"p-value": pairs["p_value"]}
    if published_p_values is not None:
        p_values = {"p-value, ours": pairs["p_value"], "p-value, paper": published_p_values}
    return pd.DataFrame(
        {
            "movie 1": pairs["title_1"].map(short_title),
            "movie 2": pairs["title_2"].map(short_title),
            **{name: [Number(p, 5) for p in column] for name, column in p_values.items()},
            "our rank": pairs["rank"],
            "model's correlation": [
                Number(r.correlation, 2, low=r.low, high=r.high) for r in pairs.itertuples()
            ],
            "observed": pairs["observed"].map(partial(Number, digits=2), "ignore"),
        }
    )


def make_section(results: pd.DataFrame, setup: Setup) -> Section:
    section = Section("Table 6: movies that go together", [*_EXPLANATION])
    for plan, rows in results.groupby("plan", sort=False):
        pairs = _rank_pairs(rows, apply_plan(setup.data, plan))
        if plan == FIGURES_PLAN and is_movierate(setup.data):
            _add_paper_comparison(section, pairs, setup)
        if warning := describe_misfit(pairs):
            section.paragraphs.append(f"{plan}: {warning}")
        extremes = pairs[(pairs["rank"] <= 5) | (pairs["rank"] > len(pairs) - 5)]
        caption = setup.label(f"beside Table 6, our most and least associated pairs, {plan}")
        section.tables.append(Table(f"associations-{plan}", caption, _pair_table(extremes)))
        title = setup.label(f"associations, {plan}")
        caption = setup.label(f"beside Table 6 (our addition), every pair's correlation, {plan}")
        section.pictures.append(
            Picture(f"associations-{plan}", caption, plot_associations(pairs, title))
        )
    return section


def _add_paper_comparison(section: Section, pairs: pd.DataFrame, setup: Setup) -> None:
    """Add the table of the paper's ten pairs, and the verdicts on them."""
    published = pairs.loc[[_pair_name(*pair) for pair in TABLE_6]]
    caption = setup.label(
        f"Table 6, the paper's five strongest and five weakest pairs, {FIGURES_PLAN}"
    )
    section.tables.append(
        Table("associations-as-published", caption, _pair_table(published, TABLE_6.values()))
    )
    ranks, weakest = published["rank"].iloc[:5], published["p_value"].iloc[5:]
    section.verdicts += [
        Verdict(
            "Table 6, the strongest pairs",
            Outcome.MATCHES if ranks.max() == 5 else Outcome.DIFFERS,
            f"The paper's five should be our first five. Of {len(pairs)} pairs we rank them "
            f"{', '.join(map(str, ranks))}. Neither order is known to be the true one.",
        ),
        Verdict(
            "Table 6, the weakest pairs",
            Outcome.MATCHES if weakest.min() > 0.05 else Outcome.DIFFERS,
            "None of the paper's five should be significant at 5%. Our p-values are "
            f"{weakest.min():.2f} to {weakest.max():.2f}.",
        ),
    ]
