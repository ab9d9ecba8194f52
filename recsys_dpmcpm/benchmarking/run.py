"""The public functions `benchmark` and `split`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from recsys_dpmcpm.benchmarking.experiment import (
    SPLIT_SETTINGS,
    DataSpec,
    Experiment,
    ModelLike,
    Settings,
    SplitName,
    merge_settings,
    read_experiment,
)
from recsys_dpmcpm.benchmarking.multi_dataset import (
    build_benchmarks,
    has_several_datasets,
    run_benchmarks,
)
from recsys_dpmcpm.benchmarking.preparation import prepare_data
from recsys_dpmcpm.benchmarking.single_dataset import Benchmark
from recsys_dpmcpm.checks import check_choice, warn
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.plots.run_report import RunResult
from recsys_dpmcpm.running.folder import settings_tag
from recsys_dpmcpm.running.runner import Runner

_DATA_SETTINGS = (
    *("test", "plan", "bins", "implicit_at", "core", "include_seen", "new_items", "calibrate"),
    *("user_features", "item_features", "read", "seed"),
)


def benchmark(
    data: DataSpec | Sequence[DataSpec | Mapping[str, Any]] | Mapping[str, Any] | None = None,
    models: str | Iterable[ModelLike] | Mapping[str, ModelLike] | None = None,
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
        Or several, as a list or as a mapping from label to data. Any of those may be a mapping of
        its own settings, such as `{"data": "log.csv", "split": "time"}`.
    models : list, or mapping from label to model
        Each is a name, a class, an instance, or "saved:PATH" for precomputed lists or predictions.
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
    arguments = {"data": data, "models": models, "seed": random_state}
    overrides = {key: value for key, value in arguments.items() if value is not None} | settings
    all_settings = merge_settings(read_experiment(config) if config else {}, overrides)
    outcome = run_benchmark(all_settings, Runner(n_jobs, scheduler, progress), always_store=False)
    if not len(outcome.results):
        raise InputError(" ".join(outcome.failures))
    for failure in outcome.failures:
        warn(failure, RuntimeWarning)
    outcome.results.attrs["failures"] = outcome.failures
    return outcome.results


def split(
    data: DataSpec,
    split: SplitName | None = None,
    *,
    random_state: int | None = None,
    **settings: Any,
) -> Iterator[tuple[Ratings, Ratings]]:
    """Make training and test parts, the same that `benchmark` makes with these settings.

    Parameters
    ----------
    data : Ratings, DataFrame, or a data set's name or path
    split : str
        Such as "kfold" (the default), "time" or "rolling". docs/reference.md lists them all.
    random_state : int, optional
        The setting `seed`, which is 0 by default.
    **settings
        The split's own, such as `fraction`, or `windows` and `period`; and those of a benchmark
        that shape the data, such as `core`. A log's test part lacks the pairs that its training
        part has, unless `include_seen` is set.

    Returns
    -------
    iterator of (train, test)
        Both are `Ratings` with all the ids. Rolling windows come oldest first.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> [len(test) > 0 for train, test in rd.split("synthetic", "rolling", windows=2, period="30d")]
    [True, True]
    """
    for key in settings:
        check_choice("A split's setting", key, [*SPLIT_SETTINGS, *_DATA_SETTINGS])
    seed = {} if random_state is None else {"seed": random_state}
    experiment = Experiment.from_dict(
        {"data": data, "models": (), "split": split} | seed | settings
    )
    return prepare_data(experiment, progress=False).splits()


def run_benchmark(settings: Mapping[str, Any], runner: Runner, *, always_store: bool) -> RunResult:
    """Run a benchmark on one data set or several.

    With `always_store`, a run without the setting `out` is written to a folder under results/.
    """

    def output_folder(recorded: Mapping[str, Any]) -> Path | None:
        if settings.get("out"):
            return Path(settings["out"]).expanduser()
        return Path("results", f"benchmark-{settings_tag(recorded)}") if always_store else None

    if has_several_datasets(settings.get("data")):
        runs = build_benchmarks(settings, runner.progress)
        return run_benchmarks(
            runs, runner, output_folder({f"of {name}": runs[name].settings for name in runs})
        )
    data = prepare_data(Experiment.from_dict(settings), runner.progress)
    run = Benchmark.build(data)
    return run.run(runner, output_folder(run.settings))
