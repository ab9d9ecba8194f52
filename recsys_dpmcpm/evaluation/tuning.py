"""Choosing parameters on a validation split inside the training ratings."""

import copy
import math
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

from recsys_dpmcpm.checks import check_choice, check_number, warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.masks import mask
from recsys_dpmcpm.evaluation.metrics import evaluate
from recsys_dpmcpm.evaluation.ranking import evaluate_ranking
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.predictor import Predictor
from recsys_dpmcpm.randomness import derive_seed

_VALIDATION = 0.15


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


def _suggest(trial: Any, name: str, choices: Any) -> Any:
    if not isinstance(choices, Mapping):
        return trial.suggest_categorical(name, choices)
    if isinstance(choices["low"], int) and isinstance(choices["high"], int):
        return trial.suggest_int(name, **choices)
    return float(f"{trial.suggest_float(name, **choices):.3g}")


def tune(
    template: Model,
    space: Mapping[str, Any],
    train: Ratings,
    n_trials: int,
    seed: int,
    like_at: float | None,
) -> tuple[Model, dict[str, Any]]:
    """The unfitted model of least validation RMSE (or best NDCG, if it only ranks).

    The first of the `n_trials` is the model as given, so tuning starts from its defaults. A
    trial that fails is passed over, with a warning.
    """
    import optuna

    inner, validation = mask(train, _VALIDATION, "mcar", derive_seed(seed, "validation"))

    failures: list[Exception] = []

    def loss(chosen: Mapping[str, Any]) -> float:
        try:
            model = _with_params(template, chosen).fit(inner)
            if isinstance(model, Predictor):
                return evaluate(model, validation)["rmse"]
            return -evaluate_ranking(model, validation, like_at=like_at).get("ndcg@10", 0)
        except Exception as error:  # anyone's model may raise anything
            failures.append(error)
            return math.inf

    tried: list[tuple[float, dict[str, Any]]] = [(loss({}), {})]
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=max(n_trials // 2, 2))
        study = optuna.create_study(sampler=sampler)
        for _ in range(n_trials - 1):
            trial = study.ask()
            chosen = {name: _suggest(trial, name, choices) for name, choices in space.items()}
            tried.append((loss(chosen), chosen))
            study.tell(trial, tried[-1][0])
    finally:
        optuna.logging.set_verbosity(verbosity)
    if len(failures) == len(tried):
        raise failures[0]
    if failures:
        cause = f"{type(failures[0]).__name__}: {failures[0]}"
        warn(f"{len(failures)} of {len(tried)} tuning trials failed and were passed over: {cause}")
    best = min(tried, key=lambda pair: pair[0])[1]
    return _with_params(template, best), best
