"""One benchmark on several data sets: a folder for each, and one table of them all."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from recsys_dpmcpm.benchmarking.entrants import labelled_models
from recsys_dpmcpm.benchmarking.experiment import OF_SPLITS, Experiment, merged
from recsys_dpmcpm.benchmarking.one_data_set import Benchmark
from recsys_dpmcpm.benchmarking.preparation import prepare
from recsys_dpmcpm.benchmarking.protocol import marks_of, protocol
from recsys_dpmcpm.benchmarking.verdict import headline_metrics, mean_scores
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.comparison import compare, lower_is_better
from recsys_dpmcpm.plots.report import Section
from recsys_dpmcpm.plots.run_report import Finished, finish
from recsys_dpmcpm.plots.tables import Number, Table, readable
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
        shown = _sections(scored, runs) if folder and scored else []
        title = f"Benchmark on {len(runs)} data set{'s' * (len(runs) > 1)}"
        return finish(title, results, shown, failures, settings, folder, _FILES)


def _folder_name(name: str) -> str:
    return quote(name, safe=" ").replace(".", "%2E")


def _sections(scored: Mapping[str, pd.DataFrame], runs: Mapping[str, Benchmark]) -> list[Section]:
    models = list(dict.fromkeys(label for run in runs.values() for label in run.field))
    table, verdicts, marks = pd.DataFrame({"model": models}), [], dict[str, list[str]]()
    baselines = {
        name: runs[name].experiment.baseline or next(iter(runs[name].field)) for name in scored
    }
    for family in ("rmse", "ndcg"):
        means = {}
        for name, results in scored.items():
            for metric in (each for each in headline_metrics(results) if each.startswith(family)):
                means[name] = mean_scores(results, metric)
                table[f"{metric} {name}"] = _column(results, metric, baselines[name], models)
        ranks = mean_ranks(pd.DataFrame(means), lower_is_better(family))
        if len(ranks):
            cells = {
                model: Number(rank, 2, is_best=rank == ranks.min()) for model, rank in ranks.items()
            }
            table[f"{family} mean rank"] = list(map(cells.get, models))
            verdicts.append(
                f"By {readable(family)} the best mean rank over {len(means)} data set(s) is "
                f"{ranks.min():.2f}, of {', '.join(ranks.index[ranks == ranks.min()])}."
            )
    for name, results in scored.items():
        for text, labels in marks_of(results, runs[name].field).items():
            marks[text] = list(dict.fromkeys(marks.get(text, []) + labels))
    baseline = (
        "each data set's baseline" if len(set(baselines.values())) > 1 else min(baselines.values())
    )
    caption = (
        f"Means over each data set's splits, where * marks a clear difference from {baseline}, or "
        "else from the column's first model"
    )
    about_ranks = (
        "The ranks are among the models that have a score on every data set, and 1 is the best. "
        "Each data set has its own report, in the folder of its name."
    )
    board = Section(
        "Leaderboard",
        [*verdicts, about_ranks],
        [Table("leaderboard", caption, table).marked(marks)],
    )
    return [
        board,
        *(
            replace(
                protocol(results, runs[name].data, runs[name].field), title=f"Protocol for {name}"
            )
            for name, results in scored.items()
        ),
    ]


def mean_ranks(means: pd.DataFrame, lower_wins: bool) -> pd.Series:
    """From models x data sets. Tied models share their places."""
    return means.dropna().rank(ascending=lower_wins).mean(axis="columns")


def _column(
    results: pd.DataFrame, metric: str, baseline: str, models: Sequence[str]
) -> list[Number | None]:
    means = mean_scores(results, metric)
    if baseline not in means:  # as a ranker has no RMSE
        baseline = next(model for model in models if model in means)
    gaps = compare(results, baseline, metric)
    clear = set(gaps["model"][gaps["differs"].astype(bool)])
    is_best = np.isclose(means, means.iloc[0], rtol=0, atol=5e-5)
    cells = {
        model: Number(mean, is_best=bool(best), is_starred=model in clear)
        for (model, mean), best in zip(means.items(), is_best, strict=True)
    }
    return list(map(cells.get, models))
