"""One benchmark on several data sets: a folder for each, and one table of them all."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from recsys_dpmcpm.benchmarking.experiment import OF_SPLITS, Experiment, merged
from recsys_dpmcpm.benchmarking.joint_report import joint_sections
from recsys_dpmcpm.benchmarking.model_specs import labelled_models
from recsys_dpmcpm.benchmarking.preparation import prepare
from recsys_dpmcpm.benchmarking.single_dataset import Benchmark
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.plots.run_report import Finished, finish
from recsys_dpmcpm.running.folder import RunFolder
from recsys_dpmcpm.running.runner import Runner

_FILES = [f"tables/leaderboard.{kind}" for kind in ("csv", "md", "tex")]


def are_several(data: Any) -> bool:
    return isinstance(data, list | tuple | Mapping)


def benchmarks(settings: Mapping[str, Any], progress: bool) -> dict[str, Benchmark]:
    """All are read and checked now, so that a mistake in the last does not wait for the first."""
    data = settings["data"]
    data = [data] if isinstance(data, Mapping) and "data" in data else data
    if not data:
        raise InputError("A benchmark needs data.")
    labelled = data.items() if isinstance(data, Mapping) else [(None, each) for each in data]
    found: dict[str, Benchmark] = {}
    for label, given in labelled:
        own = dict(given) if isinstance(given, Mapping) else {"data": given}
        label = own.pop("name", label)
        prepared = prepare(Experiment.of(_with_own(settings, own)), progress)
        name = _unused(str(prepared.parts[0].name if label is None else label), found)
        found[name] = Benchmark.of(prepared.named(name), skips_predictors=True)
    return found


def _with_own(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    if "data" not in own or are_several(own["data"]) or "out" in own:
        raise InputError(
            "A data set with its own settings is a table with one name or path as its data, and "
            f"no out; got the keys {', '.join(own)}."
        )
    dropped = {"split", "test", *OF_SPLITS} if {"split", "test"} & set(own) else set()
    settings = {key: value for key, value in shared.items() if key not in dropped}
    if "models" in own:  # the shared tables may name models that this data set lacks
        labels = labelled_models(own["models"])
        for key in {"params", "spaces"} & set(settings):
            settings[key] = {
                label: settings[key][label] for label in settings[key] if label in labels
            }
        if settings.get("baseline") not in labels:
            settings.pop("baseline", None)
    return merged(settings, own)


def _unused(name: str, taken: Mapping[str, Any]) -> str:
    """Its folder must be its own on a disk that ignores case, too."""
    used = {each.casefold() for each in taken} | {"tables"}
    names = (name, *(f"{name}-{number}" for number in range(2, len(used) + 2)))
    return next(each for each in names if each.casefold() not in used)


def run_all(runs: Mapping[str, Benchmark], runner: Runner, path: Path | None) -> Finished:
    settings = {"command": "benchmark of several data sets", "data sets": ", ".join(runs)}
    with RunFolder(path, settings, (), ["data sets"], _FILES) if path else nullcontext() as folder:
        finished = {
            name: run.run(runner, path and path / _folder_name(name)) for name, run in runs.items()
        }
        scored = {name: each.results for name, each in finished.items() if len(each.results)}
        results = pd.concat(
            [*scored.values()] or [each.results for each in finished.values()], ignore_index=True
        )
        failures = [f"{name}: {line}" for name in finished for line in finished[name].failures]
        shown = joint_sections(scored, runs) if folder and scored else []
        title = f"Benchmark on {len(runs)} data set{'s' * (len(runs) > 1)}"
        return finish(title, results, shown, failures, settings, folder, _FILES)


def _folder_name(name: str) -> str:
    return quote(name, safe=" ").replace(".", "%2E")
