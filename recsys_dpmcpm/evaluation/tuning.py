"""Choosing parameters on a validation split inside the training ratings."""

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
from recsys_dpmcpm.evaluation.blinding import asking_order, fit_on_copy
from recsys_dpmcpm.evaluation.comparison import lower_is_better
from recsys_dpmcpm.evaluation.fallback import forecast_with_fallback
from recsys_dpmcpm.evaluation.metrics import score_forecast
from recsys_dpmcpm.evaluation.ranking import RELEVANCE_METRICS, ListRules, ranking_by_user
from recsys_dpmcpm.models.base import Model, Space
from recsys_dpmcpm.randomness import derive_seed

_OF_ESTIMATES = ("rmse", "mae", "accuracy", "fcp")
_OF_PROBABILITIES = ("log_loss", "brier", "calibration_error")
USUAL_LENGTH = 10


class Search(NamedTuple):
    """How one model is tuned."""

    space: Space
    n_trials: int
    metric: str


def check_objective(tune_for: Any) -> str:
    name, at, k = str(tune_for).partition("@")
    if at and name in RELEVANCE_METRICS and k.isdecimal() and int(k) > 0:
        return str(tune_for)
    of_lists = [f"{name}@{USUAL_LENGTH}" for name in RELEVANCE_METRICS]
    return check_choice("tune_for", tune_for, [*_OF_ESTIMATES, *_OF_PROBABILITIES, *of_lists])


def objective(model: Model, tune_for: str | None, length: int = USUAL_LENGTH) -> str:
    """`tune_for` if the model can give it, and otherwise RMSE, or NDCG if it only ranks."""
    if tune_for is not None and "@" in tune_for:
        return tune_for
    if not model.predicts_ratings:
        return f"ndcg@{length}"
    is_beyond_it = tune_for in _OF_PROBABILITIES and not model.has_probabilities
    return "rmse" if tune_for is None or is_beyond_it else tune_for


def without_fixed(space: Space, params: Mapping[str, Any]) -> Space:
    """What the user has set stays set."""
    return {name: space[name] for name in space if name.partition(".")[0] not in params}


def check_space(label: str, space: Any) -> None:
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


def _with_params(template: Model, chosen: Mapping[str, Any]) -> Model:
    model = copy.deepcopy(template)
    if "params" not in model.get_params(deep=False):
        return model.set_params(**chosen)
    params = model.get_params(deep=False)["params"] or {}
    for name, value in chosen.items():
        group, _, key = name.rpartition(".")
        (params.setdefault(group, {}) if group else params)[key] = value
    return model.set_params(params=params or None)


def _default(template: Model, name: str) -> Any:
    """The parameter's value if it is not tuned, or None if that cannot be told."""
    params = template.get_params(deep=False)
    if "params" not in params:
        return params.get(name)
    inner = params.get("model") or getattr(template, "new_algorithm", lambda _: None)(0)
    part = inspect.signature(inner if isinstance(inner, type) else type(inner)).parameters.get(name)
    return (params["params"] or {}).get(name, part and part.default)


def _suggest(trial: Any, name: str, choices: Any, template: Model) -> Any:
    """Whole ends mean whole numbers, unless they are 0 and 1 or the default is a float."""
    if not isinstance(choices, Mapping):
        return trial.suggest_categorical(name, choices)
    ends = (choices["low"], choices["high"])
    is_whole = all(isinstance(end, int) for end in ends) and ends != (0, 1)
    if is_whole and not isinstance(_default(template, name), float):
        return trial.suggest_int(name, **choices)
    return float(f"{trial.suggest_float(name, **choices):.3g}")


def _score(model: Any, validation: Ratings, metric: str, rules: ListRules, seed: int) -> float:
    if "@" not in metric:
        asked = validation.take(asking_order(validation, seed))
        return score_forecast(forecast_with_fallback(model, asked).said, asked)[metric]
    rules = rules._replace(lengths=(int(metric.partition("@")[2]),))
    each = ranking_by_user(model, validation, rules, derive_seed(seed, "ties")).scores[metric]
    if not len(each):
        raise InputError(f"The validation split has no liked item to measure {metric} by.")
    return float(each.mean())


def tune(
    template: Model,
    search: Search,
    train: Ratings,
    split: Split,
    rules: ListRules,
    seed: int,
    before_fit: Callable[[list[float]], Any] = lambda _: None,
    known: Sequence[float] = (),
) -> tuple[Model, dict[str, Any]]:
    """The unfitted model that does best on `split` of `train`, and the parameters chosen.

    The first trial is the model as given, so tuning starts from its defaults. A trial that fails
    is passed over, with a warning. `before_fit` hears the losses so far, and NaN for the trial that
    begins. If that trial is stopped, a new call goes on from them as `known`.
    """
    import optuna

    space, n_trials, metric = search
    inner, validation = split.apply(train, 0, derive_seed(seed, "validation"), rules.include_seen)
    sign = 1 if lower_is_better(metric) else -1
    failures: list[Exception] = []

    losses: list[float] = []
    tried: list[dict[str, Any]] = []

    def loss(chosen: dict[str, Any]) -> float:
        tried.append(chosen)
        losses.append(known[len(losses)] if len(losses) < len(known) else new_loss(chosen))
        return math.inf if math.isnan(losses[-1]) else losses[-1]

    def new_loss(chosen: Mapping[str, Any]) -> float:
        before_fit([*losses, math.nan])
        try:
            model = fit_on_copy(_with_params(template, chosen), inner)
            return sign * _score(model, validation, metric, rules, seed)
        except Exception as error:  # anyone's model may raise anything
            failures.append(error)
            return math.inf

    loss({})
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=max(n_trials // 2, 2))
        study = optuna.create_study(sampler=sampler)
        for _ in range(n_trials - 1):
            trial = study.ask()
            chosen = {name: _suggest(trial, name, space[name], template) for name in space}
            study.tell(trial, loss(chosen))
    finally:
        optuna.logging.set_verbosity(verbosity)
    if len(failures) == len(tried):
        raise failures[0]
    if failures:
        cause = f"{type(failures[0]).__name__}: {failures[0]}"
        warn(f"{len(failures)} of {len(tried)} tuning trials failed and were passed over: {cause}")
    if n_stopped := sum(map(math.isnan, losses)):
        warn(
            f"{n_stopped} of {len(tried)} tuning trials passed the timeout or crashed, and were "
            "skipped."
        )
    best = tried[int(np.argmin(np.nan_to_num(losses, nan=np.inf, posinf=np.inf)))]
    return _with_params(template, best), best
