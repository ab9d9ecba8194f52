"""The paper's Figure 2, from the first of the accuracy study's masks."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.discretize import apply_plan
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import Masked
from recsys_dpmcpm.errors import ConvergenceWarning
from recsys_dpmcpm.inference.consensus import AGREEING, Consensus, long_chains
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM
from recsys_dpmcpm.models.registry import make_model
from recsys_dpmcpm.paper.published import FIGURES_PLAN, is_movierate
from recsys_dpmcpm.paper.setup import HIDDEN, Setup
from recsys_dpmcpm.plots.displayed_classes import Shown, of_consensus
from recsys_dpmcpm.plots.fitted import draw_profiles, plot_traces
from recsys_dpmcpm.plots.heatmap import PARTS, check_heatmap, draw_heatmap
from recsys_dpmcpm.plots.report import Outcome, Picture, Section, Verdict
from recsys_dpmcpm.plots.style import FIGURE_FORMATS
from recsys_dpmcpm.plots.tables import Table
from recsys_dpmcpm.running.cells import Cell, Score, pick
from recsys_dpmcpm.running.trial import trial_cells

_SPLIT = Masked("mcar", HIDDEN, 1)

_CLEAR = 5  # classes show if they explain this many times as much as shuffled ones: our own bar

_MEANING = (
    "The paper claims that the classes of one run show in the true ratings, though 40% were "
    "hidden. The pictures show the consensus of several long runs, or chains, and the classes and "
    "both orders come from the masked input alone. 'Explained' is the share of the hidden ratings' "
    "variance within movies that lies between the classes, beside the same for shuffled classes. "
    "'Weakest chain' is that share for the single chain that explains least. The columns 'two "
    "chains' and 'two consensuses' are the adjusted Rand index between single chains, and between "
    "the consensuses of two halves of the chains; it is 1 for the same classes and 0 for chance."
)


def figure_model(ratings: Ratings, seed: int, params: Mapping[str, Any]) -> Model:
    return make_model("dpmcpm", long_chains(ratings) | {"random_state": seed} | dict(params))


def disagreement(consensus: Consensus) -> str | None:
    if not (between := consensus.chain_agreement()) < AGREEING:
        return None
    counts, overall = consensus.counts, consensus.agreement(consensus.n_classes)
    return (
        f"The chains disagree: they find {counts.min()} to {counts.max()} classes, and two of them "
        f"agree at {between:.2f} (adjusted Rand index). The picture shows their consensus, on "
        f"which two halves of the chains agree at {overall:.2f}."
    )


def masked_heatmap(
    model: Model, ratings: Ratings, plan: str, fraction: float, seed: int, **options: Any
) -> tuple[Figure, Shown]:
    """Fit `model` with `fraction` of the ratings hidden, and draw its chains' consensus.

    `options` are the keywords of `plot_heatmap`.
    """
    assert isinstance(model, DPMCPM)
    truth = apply_plan(ratings, plan)
    train = Masked("mcar", fraction).apply(truth, 0, seed)[0] if fraction else truth
    title = options.pop("title", None)
    check_heatmap(truth, **options)
    consensus = Consensus(model.fit(train))
    if complaint := disagreement(consensus):
        warn(f"{plan}: {complaint}", ConvergenceWarning)
    shown = of_consensus(consensus, train)
    if title is None and "heading" in (PARTS if options.get("parts") is None else options["parts"]):
        title = f"{ratings.name}: {plan}, {fraction:.0%} of the ratings hidden"
    return draw_heatmap(shown, train, truth if fraction else None, title, **options), shown


def _explained(groups: Array, test: Ratings) -> float:
    """The share of the hidden ratings' variance within items that lies between groups of users."""
    values, items = pd.Series(test.values), test.item_codes
    by_item = values - values.groupby(items).transform("mean")
    by_class = values - values.groupby([items, groups[test.user_codes]]).transform("mean")
    return float(1 - (by_class**2).sum() / max((by_item**2).sum(), 1e-12))


def _assess(model: Model, train: Ratings, test: Ratings, seed: int) -> Iterator[Score]:
    assert isinstance(model, DPMCPM)
    consensus = Consensus(model.fit(train))
    labels = of_consensus(consensus, train).labels
    weakest = min(consensus.chain_labels, key=lambda chain: _explained(chain, test))
    scores = {
        "n_classes": labels.max() + 1,
        "explained": _explained(labels, test),
        "explained_by_chance": _explained(np.random.default_rng(seed).permutation(labels), test),
        "chain_explained": _explained(weakest, test),
        "chain_explained_by_chance": _explained(
            np.random.default_rng(seed).permutation(weakest), test
        ),
        "chain_agreement": consensus.chain_agreement(),
        "consensus_agreement": consensus.agreement(consensus.n_classes),
    }
    yield from (Score("classes", name, value) for name, value in scores.items())


def cells(setup: Setup) -> list[Cell]:
    # The label tells these scores from those of a single draw.
    models, plans = (
        {"dpmcpm-consensus": figure_model(setup.data, setup.seed, {})},
        setup.picture_plans,
    )
    return trial_cells("heatmap", setup.data.name, models, plans, [_SPLIT], setup.seed, _assess)


def _verdict(score: pd.Series) -> Verdict:
    """By the paper's claim, which is about one run and says nothing of two runs agreeing."""
    explained, by_chance = score["chain_explained"], score["chain_explained_by_chance"]
    detail = (
        f"The classes should show in the hidden ratings. With {FIGURES_PLAN}, those of the weakest "
        f"single chain explain {explained:.1%} of the variance, and shuffled ones {by_chance:.1%}. "
        f"We ask for {_CLEAR} times as much as shuffled ones."
    )
    is_clear = explained > _CLEAR * by_chance
    return Verdict("Figure 2", Outcome.MATCHES if is_clear else Outcome.WORSE, detail)


def _pictures(plan: str, setup: Setup) -> list[Picture]:
    model = figure_model(setup.data, setup.seed, {})
    heatmap, shown = masked_heatmap(model, setup.data, plan, HIDDEN, setup.seed)
    assert isinstance(model, DPMCPM)
    # Programs read the last plan's closer looks by these plain names.
    suffix = "" if plan == setup.picture_plans[-1] else f"-{plan}"
    return [
        Picture(
            f"heatmap-{plan}",
            setup.label(f"Figure 2, the masked input, the same by class, and the truth, {plan}"),
            heatmap,
            FIGURE_FORMATS,
        ),
        Picture(
            f"class-profiles{suffix}",
            setup.label(f"beside Figure 2 (our addition), what sets each class apart, {plan}"),
            draw_profiles(shown),
        ),
        Picture(
            f"traces{suffix}",
            setup.label(
                f"beside Figure 2 (our addition), each chain's course, {plan}; "
                "chains that agree run together"
            ),
            plot_traces(model),
        ),
    ]


def section(results: pd.DataFrame, setup: Setup) -> Section:
    part, rows = Section("Figure 2: classes of users", [_MEANING]), []
    for plan in results["plan"].unique():
        score = pick(results, plan=plan).set_index("metric")["value"]
        shares = [f"{score[name]:.1%}" for name in ("explained", "explained_by_chance")]
        agreements = [f"{score[f'{name}_agreement']:.2f}" for name in ("chain", "consensus")]
        weakest = f"{score['chain_explained']:.1%}"
        rows.append([plan, int(score["n_classes"]), *shares, *agreements, weakest])
        if plan == FIGURES_PLAN and is_movierate(setup.data):
            part.verdicts.append(_verdict(score))
        if score["n_classes"] == 1:
            part.paragraphs.append(f"With {plan} DPMCPM finds one class, so there is no picture.")
            continue
        if score["chain_agreement"] < AGREEING:
            part.paragraphs.append(
                f"With {plan} two chains agree at {score['chain_agreement']:.2f}, so a picture "
                "from one run is one of several that the model could draw. That is a remark and "
                "no fault, since the paper does not claim that runs agree."
            )
        part.pictures += _pictures(plan, setup)
    names = ["plan", "classes", "explained", "by chance"]
    names += ["two chains", "two consensuses", "weakest chain"]
    caption = setup.label("beside Figure 2, how well the classes show in the hidden ratings")
    part.tables.append(Table("classes", caption, pd.DataFrame(rows, columns=names)))
    return part
