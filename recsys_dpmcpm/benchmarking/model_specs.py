"""The models of a benchmark: their labels, their search spaces, and how their lists are made."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from recsys_dpmcpm.benchmarking.experiment import SAVED, Experiment
from recsys_dpmcpm.benchmarking.saved_predictions import read_saved
from recsys_dpmcpm.checks import check_choice, warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.ranking import ListRules
from recsys_dpmcpm.evaluation.tuning import (
    USUAL_LENGTH,
    Search,
    check_space,
    objective,
    without_fixed,
)
from recsys_dpmcpm.models.base import Model, Space, has_own_ranking
from recsys_dpmcpm.models.custom import for_a_log
from recsys_dpmcpm.models.predictor import SampledModel
from recsys_dpmcpm.models.registry import MODELS, make_model, model_name, usual_space
from recsys_dpmcpm.models.third_party.surprise import SurpriseModel

WOULD_RATE = "+would-rate"


class Entrant(NamedTuple):
    """A model under test, with its hyperparameter search and the rules for its top-N lists."""

    model: Model
    search: Search | None  # None if it is not tuned
    rules: ListRules
    saved: tuple[Model, ...] = ()  # what was made elsewhere, for each split

    def model_for(self, repeat: int) -> Model:
        return self.saved[repeat] if self.saved else self.model


def _usual_name(spec: Any) -> str:
    if isinstance(spec, SurpriseModel):
        spec = spec.algorithm
    if isinstance(spec, str) and spec.startswith(SAVED):
        name = Path(spec.removeprefix(SAVED)).name.partition(".")[0]
        return name.replace("{split}", "").replace("{dataset}", "").strip("-_") or "saved"
    if isinstance(spec, str) and spec.endswith(WOULD_RATE):
        return _usual_name(spec.removesuffix(WOULD_RATE)) + WOULD_RATE
    if isinstance(spec, str):
        return spec.rpartition(":")[2] if ":" in spec else model_name(spec)
    kind = spec if isinstance(spec, type) else type(spec)
    if kind.__module__.startswith("surprise."):
        return model_name(kind.__name__)
    return next((name for name, ours in MODELS.items() if ours.kind is kind), kind.__name__)


def labelled_models(models: Any) -> dict[str, Any]:
    if isinstance(models, Mapping):
        return {str(label): spec for label, spec in models.items()}
    if isinstance(models, str):
        models = [name.strip() for name in models.split(",") if name.strip()]
    specs = list(models) if np.iterable(models) else [models]
    labels = [_usual_name(spec) for spec in specs]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(
            f"Two models would both be called {repeated[0]}. Give a mapping from label to model."
        )
    return dict(zip(labels, specs, strict=True))


def entrants(experiment: Experiment, data: Ratings, n_splits: int) -> dict[str, Entrant]:
    specs = labelled_models(experiment.models)
    found = {}
    if not specs:
        raise InputError("A benchmark needs at least one model.")
    for table in ("params", "spaces"):
        for label, entry in getattr(experiment, table).items():
            check_choice(f"A model in {table}", label, specs)
            if not isinstance(entry, Mapping):
                raise InputError(f"{table}.{label} must be a table of parameters.")
    if experiment.spaces and not experiment.tune:
        raise InputError("spaces needs tune, the number of trials for each model.")
    for label, spec in specs.items():
        if isinstance(spec, str) and spec.startswith(SAVED):
            found[label] = _saved_entrant(label, read_saved(spec, data.name, n_splits), experiment)
        else:
            found[label] = _entrant(label, spec, experiment, data.implicit)
    untuned = [label for label, each in found.items() if not (each.search or each.saved)]
    if experiment.tune and untuned:
        warn(f"Not tuned, for lack of a search space: {', '.join(untuned)}.", UserWarning)
    return found


def _rules(experiment: Experiment, rank_by: str) -> ListRules:
    return ListRules(
        experiment.lengths,
        rank_by,
        experiment.like_at,
        experiment.new_items,
        experiment.include_seen,
    )


def _saved_entrant(label: str, models: list[Model], experiment: Experiment) -> Entrant:
    if label in (*experiment.params, *experiment.spaces) or label.endswith(WOULD_RATE):
        raise InputError(f"{label} was made elsewhere, so it takes no parameters and no help.")
    rules = _rules(experiment, "own")
    if models[0].predicts_ratings:
        if experiment.calibrate is not None:
            raise InputError(f"{label} was made elsewhere, so it cannot be calibrated here.")
        rules = rules._replace(lengths=())  # lists would need a prediction for every item
    return Entrant(models[0], None, rules, tuple(models))


def _entrant(label: str, spec: Any, experiment: Experiment, is_log: bool) -> Entrant:
    """NAME+would-rate takes NAME's parameters and space, unless it has its own."""
    is_lent = label.endswith(WOULD_RATE) or (isinstance(spec, str) and spec.endswith(WOULD_RATE))
    spec = spec.removesuffix(WOULD_RATE) if isinstance(spec, str) else spec
    plain = label.removesuffix(WOULD_RATE)
    params = experiment.params.get(label, experiment.params.get(plain, {}))
    model = make_model(spec, params)
    model = for_a_log(model) if is_log else model
    if is_lent and not model.predicts_ratings:
        raise InputError(f"{label}: the would-rate step needs a model that predicts ratings.")
    if model.get_params(deep=False).get("like_at", 0) is None:
        model.set_params(like_at=experiment.like_at)
    search = None
    if experiment.tune:
        # An instance is taken as fully set.
        usual = _usual_space(spec, model) if isinstance(spec, str | type) else {}
        own = experiment.spaces.get(label, experiment.spaces.get(plain))
        space = without_fixed(usual, params) if own is None else own
        check_space(label, space)
        metric = objective(
            model, experiment.tune_for, min(experiment.lengths, default=USUAL_LENGTH)
        )
        search = Search(space, experiment.tune, metric) if space else None
    asked = experiment.rank_by if model.predicts_ratings else None
    rank_by = "liking" if is_lent else asked or _default_ranking(model)
    return Entrant(model, search, _rules(experiment, rank_by))


def _default_ranking(model: Model) -> str:
    """How a model's lists are made: by its "own" scores, by "liking" or by predicted "rating".

    The exposure model is part of our samplers. Any other predictor gets it as NAME+would-rate.
    """
    if has_own_ranking(model):
        return "own"
    return "liking" if isinstance(model, SampledModel) else "rating"


def _usual_space(spec: Any, model: Model) -> Space:
    """A built-in model's, or the `search_space` of the user's class."""
    if isinstance(spec, str) and ":" not in spec:
        return usual_space(model_name(spec))
    kind: Any = getattr(model, "model", None) or getattr(model, "algorithm", type(model))
    is_surprises = kind.__module__.startswith("surprise.")
    return (
        usual_space(model_name(kind.__name__))
        if is_surprises
        else getattr(kind, "search_space", {})
    )


def describe(entrant: Entrant) -> str:
    """The model's class with its parameters, for the record of a run."""
    params = entrant.model.get_params(deep=False)
    inner = params.pop("model", params.pop("algorithm", type(entrant.model)))
    params |= params.pop("params", None) or {}
    plain = {k: v for k, v in params.items() if isinstance(v, str | int | float) and k != "n_jobs"}
    name = inner if isinstance(inner, str) else getattr(inner, "__name__", type(inner).__name__)
    return " ".join([name, *(f"{key}={value}" for key, value in plain.items())])
