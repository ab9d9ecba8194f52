"""The paper's Figure 2, from the first of the accuracy study's masks."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from recsys_dpmcpm.data.discretize import apply_plan
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import ConvergenceWarning
from recsys_dpmcpm.evaluation.splits import Masked
from recsys_dpmcpm.inference.diagnostics import R_HAT_LIMIT, diagnose
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.paper.published import is_movierate
from recsys_dpmcpm.paper.setup import HIDDEN, Setup
from recsys_dpmcpm.plots.fitted import plot_profiles, plot_traces
from recsys_dpmcpm.plots.heatmap import plot_heatmap
from recsys_dpmcpm.plots.report import Picture, Section, Verdict
from recsys_dpmcpm.plots.style import FIGURE_FORMATS
from recsys_dpmcpm.plots.tables import Table
from recsys_dpmcpm.running.cells import Cell, Score, pick
from recsys_dpmcpm.running.trial import trial_cells

_SPLIT = Masked("mcar", HIDDEN, 1)


def settled_model(seed: int | None = None) -> DPMCPM:
    """Longer chains than the default's, since classes settle more slowly than predictions."""
    return DPMCPM(burn_in=3000, n_draws=25, thin=80, random_state=seed)


def masked_heatmap(model: Model, ratings: Ratings, plan: str, fraction: float, seed: int) -> Figure:
    """Fit `model` with `fraction` of the ratings hidden, and draw it."""
    assert isinstance(model, DPMCPM)
    truth = apply_plan(ratings, plan)
    train = Masked("mcar", fraction).apply(truth, 0, seed)[0] if fraction else truth
    title = f"{ratings.name}: {plan}, {fraction:.0%} of the ratings hidden"
    return plot_heatmap(model.fit(train), train, truth if fraction else None, title=title)


def _explained(groups: pd.Series, test: Ratings) -> float:
    """The share of the hidden ratings' variance within items that lies between groups of users."""
    values, items = pd.Series(test.values), test.item_codes
    by_item = values - values.groupby(items).transform("mean")
    by_class = values - values.groupby([items, groups.to_numpy()[test.user_codes]]).transform(
        "mean"
    )
    return float(1 - (by_class**2).sum() / max((by_item**2).sum(), 1e-12))


def _assess(model: Model, train: Ratings, test: Ratings, seed: int) -> Iterator[Score]:
    assert isinstance(model, DPMCPM)
    labels = model.fit(train).labels_
    shuffled = pd.Series(np.random.default_rng(seed).permutation(labels))
    yield Score("classes", "n_classes", model.n_classes_)
    yield Score("classes", "explained", _explained(labels, test))
    yield Score("classes", "explained_by_chance", _explained(shuffled, test))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the report says it instead
        yield Score("classes", "r_hat", diagnose(model)["r_hat"].max())


def cells(setup: Setup) -> list[Cell]:
    models, plans = {"dpmcpm": settled_model(setup.seed)}, setup.picture_plans
    return trial_cells("heatmap", setup.data.name, models, plans, [_SPLIT], setup.seed, _assess)


def section(results: pd.DataFrame, setup: Setup) -> Section:
    part = Section("Classes (Figure 2)")
    part.paragraphs.append(
        "The classes and both orders come from the masked input alone. 'Explained' is the share of "
        "the hidden ratings' variance within movies that lies between the classes, beside the same "
        f"for shuffled classes. Where R-hat passes {R_HAT_LIMIT} the chains found different "
        "classes, and the picture shows one typical set."
    )
    rows = []
    for plan in results["plan"].unique():
        score = pick(results, plan=plan).set_index("metric")["value"]
        shares = [f"{score[name]:.1%}" for name in ("explained", "explained_by_chance")]
        rows.append([plan, int(score["n_classes"]), *shares, f"{score['r_hat']:.2f}"])
        if is_movierate(setup.data):
            detail = "Classes explain {}, and shuffled ones {}; required: 5 times as much."
            is_clear = score["explained"] > 5 * score["explained_by_chance"]
            part.verdicts.append(
                Verdict(f"Figure 2, {plan}", bool(is_clear), detail.format(*shares))
            )
        model = settled_model(setup.seed)
        heatmap = masked_heatmap(model, setup.data, plan, HIDDEN, setup.seed)
        part.pictures.append(
            Picture(f"heatmap-{plan}", setup.label(f"heatmap, {plan}"), heatmap, FIGURE_FORMATS)
        )
    if rows:
        part.pictures += [
            Picture("class-profiles", setup.label(f"class profiles, {plan}"), plot_profiles(model)),
            Picture("traces", setup.label(f"the chains, {plan}"), plot_traces(model)),
        ]
    table = pd.DataFrame(rows, columns=["plan", "classes", "explained", "by chance", "worst R-hat"])
    part.tables.append(Table("classes", setup.label("the classes in the heatmaps"), table))
    return part
