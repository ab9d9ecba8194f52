"""`benchmark`: any models on any ratings."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from recsys_dpmcpm.benchmarking.assessment import Assessment
from recsys_dpmcpm.benchmarking.entrants import describe, entrants
from recsys_dpmcpm.benchmarking.experiment import (
    DataSpec,
    Experiment,
    ModelSpec,
    Settings,
    merged,
    read_experiment,
)
from recsys_dpmcpm.benchmarking.fingerprint import Fingerprints
from recsys_dpmcpm.benchmarking.leaderboard import FILES, sections
from recsys_dpmcpm.benchmarking.preparation import check_scorable, prepare
from recsys_dpmcpm.checks import check_choice, warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.splits import Given, Split
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.intervals import N_FITS
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.models.base import Model
from recsys_dpmcpm.plots.run_report import Finished, finish
from recsys_dpmcpm.running.cells import Cell
from recsys_dpmcpm.running.folder import RunFolder, data_settings, settings_tag
from recsys_dpmcpm.running.runner import Runner
from recsys_dpmcpm.running.trial import Data, Trial, split_data

_PROTOCOL = (
    *("plan", "implicit_at", "core", "like_at", "new_items"),
    *("tune", "tune_for", "seed", "refits"),
)
_OF_MODELS = ("models", "rank_by", "spaces")  # which may change between runs into one folder
_SHOWN = 12  # hexadecimal digits of a fingerprint


def benchmark(
    data: DataSpec | None = None,
    models: str | Iterable[ModelSpec] | Mapping[str, ModelSpec] | None = None,
    *,
    config: PathLike | None = None,
    random_state: int | None = None,
    n_jobs: int | None = -1,
    scheduler: str | None = None,
    progress: bool = False,
    **settings: Unpack[Settings],
) -> pd.DataFrame:
    """Score `models` on the same splits of `data`.

    Parameters
    ----------
    data : Ratings, DataFrame, or a data set's name or path
    models : list, or mapping from label to model
        Each is a name, a class or an instance.
    config : path, optional
        An experiment file, whose settings the other arguments override.
    random_state : int, optional
        The setting `seed`.
    n_jobs : int
        Worker processes; -1 is one for each core. With 1 and no `timeout` the models run in this
        process, where a debugger can reach them, and where a crash ends the program.
    scheduler : str, optional
        The address of a Dask scheduler to run on.
    progress : bool
        Whether to show a progress bar on standard error.
    **settings
        The keys of an experiment file, such as `split`, `top_n`, `params`, `tune` and `out`. See
        docs/reference.md. With `out`, the run is stored as it goes and can be resumed.

    Returns
    -------
    DataFrame
        One value in each row. A model that fails does not stop the rest: it gives a warning, and
        a line in the table's `attrs["failures"]`.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> results = rd.benchmark("synthetic", ["popular", "ease"], folds=2, n_jobs=1)
    >>> len(results[results["metric"] == "ndcg@10"])
    4
    """
    given = {"data": data, "models": models, "seed": random_state}
    overrides = {key: value for key, value in given.items() if value is not None} | settings
    experiment = Experiment.of(merged(read_experiment(config) if config else {}, overrides))
    finished = run_benchmark(experiment, Runner(n_jobs, scheduler, progress), always_store=False)
    if not len(finished.results):
        raise InputError(" ".join(finished.failures))
    for failure in finished.failures:
        warn(failure, RuntimeWarning)
    finished.results.attrs["failures"] = finished.failures
    return finished.results


def _cells(
    experiment: Experiment, label: str, model: Model, assess: Assessment, name: str
) -> Iterator[Cell]:
    """The first split also takes the refits that bring the model's fits up to `N_FITS`."""
    split = assess.split
    for repeat in range(split.n_repeats):
        is_refitted = experiment.refits and repeat == 0
        own = replace(assess, n_refits=max(N_FITS - split.n_repeats, 0) if is_refitted else 0)
        trial = Trial(model, experiment.plan, split, repeat, experiment.seed, own)
        yield trial.as_cell("benchmark", name, label)


def _settings(experiment: Experiment, split: Split, parts: Sequence[Ratings]) -> dict[str, Any]:
    """What all the models of a folder share."""
    lengths = experiment.lengths
    features = [parts[0].user_features, parts[0].item_features]
    return {
        "command": "benchmark",
        **data_settings(parts[0]),
        **({"test_digest": parts[1].digest()} if len(parts) == 2 else {}),
        "events": parts[0].events and Fingerprints().of(list(parts[0].events))[:_SHOWN],
        "features": [
            None if part is None else Fingerprints().of(part)[:_SHOWN] for part in features
        ],
        "split": repr(split),
        "top_n": list(lengths) if len(lengths) > 1 else sum(lengths),
        **{key: np.asarray(getattr(experiment, key)).item() for key in _PROTOCOL},
    }


def _export_splits(folder: RunFolder, data: Data, experiment: Experiment, split: Split) -> None:
    for repeat in range(split.n_repeats):
        parts = split_data(data, experiment.plan, split, repeat, experiment.seed)
        for side, part in zip(("train", "test"), parts, strict=True):
            table = part.to_frame().rename(columns={"rating": "count"} if part.implicit else {})
            folder.write_export(f"splits/{side}-{repeat}.csv", table)


def run_benchmark(experiment: Experiment, runner: Runner, *, always_store: bool) -> Finished:
    split = experiment.make_split(experiment.data if isinstance(experiment.data, str) else "")
    parts, sample = prepare(experiment, isinstance(split, Given), runner.progress)
    field = entrants(experiment, parts[0].implicit)
    check_scorable(experiment, parts, {label: entrant.model for label, entrant in field.items()})
    if experiment.baseline is not None:
        check_choice("baseline", experiment.baseline, field)
    data = (parts[0], parts[1]) if len(parts) == 2 else parts[0]
    split_data(data, experiment.plan, split, 0, experiment.seed)  # a bad split fails once, here

    prints = Fingerprints()
    versions = {label: prints.of(entrant)[:_SHOWN] for label, entrant in field.items()}
    settings = _settings(experiment, split, parts) | {
        "calibrate": sample and f"{len(sample):,} ratings ({sample.digest()[:_SHOWN]})",
        "models": {label: f"{describe(field[label])} ({versions[label]})" for label in field},
        "rank_by": {label: entrant.rules.rank_by for label, entrant in field.items()},
        "spaces": {label: repr(each.search.space) for label, each in field.items() if each.search},
    }
    default = Path("results", f"benchmark-{settings_tag(settings)}") if always_store else None
    path = experiment.out or default
    if experiment.export and not path:
        raise InputError("export needs out, the folder to write to.")

    runner = replace(runner, sources=prints.sources, timeout=experiment.timeout)
    with RunFolder(path, settings, (), _OF_MODELS, FILES) if path else nullcontext() as folder:
        name = folder.dataset if folder else parts[0].name
        if folder and experiment.export:
            _export_splits(folder, data, experiment, split)
            if sample is not None:
                folder.write_export("splits/calibration.csv", sample.to_frame())
        cells: list[Cell] = []
        for label, (model, search, rules) in field.items():
            assess = Assessment(rules, search, split, experiment.export, sample)
            cells += [
                replace(cell, exports=experiment.export, fingerprint=versions[label])
                for cell in _cells(experiment, label, model, assess, name)
            ]
        results, failures = runner.run(cells, {name: data}, folder)
        shown = sections(results, experiment, field) if folder and len(results) else []
        title = f"Benchmark on {name} ({settings['size']})"
        return finish(title, results, shown, failures, settings, folder, FILES)
