"""The paper's Table 6: which movies go together."""

from functools import partial

import pandas as pd

from recsys_dpmcpm.data.discretize import apply_plan
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.inference.associations import associations
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.models.registry import prepared
from recsys_dpmcpm.paper.published import TABLE_6, is_movierate
from recsys_dpmcpm.paper.setup import Setup
from recsys_dpmcpm.plots.fitted import plot_associations
from recsys_dpmcpm.plots.report import Picture, Section, Verdict
from recsys_dpmcpm.plots.style import short_title
from recsys_dpmcpm.plots.tables import Number, Table
from recsys_dpmcpm.running.cells import Cell, Score

_MEASURES = ("correlation", "low", "high", "mutual_information", "p_value")
_MEANING = (
    "Fitted to all the ratings. The effect size is the correlation under the fitted distribution, "
    "with a 95% credible interval. As in the paper, each pair's implied table is scaled to a count "
    "of 100 and tested: by Fisher's test for two levels, and by a linear-by-linear test for more. "
    "These p-values rank the pairs and are not valid tests: the count of 100 is arbitrary, the "
    "table is the model's and not data, and there is no allowance for many pairs. A p-value of 1 "
    "does not show independence. Much of every correlation is that generous users like everything, "
    "and a few classes smooth away ties that only two or three movies share."
)


def _pair_name(first: object, second: object) -> str:
    return f"{first} & {second}"


def _score_pairs(plan: str, seed: int, ratings: Ratings) -> list[Score]:
    # Longer chains than the default's, since classes settle more slowly than predictions.
    model = prepared(DPMCPM(burn_in=3000, n_draws=25, thin=80), seed).fit(apply_plan(ratings, plan))
    assert isinstance(model, DPMCPM)
    return [
        Score("posterior", measure, getattr(row, measure), _pair_name(row.item_1, row.item_2))
        for row in associations(model, random_state=seed).itertuples()
        for measure in _MEASURES
    ]


def cells(setup: Setup) -> list[Cell]:
    name = setup.data.name
    labels = {"study": "associations", "dataset": name, "mechanism": "none", "fraction": 0.0}
    return [
        Cell(
            labels | {"plan": plan, "model": "dpmcpm", "repeat": 0},
            name,
            partial(_score_pairs, plan, setup.seed),
        )
        for plan in setup.picture_plans
    ]


def _ranked_pairs(rows: pd.DataFrame, ratings: Ratings) -> pd.DataFrame:
    named = list(zip(ratings.items, ratings.item_labels(), strict=True))
    items = pd.DataFrame.from_dict(
        {_pair_name(a, b): (a, b, one, other) for a, one in named for b, other in named},
        orient="index",
        columns=["item_1", "item_2", "title_1", "title_2"],
    )
    pairs = rows.pivot_table("value", "group", "metric", sort=False).join(items)
    return pairs.assign(rank=range(1, len(pairs) + 1))


def _pair_table(pairs: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "rank": pairs["rank"],
            "movie 1": pairs["title_1"].map(short_title),
            "movie 2": pairs["title_2"].map(short_title),
            "correlation": [
                Number(r.correlation, 2, low=r.low, high=r.high) for r in pairs.itertuples()
            ],
            "p-value": [Number(p, 5) for p in pairs["p_value"]],
        }
    )


def section(results: pd.DataFrame, setup: Setup) -> Section:
    part = Section("Associations (Table 6)", [_MEANING])
    for plan, rows in results.groupby("plan", sort=False):
        pairs = _ranked_pairs(rows, setup.data)
        shown = pairs[(pairs["rank"] <= 5) | (pairs["rank"] > len(pairs) - 5)]
        caption = setup.label(f"the most and least associated pairs, {plan}")
        part.tables.append(Table(f"associations-{plan}", caption, _pair_table(shown)))
        title = setup.label(f"associations, {plan}")
        part.pictures.append(
            Picture(f"associations-{plan}", title, plot_associations(pairs, title))
        )
        if plan == "cutoff-4.0" and is_movierate(setup.data):
            _add_paper(part, pairs, setup)
    return part


def _add_paper(part: Section, pairs: pd.DataFrame, setup: Setup) -> None:
    theirs = pairs.loc[[_pair_name(*pair) for pair in TABLE_6]]
    table = _pair_table(theirs).assign(**{"the paper's": [Number(p, 5) for p in TABLE_6.values()]})
    caption = setup.label("the paper's ten pairs, with our ranks and p-values, cutoff-4.0")
    part.tables.append(Table("associations-as-published", caption, table))
    ranks, weakest = theirs["rank"].tolist(), theirs["p_value"].iloc[5:]
    part.verdicts += [
        Verdict(
            "Table 6, the three Star Wars pairs lead",
            ranks[:3] == [1, 2, 3],
            f"We rank them {ranks[:3]} of {len(pairs)}; required: [1, 2, 3].",
        ),
        Verdict(
            "Table 6, the fourth and fifth pairs",
            max(ranks[3:5]) <= 10,
            f"We rank them {ranks[3:5]}; required: in the first ten.",
        ),
        Verdict(
            "Table 6, the five weakest pairs",
            bool(weakest.min() > 0.5),
            f"Our p-values are {weakest.min():.2f} to {weakest.max():.2f}; required: above 0.5.",
        ),
    ]
