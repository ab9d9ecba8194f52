"""`benchmark`: any models on any ratings."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.benchmarking.assessment import Assessment
from recsys_dpmcpm.benchmarking.entrants import Entrant, entrants
from recsys_dpmcpm.benchmarking.experiment import Experiment, merged, read_experiment
from recsys_dpmcpm.benchmarking.leaderboard import FILES, sections
from recsys_dpmcpm.benchmarking.own_code import Record
from recsys_dpmcpm.checks import check_choice, warn
from recsys_dpmcpm.data.discretize import apply_plan, bin_ratings
from recsys_dpmcpm.data.frames import as_pandas
from recsys_dpmcpm.data.ids import find_codes
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.data.rows import pair_keys
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.evaluation.splits import Given, Split
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.datasets import load_coat, load_data
from recsys_dpmcpm.io.reading.listings import with_feature_files
from recsys_dpmcpm.io.reading.ratings_file import read_ratings
from recsys_dpmcpm.plots.run_report import Finished, finish
from recsys_dpmcpm.recommending.liking import liking_level
from recsys_dpmcpm.running.cells import Cell
from recsys_dpmcpm.running.folder import RunFolder, data_settings, settings_tag
from recsys_dpmcpm.running.runner import Runner
from recsys_dpmcpm.running.trial import split_data, trial_cells


def benchmark(
    data: Any = None,
    models: Any = None,
    *,
    config: PathLike | None = None,
    random_state: int | None = None,
    n_jobs: int | None = -1,
    scheduler: str | None = None,
    progress: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """Score `models` on the same splits of `data`, and return the tidy table of results.

    `data` is `Ratings`, a DataFrame, a data set's name or a path. `models` is a list, or a mapping
    from label to model, of names, classes or instances. `settings` are the keys of an experiment
    file (`split`, `folds`, `test`, `params`, `tune`, `out`, ...: see docs/reference.md) and
    override those of `config`; `random_state` is its `seed`. With `out`, the run is stored as it
    goes and can be resumed.

    A model that fails does not stop the rest: it gives a warning, and a line in the table's
    `attrs["failures"]`.
    """
    given = {"data": data, "models": models, "seed": random_state}
    settings = {key: value for key, value in given.items() if value is not None} | settings
    experiment = Experiment.of(merged(read_experiment(config) if config else {}, settings))
    finished = run_benchmark(experiment, Runner(n_jobs, scheduler, progress), always_store=False)
    if not len(finished.results):
        raise InputError(" ".join(finished.failures))
    for failure in finished.failures:
        warn(failure, RuntimeWarning)
    finished.results.attrs["failures"] = finished.failures
    return finished.results


def _load(data: Any, experiment: Experiment, progress: bool) -> Ratings:
    if isinstance(data, Ratings):
        return data
    if isinstance(as_pandas(data), pd.DataFrame):
        return read_ratings(data, **experiment.read)
    if not isinstance(data, str | Path):
        raise InputError(
            f"Expected Ratings, a DataFrame, a name or a path; got {type(data).__name__}."
        )
    return load_data(data, dict(experiment.read), progress)


def _refuse_overlap(train: Ratings, test: Ratings) -> None:
    users = find_codes(test.users, train.users)[test.user_codes]
    items = find_codes(test.items, train.items)[test.item_codes]
    shared = np.isin(users * train.n_items + items, pair_keys(train)) & (users >= 0) & (items >= 0)
    if shared.any():
        example = test.take(shared).to_frame().astype(object).iloc[0]
        raise DataError(
            f"{int(shared.sum()):,} test rating(s) are also in the training data, such as user "
            f"{example['user']} and item {example['item']}. Take them out of one of the two."
        )


def _prepare(experiment: Experiment, is_given: bool, progress: bool) -> list[Ratings]:
    """The ratings, or a training and a test part."""
    parts = [_load(experiment.data, experiment, progress)]
    parts[0] = with_feature_files(parts[0], experiment.user_features, experiment.item_features)
    if is_given:
        is_coat = experiment.test is None
        parts.append(load_coat()[1] if is_coat else _load(experiment.test, experiment, progress))
        _refuse_overlap(*parts)
    if experiment.bins is not None:
        if is_given:
            raise InputError("bins takes one data set. Bin both parts with the same edges first.")
        parts = [bin_ratings(parts[0], experiment.bins)]
    liking_level(apply_plan(parts[0], experiment.plan), experiment.like_at)
    return parts


def _cells(
    experiment: Experiment, field: dict[str, Entrant], train: Ratings, name: str, split: Split
) -> list[Cell]:
    cells = []
    for label, (model, space, rank_by) in field.items():
        assess = Assessment(
            experiment.top_n, rank_by, experiment.like_at, experiment.tune, space, experiment.export
        )
        cells += [
            replace(cell, exports=experiment.export)
            for cell in trial_cells(
                "benchmark",
                name,
                {label: model},
                [experiment.plan],
                [split],
                experiment.seed,
                assess,
            )
        ]
    return cells


def run_benchmark(experiment: Experiment, runner: Runner, *, always_store: bool) -> Finished:
    split = experiment.make_split(experiment.data if isinstance(experiment.data, str) else "")
    parts = _prepare(experiment, isinstance(split, Given), runner.progress)
    field, record = entrants(experiment, parts[0].implicit), Record()
    if experiment.baseline is not None:
        check_choice("baseline", experiment.baseline, field)
    data = (parts[0], parts[1]) if len(parts) == 2 else parts[0]
    split_data(data, experiment.plan, split, 0, experiment.seed)  # a bad split fails once, here
    settings = {
        "command": "benchmark",
        **data_settings(parts[0]),
        **({"test_digest": parts[1].digest()} if len(parts) == 2 else {}),
        "features": record.describe([parts[0].user_features, parts[0].item_features]),
        "split": repr(split),
        **{key: getattr(experiment, key) for key in ("plan", "top_n", "like_at", "tune", "seed")},
        "models": {label: record.describe(entrant.model) for label, entrant in field.items()},
        "rank_by": {label: entrant.rank_by for label, entrant in field.items()},
        "spaces": record.describe(
            {label: each.space for label, each in field.items() if each.space}
        ),
    }
    default = Path("results", f"benchmark-{settings_tag(settings)}") if always_store else None
    path = experiment.out or default
    if experiment.export and not path:
        raise InputError("export needs out, the folder to write to.")
    with RunFolder(path, settings, outputs=FILES) if path else nullcontext() as folder:
        name = folder.dataset if folder else parts[0].name
        cells = _cells(experiment, field, parts[0], name, split)
        results, failures = replace(runner, sources=record.sources).run(cells, {name: data}, folder)
        if folder:
            folder.write_results(results)
        shown = sections(results, experiment, field) if folder and len(results) else []
        title = f"Benchmark on {name} ({settings['size']})"
        return finish(title, results, shown, failures, settings, folder)
