"""A benchmark on several data sets, with a folder for each and one joint table of results."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from recsys_dpmcpm.benchmarking.experiment import SPLIT_SETTINGS, Experiment, merge_settings
from recsys_dpmcpm.benchmarking.joint_report import joint_sections
from recsys_dpmcpm.benchmarking.model_specs import label_models
from recsys_dpmcpm.benchmarking.preparation import prepare_data
from recsys_dpmcpm.benchmarking.single_dataset import Benchmark
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.plots.run_report import RunResult, finish_run
from recsys_dpmcpm.running.folder import RunFolder
from recsys_dpmcpm.running.runner import Runner

_FILES = [f"tables/leaderboard.{extension}" for extension in ("csv", "md", "tex")]


def has_several_datasets(data: Any) -> bool:
    return isinstance(data, list | tuple | Mapping)


def build_benchmarks(settings: Mapping[str, Any], progress: bool) -> dict[str, Benchmark]:
    """Read and validate every data set before any fit, so that a mistake is reported early."""
    data = settings["data"]
    data = [data] if isinstance(data, Mapping) and "data" in data else data
    if not data:
        raise InputError("A benchmark needs data.")
    labelled = data.items() if isinstance(data, Mapping) else [(None, entry) for entry in data]
    runs: dict[str, Benchmark] = {}
    for label, entry in labelled:
        overrides = dict(entry) if isinstance(entry, Mapping) else {"data": entry}
        label = overrides.pop("name", label)
        prepared = prepare_data(
            Experiment.from_dict(_dataset_settings(settings, overrides)), progress
        )
        name = _unique_name(str(prepared.parts[0].name if label is None else label), runs)
        runs[name] = Benchmark.build(prepared.with_name(name), skip_predictors=True)
    return runs


def _dataset_settings(shared: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Merge one data set's `overrides` into the `shared` settings."""
    if "data" not in overrides or has_several_datasets(overrides["data"]) or "out" in overrides:
        raise InputError(
            "A data set with its own settings is a table with one name or path as its data, and "
            f"no out; got the keys {', '.join(overrides)}."
        )
    dropped = {"split", "test", *SPLIT_SETTINGS} if {"split", "test"} & set(overrides) else set()
    settings = {key: value for key, value in shared.items() if key not in dropped}
    if "models" in overrides:  # the shared tables may name models that this data set lacks
        labels = label_models(overrides["models"])
        for key in {"params", "spaces"} & set(settings):
            settings[key] = {
                label: settings[key][label] for label in settings[key] if label in labels
            }
        if settings.get("baseline") not in labels:
            settings.pop("baseline", None)
    return merge_settings(settings, overrides)


def _unique_name(name: str, taken: Mapping[str, Any]) -> str:
    """Number `name` if necessary, so that its folder is unique even on a case-insensitive disk."""
    used = {other.casefold() for other in taken} | {"tables"}
    candidates = (name, *(f"{name}-{number}" for number in range(2, len(used) + 2)))
    return next(candidate for candidate in candidates if candidate.casefold() not in used)


def run_benchmarks(runs: Mapping[str, Benchmark], runner: Runner, path: Path | None) -> RunResult:
    """Run each benchmark in its own subfolder of `path`, and write the joint report."""
    settings = {"command": "benchmark of several data sets", "data sets": ", ".join(runs)}
    with RunFolder(path, settings, (), ["data sets"], _FILES) if path else nullcontext() as folder:
        outcomes = {
            name: run.run(runner, path and path / _folder_name(name)) for name, run in runs.items()
        }
        results_by_dataset = {
            name: outcome.results for name, outcome in outcomes.items() if len(outcome.results)
        }
        tables = [*results_by_dataset.values()] or [
            outcome.results for outcome in outcomes.values()
        ]
        results = pd.concat(tables, ignore_index=True)
        failures = [f"{name}: {line}" for name in outcomes for line in outcomes[name].failures]
        report_sections = (
            joint_sections(results_by_dataset, runs) if folder and results_by_dataset else []
        )
        title = f"Benchmark on {len(runs)} data set{'s' * (len(runs) > 1)}"
        return finish_run(title, results, report_sections, failures, settings, folder, _FILES)


def _folder_name(name: str) -> str:
    return quote(name, safe=" ").replace(".", "%2E")
