"""Hyperparameter search on a validation split of the training ratings."""

import copy
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from recsys_dpmcpm.checks import check_choice, check_number, warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import Split
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.comparison import lower_is_better
from recsys_dpmcpm.evaluation.fallback import predict_with_fallback
from recsys_dpmcpm.evaluation.leakage import fit_on_copy, shuffle_test_order
from recsys_dpmcpm.evaluation.metrics import score_predictions
from recsys_dpmcpm.evaluation.ranking import RELEVANCE_METRICS, RankingOptions, score_top_n
from recsys_dpmcpm.models.base import Model, SearchSpace
from recsys_dpmcpm.randomness import derive_seed

_RATING_METRICS = ("rmse", "mae", "accuracy", "fcp")
_PROBABILITY_METRICS = ("log_loss", "brier", "calibration_error")
DEFAULT_TOP_N = 10


class SearchConfig(NamedTuple):
    """A model's search space, its number of trials, and the metric to optimise."""

    space: SearchSpace
    n_trials: int
    metric: str


def check_objective(tune_for: Any) -> str:
    """Validate the name of the metric to tune for, and return it."""
    name, separator, k = str(tune_for).partition("@")
    if separator and name in RELEVANCE_METRICS and k.isdecimal() and int(k) > 0:
        return str(tune_for)
    ranking_metrics = [f"{name}@{DEFAULT_TOP_N}" for name in RELEVANCE_METRICS]
    return check_choice(
        "tune_for", tune_for, [*_RATING_METRICS, *_PROBABILITY_METRICS, *ranking_metrics]
    )


def resolve_objective(model: Model, tune_for: str | None, length: int = DEFAULT_TOP_N) -> str:
    """Return `tune_for` if the model supports it, and otherwise RMSE, or NDCG for a ranker."""
    if tune_for is not None and "@" in tune_for:
        return tune_for
    if not model.predicts_ratings:
        return f"ndcg@{length}"
    is_unavailable = tune_for in _PROBABILITY_METRICS and not model.has_probabilities
    return "rmse" if tune_for is None or is_unavailable else tune_for


def drop_fixed_params(space: SearchSpace, params: Mapping[str, Any]) -> SearchSpace:
    """Remove from the search space the parameters that the user has set."""
    return {name: space[name] for name in space if name.partition(".")[0] not in params}


def check_search_space(label: str, space: Any) -> None:
    """Raise unless Optuna is installed and `space` maps names to valid choices or ranges."""
    if find_spec("optuna") is None:
        raise InputError("Tuning needs the tune extra: pip install optuna")
    if not isinstance(space, Mapping):
        raise InputError(f"The search space of {label} must map parameters to choices or ranges.")
    for name, choices in space.items():
        if isinstance(choices, Mapping):
            for key in choices:
                check_choice(f"A key of {label}'s range for {name}", key, ("low", "high", "log"))
            low, high = (
                check_number(f"{label}'s {name}.{end}", choices.get(end)) for end in ("low", "high")
            )
            if low > high or (choices.get("log") and low <= 0):
                raise InputError(f"{label}'s range for {name} is empty, or not above 0 with log.")
        elif not isinstance(choices, list | tuple) or not choices:
            raise InputError(f"{label}'s {name} needs a list of choices, or low and high.")


def _copy_with_params(template: Model, new_params: Mapping[str, Any]) -> Model:
    """Copy the model with these parameters. A wrapper keeps them in `params`, nested by dots."""
    model = copy.deepcopy(template)
    if "params" not in model.get_params(deep=False):
        return model.set_params(**new_params)
    params = model.get_params(deep=False)["params"] or {}
    for name, value in new_params.items():
        group, _, key = name.rpartition(".")
        target = params.setdefault(group, {}) if group else params
        target[key] = value
    return model.set_params(params=params or None)


def _default_value(template: Model, name: str) -> Any:
    """Return the parameter's value without tuning, or None if it cannot be determined."""
    params = template.get_params(deep=False)
    if "params" not in params:
        return params.get(name)
    wrapped = params.get("model") or getattr(template, "new_algorithm", lambda _: None)(0)
    cls = wrapped if isinstance(wrapped, type) else type(wrapped)
    parameter = inspect.signature(cls).parameters.get(name)
    return (params["params"] or {}).get(name, parameter and parameter.default)


def _suggest(trial: Any, name: str, choices: Any, template: Model) -> Any:
    """Draw a parameter's value for an Optuna trial.

    Integer bounds give an integer, unless they are 0 and 1 or the default is a float.
    """
    if not isinstance(choices, Mapping):
        return trial.suggest_categorical(name, choices)
    bounds = (choices["low"], choices["high"])
    is_integer = all(isinstance(bound, int) for bound in bounds) and bounds != (0, 1)
    if is_integer and not isinstance(_default_value(template, name), float):
        return trial.suggest_int(name, **choices)
    return float(f"{trial.suggest_float(name, **choices):.3g}")


def _validation_score(
    model: Any, validation: Ratings, metric: str, options: RankingOptions, seed: int
) -> float:
    """Compute one metric of a fitted model on the validation ratings."""
    if "@" not in metric:
        shuffled = validation.take(shuffle_test_order(validation, seed))
        return score_predictions(predict_with_fallback(model, shuffled).predictions, shuffled)[
            metric
        ]
    options = options._replace(lengths=(int(metric.partition("@")[2]),))
    user_scores = score_top_n(model, validation, options, derive_seed(seed, "ties")).scores[metric]
    if not len(user_scores):
        raise InputError(f"The validation split has no liked item to measure {metric} by.")
    return float(user_scores.mean())


def tune(
    template: Model,
    search: SearchConfig,
    train: Ratings,
    split: Split,
    options: RankingOptions,
    seed: int,
    before_fit: Callable[[list[float]], Any] = lambda _: None,
    previous_losses: Sequence[float] = (),
) -> tuple[Model, dict[str, Any]]:
    """Return the unfitted model that scores best on `split` of `train`, and its tuned parameters.

    The first trial is the model as given, so tuning starts from its defaults. A trial that fails is
    skipped, with a warning. `before_fit` receives the losses so far, with NaN for the trial that is
    starting. If that trial is killed, a new call resumes from them as `previous_losses`.
    """
    import optuna

    space, n_trials, metric = search
    inner_train, validation = split.apply(
        train, 0, derive_seed(seed, "validation"), options.include_seen
    )
    sign = 1 if lower_is_better(metric) else -1
    failures: list[Exception] = []

    losses: list[float] = []
    trial_params: list[dict[str, Any]] = []

    def run_trial(params: dict[str, Any]) -> float:
        trial_params.append(params)
        is_replayed = len(losses) < len(previous_losses)
        losses.append(previous_losses[len(losses)] if is_replayed else compute_loss(params))
        return math.inf if math.isnan(losses[-1]) else losses[-1]

    def compute_loss(params: Mapping[str, Any]) -> float:
        before_fit([*losses, math.nan])
        try:
            model = fit_on_copy(_copy_with_params(template, params), inner_train)
            return sign * _validation_score(model, validation, metric, options, seed)
        except Exception as error:  # a user's model may raise anything
            failures.append(error)
            return math.inf

    run_trial({})
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=max(n_trials // 2, 2))
        study = optuna.create_study(sampler=sampler)
        for _ in range(n_trials - 1):
            trial = study.ask()
            params = {name: _suggest(trial, name, space[name], template) for name in space}
            study.tell(trial, run_trial(params))
    finally:
        optuna.logging.set_verbosity(verbosity)
    if len(failures) == len(trial_params):
        raise failures[0]
    if failures:
        cause = f"{type(failures[0]).__name__}: {failures[0]}"
        warn(
            f"{len(failures)} of {len(trial_params)} tuning trials failed and were passed over: "
            f"{cause}"
        )
    if n_stopped := sum(map(math.isnan, losses)):
        warn(
            f"{n_stopped} of {len(trial_params)} tuning trials passed the timeout or crashed, and "
            "were skipped."
        )
    best_params = trial_params[int(np.argmin(np.nan_to_num(losses, nan=np.inf, posinf=np.inf)))]
    return _copy_with_params(template, best_params), best_params
