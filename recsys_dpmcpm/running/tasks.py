"""Tasks, which are the runner's units of work, and the long table of their scores."""

import json
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from recsys_dpmcpm.errors import InputError

COLUMNS = (
    *("study", "dataset", "plan", "mechanism", "fraction", "model"),
    *("rule", "repeat", "metric", "group", "value"),
)


class Score(NamedTuple):
    """One value of a metric.

    `rule` says how the predictions were decided, such as "mode" or "mean". `group` tells apart the
    values of a metric that has several, such as one for each bin.
    """

    rule: str
    metric: str
    value: float
    group: str = ""


class Export(NamedTuple):
    """A table that a task returns besides its scores."""

    kind: str  # "predictions" or "lists"
    table: pd.DataFrame


TaskFunction = Callable[[Any], Sequence[Score | Export]]


@dataclass(frozen=True)
class Task:
    """One fit and its scoring.

    `labels` holds the results' study, dataset, plan, mechanism, fraction, model and repeat.
    `function` is picklable, seeds itself, and takes the data set named `dataset`.
    """

    labels: Mapping[str, Any]
    dataset: str | None
    function: TaskFunction
    has_exports: bool = False
    # The model's fingerprint. Stored scores are reused only if it matches and is not None.
    fingerprint: str | None = ""

    @property
    def key(self) -> str:
        return json.dumps(self.labels, sort_keys=True)


class TaskResult(NamedTuple):
    scores: Sequence[Score] = ()
    error: str | None = None
    warnings: Sequence[str] = ()
    exports: Sequence[Export] = ()


class WorkerState:
    """The state that a task in a worker shares with the parent process, which times it."""

    notify_parent: Callable[[Any], Any] | None = None
    checkpoint: Any = None  # the task's last checkpoint, if it was stopped and restarted


def restart_fit_timer(checkpoint: Any = None) -> None:
    """Restart a worker's timeout, which is for one fit with its scoring, and not for a whole task.

    If this fit times out or crashes, the task fails. With a `checkpoint` the task is restarted
    instead, and finds the checkpoint in `WorkerState.checkpoint`.
    """
    if WorkerState.notify_parent is not None:
        WorkerState.notify_parent(checkpoint)


def run_task(function: TaskFunction, data: Any) -> TaskResult:
    """Call a task's function. Its error and warnings come back as text, from whichever process."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            outputs = function(data)
            scores = [
                output._replace(value=float(output.value))
                for output in outputs
                if isinstance(output, Score)
            ]
        except InputError as error:
            return TaskResult(error=str(error))
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            location = f"in {frame.name}, {Path(frame.filename).name} line {frame.lineno}"
            return TaskResult(error=f"{type(error).__name__}: {error} ({location})")
    exports = [output for output in outputs if isinstance(output, Export)]
    return TaskResult(scores, None, sorted({str(warning.message) for warning in caught}), exports)


def scores_to_frame(tasks: Sequence[Task], scores: Mapping[str, Sequence[Score]]) -> pd.DataFrame:
    """Return one row for each score, in the order of the tasks and not of their completion."""
    rows = [
        {**task.labels, **score._asdict()} for task in tasks for score in scores.get(task.key, ())
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS))


def select_rows(results: pd.DataFrame, **labels: object) -> pd.DataFrame:
    """Return the rows of `results` whose columns have the given values."""
    for column, label in labels.items():
        results = results[results[column] == label]
    return results
