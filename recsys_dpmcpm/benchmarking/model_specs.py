"""The model specs of a benchmark: each model's label, search space and ranking options."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from recsys_dpmcpm.benchmarking.experiment import SAVED_PREFIX, Experiment
from recsys_dpmcpm.benchmarking.saved_predictions import read_saved
from recsys_dpmcpm.checks import check_choice, warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.ranking import RankingOptions
from recsys_dpmcpm.evaluation.tuning import (
    DEFAULT_TOP_N,
    SearchConfig,
    check_search_space,
    drop_fixed_params,
    resolve_objective,
)
from recsys_dpmcpm.models.base import Model, SearchSpace, has_native_ranking
from recsys_dpmcpm.models.custom import adapt_to_implicit
from recsys_dpmcpm.models.registry import (
    MODELS,
    canonical_model_name,
    default_search_space,
    make_model,
)
from recsys_dpmcpm.models.sampled import SampledModel
from recsys_dpmcpm.models.third_party.surprise import SurpriseModel

EXPOSURE_SUFFIX = "+would-rate"


class ModelSpec(NamedTuple):
    """A model under test, with its hyperparameter search and the options of its top-N lists."""

    model: Model
    search: SearchConfig | None  # None if it is not tuned
    ranking_options: RankingOptions
    saved: tuple[Model, ...] = ()  # for "saved:PATH", the precomputed results of each split

    def model_for_split(self, repeat: int) -> Model:
        """Return the model to fit on the split numbered `repeat`."""
        return self.saved[repeat] if self.saved else self.model


def _default_label(model: Any) -> str:
    """Derive a label from a model's name, class or instance."""
    if isinstance(model, SurpriseModel):
        model = model.algorithm
    if isinstance(model, str) and model.startswith(SAVED_PREFIX):
        name = Path(model.removeprefix(SAVED_PREFIX)).name.partition(".")[0]
        return name.replace("{split}", "").replace("{dataset}", "").strip("-_") or "saved"
    if isinstance(model, str) and model.endswith(EXPOSURE_SUFFIX):
        return _default_label(model.removesuffix(EXPOSURE_SUFFIX)) + EXPOSURE_SUFFIX
    if isinstance(model, str):
        return model.rpartition(":")[2] if ":" in model else canonical_model_name(model)
    cls = model if isinstance(model, type) else type(model)
    if cls.__module__.startswith("surprise."):
        return canonical_model_name(cls.__name__)
    return next((name for name, entry in MODELS.items() if entry.model_class is cls), cls.__name__)


def label_models(models: Any) -> dict[str, Any]:
    """Map labels to models, given a mapping, a list, one model or names joined by commas."""
    if isinstance(models, Mapping):
        return {str(label): model for label, model in models.items()}
    if isinstance(models, str):
        models = [name.strip() for name in models.split(",") if name.strip()]
    model_list = list(models) if np.iterable(models) else [models]
    labels = [_default_label(model) for model in model_list]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(
            f"Two models would both be called {repeated[0]}. Give a mapping from label to model."
        )
    return dict(zip(labels, model_list, strict=True))


def build_model_specs(experiment: Experiment, data: Ratings, n_splits: int) -> dict[str, ModelSpec]:
    """Build and validate the spec of each model in the experiment, by label."""
    models = label_models(experiment.models)
    specs = {}
    if not models:
        raise InputError("A benchmark needs at least one model.")
    for table in ("params", "spaces"):
        for label, entry in getattr(experiment, table).items():
            check_choice(f"A model in {table}", label, models)
            if not isinstance(entry, Mapping):
                raise InputError(f"{table}.{label} must be a table of parameters.")
    if experiment.spaces and not experiment.tune:
        raise InputError("spaces needs tune, the number of trials for each model.")
    for label, model in models.items():
        if isinstance(model, str) and model.startswith(SAVED_PREFIX):
            specs[label] = _build_saved_spec(
                label, read_saved(model, data.name, n_splits), experiment
            )
        else:
            specs[label] = _build_spec(label, model, experiment, data.implicit)
    untuned = [label for label, spec in specs.items() if not (spec.search or spec.saved)]
    if experiment.tune and untuned:
        warn(f"Not tuned, for lack of a search space: {', '.join(untuned)}.", UserWarning)
    return specs


def _make_ranking_options(experiment: Experiment, rank_by: str) -> RankingOptions:
    return RankingOptions(
        experiment.lengths,
        rank_by,
        experiment.like_at,
        experiment.new_items,
        experiment.include_seen,
    )


def _build_saved_spec(label: str, models: list[Model], experiment: Experiment) -> ModelSpec:
    """Build the spec of precomputed lists or predictions. `models` has one for each split."""
    if label in (*experiment.params, *experiment.spaces) or label.endswith(EXPOSURE_SUFFIX):
        raise InputError(
            f"{label} holds saved predictions, so it takes no parameters and no +would-rate."
        )
    options = _make_ranking_options(experiment, "own")
    if models[0].predicts_ratings:
        if experiment.calibrate is not None:
            raise InputError(f"{label} holds saved predictions, so it cannot be calibrated here.")
        options = options._replace(lengths=())  # lists would need a prediction for every item
    return ModelSpec(models[0], None, options, tuple(models))


def _build_spec(
    label: str, model_like: Any, experiment: Experiment, is_implicit: bool
) -> ModelSpec:
    """Build the spec of a model that is fitted here.

    NAME+would-rate is NAME with the exposure model. It takes the parameters and the search space of
    NAME, unless the experiment sets them under its own label.
    """
    adds_exposure = label.endswith(EXPOSURE_SUFFIX) or (
        isinstance(model_like, str) and model_like.endswith(EXPOSURE_SUFFIX)
    )
    model_like = (
        model_like.removesuffix(EXPOSURE_SUFFIX) if isinstance(model_like, str) else model_like
    )
    base_label = label.removesuffix(EXPOSURE_SUFFIX)
    params = experiment.params.get(label, experiment.params.get(base_label, {}))
    model = make_model(model_like, params)
    if is_implicit:
        model = adapt_to_implicit(model)
    if adds_exposure and not model.predicts_ratings:
        raise InputError(f"{label}: the would-rate step needs a model that predicts ratings.")
    if model.get_params(deep=False).get("like_at", 0) is None:
        model.set_params(like_at=experiment.like_at)
    search = None
    if experiment.tune:
        # An instance counts as fully configured, so it has no default search space.
        default_space = (
            _default_search_space(model_like, model) if isinstance(model_like, str | type) else {}
        )
        custom_space = experiment.spaces.get(label, experiment.spaces.get(base_label))
        space = drop_fixed_params(default_space, params) if custom_space is None else custom_space
        check_search_space(label, space)
        length = min(experiment.lengths, default=DEFAULT_TOP_N)
        metric = resolve_objective(model, experiment.tune_for, length)
        search = SearchConfig(space, experiment.tune, metric) if space else None
    if adds_exposure:
        rank_by = "liking"
    elif model.predicts_ratings and experiment.rank_by:
        rank_by = experiment.rank_by
    else:
        rank_by = _default_ranking(model)
    return ModelSpec(model, search, _make_ranking_options(experiment, rank_by))


def _default_ranking(model: Model) -> str:
    """Return how a model ranks: by its "own" scores, by "liking" or by predicted "rating".

    The exposure model is part of our samplers. Any other predictor gets it as NAME+would-rate.
    """
    if has_native_ranking(model):
        return "own"
    return "liking" if isinstance(model, SampledModel) else "rating"


def _default_search_space(model_like: Any, model: Model) -> SearchSpace:
    """Return a built-in model's search space, or the `search_space` of the user's class."""
    if isinstance(model_like, str) and ":" not in model_like:
        return default_search_space(canonical_model_name(model_like))
    cls: Any = getattr(model, "model", None) or getattr(model, "algorithm", type(model))
    if cls.__module__.startswith("surprise."):
        return default_search_space(canonical_model_name(cls.__name__))
    return getattr(cls, "search_space", {})


def describe_model(spec: ModelSpec) -> str:
    """Format the model's class and its scalar parameters, for the record of a run."""
    params = spec.model.get_params(deep=False)
    wrapped = params.pop("model", params.pop("algorithm", type(spec.model)))
    params |= params.pop("params", None) or {}
    scalars = {
        k: v for k, v in params.items() if isinstance(v, str | int | float) and k != "n_jobs"
    }
    name = (
        wrapped
        if isinstance(wrapped, str)
        else getattr(wrapped, "__name__", type(wrapped).__name__)
    )
    return " ".join([name, *(f"{key}={value}" for key, value in scalars.items())])
