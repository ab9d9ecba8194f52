"""The models of a benchmark: their labels, their search spaces, and a record of what they were."""

import hashlib
import inspect
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from recsys_dpmcpm.benchmarking.experiment import Experiment
from recsys_dpmcpm.checks import check_choice
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.tuning import check_space
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.models.registry import OUR_MODELS, make_model, model_name, usual_space
from recsys_dpmcpm.models.surprise_model import SurpriseModel


class Entrant(NamedTuple):
    model: Model
    space: Mapping[str, Any]


def _usual_name(spec: Any) -> str:
    if isinstance(spec, SurpriseModel):
        spec = spec.algorithm
    if isinstance(spec, str):
        return spec.rpartition(":")[2] if ":" in spec else model_name(spec)
    kind = spec if isinstance(spec, type) else type(spec)
    if kind.__module__.startswith("surprise."):
        return model_name(kind.__name__)
    return next((name for name, ours in OUR_MODELS.items() if ours.kind is kind), kind.__name__)


def _labelled(models: Any) -> dict[str, Any]:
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


def entrants(experiment: Experiment) -> dict[str, Entrant]:
    specs, found = _labelled(experiment.models), {}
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
        params = experiment.params.get(label, {})
        model, space = make_model(spec, params), {}
        if experiment.tune:
            # What the user set stays set. An instance is taken as fully set.
            usual = usual_space(_usual_name(spec)) if isinstance(spec, str | type) else {}
            usual = {name: usual[name] for name in usual if name.partition(".")[0] not in params}
            space = experiment.spaces.get(label, usual)
            check_space(label, space)
        found[label] = Entrant(model, space)
    return found


def describe(value: Any, depth: int = 0) -> Any:
    """As JSON, and the same in every process, so that a resumed run can tell its models."""
    if isinstance(value, Mapping):
        return {str(key): describe(part, depth + 1) for key, part in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [describe(part, depth + 1) for part in value]
    if isinstance(value, str | int | float | np.generic | None):
        return value.item() if isinstance(value, np.generic) else value
    kind = value if isinstance(value, type) or inspect.isfunction(value) else type(value)
    name = kind.__qualname__
    if not kind.__module__.startswith(("recsys_dpmcpm.", "surprise.")):
        with suppress(OSError, TypeError):
            name += " " + hashlib.sha256(inspect.getsource(kind).encode()).hexdigest()[:8]
    if kind is value or depth > 4:
        return name
    is_ours = isinstance(value, Model)
    state = value.get_params(deep=False) if is_ours else getattr(value, "__dict__", {})
    return {name: describe({key: state[key] for key in state if key != "n_jobs"}, depth + 1)}
