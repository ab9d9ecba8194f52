"""The paper's Figure 2: the heatmap of classes, from the first of the accuracy study's masks."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.discretize import apply_plan
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import Masked
from recsys_dpmcpm.errors import ConvergenceWarning
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.class_models.posterior import consensus_of_chains
from recsys_dpmcpm.models.dpmcpm.model import DPMCPM, last_memberships
from recsys_dpmcpm.models.dpmcpm.sampling import long_chain_params
from recsys_dpmcpm.models.registry import make_model
from recsys_dpmcpm.paper.published import FIGURES_PLAN, is_movierate
from recsys_dpmcpm.paper.setup import HIDDEN_FRACTION, Setup
from recsys_dpmcpm.plots.displayed_classes import DisplayedClasses, classes_from_model
from recsys_dpmcpm.plots.fitted import draw_profiles, plot_traces
from recsys_dpmcpm.plots.heatmap import PARTS, check_heatmap, draw_heatmap
from recsys_dpmcpm.plots.report import Outcome, Picture, Section, Verdict
from recsys_dpmcpm.plots.style import FIGURE_FORMATS
from recsys_dpmcpm.plots.tables import Table
from recsys_dpmcpm.running.fit_and_score import fit_and_score_tasks
from recsys_dpmcpm.running.tasks import Score, Task, select_rows

_SPLIT = Masked("mcar", HIDDEN_FRACTION, 1)

# Classes show if they explain this many times as much as shuffled ones. The threshold is our own.
_MIN_EXPLAINED_RATIO = 5

_MIN_AGREEMENT = 0.8  # partitions agree from this adjusted Rand index on

_EXPLANATION = (
    "The paper claims that the classes of one run show in the true ratings, though 40% were "
    "hidden. The pictures show the consensus of several long runs, or chains, and the classes and "
    "both orders come from the masked input alone. 'Explained' is the share of the hidden ratings' "
    "variance within movies that lies between the classes, beside the same for shuffled classes. "
    "'Weakest chain' is that share for the single chain that explains least. The columns 'two "
    "chains' and 'two consensuses' are the adjusted Rand index between single chains, and between "
    "the consensuses of two halves of the chains; it is 1 for the same classes and 0 for chance."
)


def make_figure_model(ratings: Ratings, seed: int, params: Mapping[str, Any]) -> Model:
    """Return an unfitted DPMCPM with the long chains that the heatmap needs."""
    return make_model("dpmcpm", long_chain_params(ratings) | {"random_state": seed} | dict(params))


def _chain_labels(model: DPMCPM) -> list[Array]:
    """Return the users' most probable classes in each chain's last draw."""
    return [draws[-1].argmax(axis=1) for draws in last_memberships(model, 1)]


def _chain_agreement(model: DPMCPM) -> float:
    """Return the mean adjusted Rand index between two single chains."""
    indices = [adjusted_rand_score(*pair) for pair in combinations(_chain_labels(model), 2)]
    return float(np.mean(indices)) if indices else np.nan


def _consensus_agreement(model: DPMCPM) -> float:
    """Return the adjusted Rand index between the consensuses of two halves of the chains."""
    posterior = model.posterior()
    if len(posterior.draws) < 2:
        return np.nan
    halves = (consensus_of_chains(posterior, slice(first, None, 2)) for first in (0, 1))
    return float(adjusted_rand_score(*halves))


def _disagreement_warning(model: DPMCPM) -> str | None:
    """Return a warning if the chains find different classes, and otherwise None."""
    agreement = _chain_agreement(model)
    if not agreement < _MIN_AGREEMENT:
        return None
    counts = model.posterior().count_classes().index
    return (
        f"The chains disagree: they find {counts.min()} to {counts.max()} classes, and two of them "
        f"agree at {agreement:.2f} (adjusted Rand index). The picture shows their consensus, on "
        f"which two halves of the chains agree at {_consensus_agreement(model):.2f}."
    )


def plot_masked_heatmap(
    model: Model, ratings: Ratings, plan: str, fraction: float, seed: int, **options: Any
) -> tuple[Figure, DisplayedClasses]:
    """Fit `model` with `fraction` of the ratings hidden, and draw its chains' consensus.

    `options` are the keywords of `plot_heatmap`.
    """
    assert isinstance(model, DPMCPM)
    truth = apply_plan(ratings, plan)
    train = Masked("mcar", fraction).apply(truth, 0, seed)[0] if fraction else truth
    title = options.pop("title", None)
    check_heatmap(truth, **options)
    model.fit(train)
    if message := _disagreement_warning(model):
        warn(f"{plan}: {message}", ConvergenceWarning)
    classes = classes_from_model(model)
    parts = PARTS if options.get("parts") is None else options["parts"]
    if title is None and "heading" in parts:
        title = f"{ratings.name}: {plan}, {fraction:.0%} of the ratings hidden"
    return draw_heatmap(classes, train, truth if fraction else None, title, **options), classes


def _explained_variance(groups: Array, test: Ratings) -> float:
    """Return the share of the hidden ratings' within-item variance that lies between groups."""
    values, items = pd.Series(test.values), test.item_codes
    by_item = values - values.groupby(items).transform("mean")
    by_class = values - values.groupby([items, groups[test.user_codes]]).transform("mean")
    return float(1 - (by_class**2).sum() / max((by_item**2).sum(), 1e-12))


def _evaluate_classes(model: Model, train: Ratings, test: Ratings, seed: int) -> Iterator[Score]:
    """Fit `model`, and score how well its classes explain `test` and its chains agree."""
    assert isinstance(model, DPMCPM)
    model.fit(train)
    labels = model.posterior().labels.to_numpy() - 1
    weakest = min(_chain_labels(model), key=lambda chain: _explained_variance(chain, test))
    scores = {
        "n_classes": labels.max() + 1,
        "explained": _explained_variance(labels, test),
        "explained_by_chance": _explained_variance(
            np.random.default_rng(seed).permutation(labels), test
        ),
        "chain_explained": _explained_variance(weakest, test),
        "chain_explained_by_chance": _explained_variance(
            np.random.default_rng(seed).permutation(weakest), test
        ),
        "chain_agreement": _chain_agreement(model),
        "consensus_agreement": _consensus_agreement(model),
    }
    yield from (Score("classes", name, value) for name, value in scores.items())


def make_tasks(setup: Setup) -> list[Task]:
    # The label tells these scores from those of a single draw.
    models = {"dpmcpm-consensus": make_figure_model(setup.data, setup.seed, {})}
    plans = setup.figure_plans
    return fit_and_score_tasks(
        "heatmap", setup.data.name, models, plans, [_SPLIT], setup.seed, _evaluate_classes
    )


def _figure_2_verdict(score: pd.Series) -> Verdict:
    """Judge the paper's claim, which is about one run and says nothing of two runs agreeing."""
    explained, shuffled = score["chain_explained"], score["chain_explained_by_chance"]
    detail = (
        f"The classes should show in the hidden ratings. With {FIGURES_PLAN}, those of the weakest "
        f"single chain explain {explained:.1%} of the variance, and shuffled ones {shuffled:.1%}. "
        f"We ask for {_MIN_EXPLAINED_RATIO} times as much as shuffled ones."
    )
    is_clear = explained > _MIN_EXPLAINED_RATIO * shuffled
    return Verdict("Figure 2", Outcome.MATCHES if is_clear else Outcome.WORSE, detail)


def _make_pictures(plan: str, setup: Setup) -> list[Picture]:
    """Fit the model for one plan, and draw its heatmap, class profiles and traces."""
    model = make_figure_model(setup.data, setup.seed, {})
    heatmap, classes = plot_masked_heatmap(model, setup.data, plan, HIDDEN_FRACTION, setup.seed)
    assert isinstance(model, DPMCPM)
    # Other programs read the last plan's profiles and traces under names without a suffix.
    suffix = "" if plan == setup.figure_plans[-1] else f"-{plan}"
    return [
        Picture(
            f"heatmap-{plan}",
            setup.label(f"Figure 2, the masked input, the same by class, and the truth, {plan}"),
            heatmap,
            FIGURE_FORMATS,
            classes.user_table(),
        ),
        Picture(
            f"class-profiles{suffix}",
            setup.label(f"beside Figure 2 (our addition), what sets each class apart, {plan}"),
            draw_profiles(classes),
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


def make_section(results: pd.DataFrame, setup: Setup) -> Section:
    section, rows = Section("Figure 2: classes of users", [_EXPLANATION]), []
    for plan in results["plan"].unique():
        score = select_rows(results, plan=plan).set_index("metric")["value"]
        shares = [f"{score[name]:.1%}" for name in ("explained", "explained_by_chance")]
        agreements = [f"{score[f'{name}_agreement']:.2f}" for name in ("chain", "consensus")]
        weakest = f"{score['chain_explained']:.1%}"
        rows.append([plan, int(score["n_classes"]), *shares, *agreements, weakest])
        if plan == FIGURES_PLAN and is_movierate(setup.data):
            section.verdicts.append(_figure_2_verdict(score))
        if score["n_classes"] == 1:
            section.paragraphs.append(
                f"With {plan} DPMCPM finds one class, so there is no picture."
            )
            continue
        if score["chain_agreement"] < _MIN_AGREEMENT:
            section.paragraphs.append(
                f"With {plan} two chains agree at {score['chain_agreement']:.2f}, so a picture "
                "from one run is one of several that the model could draw. That is a remark and "
                "no fault, since the paper does not claim that runs agree."
            )
        section.pictures += _make_pictures(plan, setup)
    names = ["plan", "classes", "explained", "by chance"]
    names += ["two chains", "two consensuses", "weakest chain"]
    caption = setup.label("beside Figure 2, how well the classes show in the hidden ratings")
    section.tables.append(Table("classes", caption, pd.DataFrame(rows, columns=names)))
    return section
