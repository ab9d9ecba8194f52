"""The unit of work, and the tidy table that comes of it."""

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
    """`group` tells apart the values of a metric that has several, such as one for each bin."""

    rule: str
    metric: str
    value: float
    group: str = ""


class Export(NamedTuple):
    """A table that a task hands back besides its scores."""

    kind: str
    table: pd.DataFrame


Task = Callable[[Any], Sequence[Score | Export]]


@dataclass(frozen=True)
class Cell:
    """One fit and its scores. `task` is picklable, seeds itself, and takes the data named `data`.

    `labels` holds the table's study, dataset, plan, mechanism, fraction, model and repeat.
    """

    labels: Mapping[str, Any]
    data: str | None
    task: Task
    exports: bool = False
    # Of its model. A stored cell is reused only if it has the same one, and never with None.
    fingerprint: str | None = ""

    @property
    def key(self) -> str:
        return json.dumps(self.labels, sort_keys=True)


class Outcome(NamedTuple):
    scores: Sequence[Score] = ()
    error: str | None = None
    warnings: Sequence[str] = ()
    exports: Sequence[Export] = ()


class Watch:
    """What a task in a worker shares with the process that times it."""

    listener: Callable[[Any], Any] | None = None
    resumed: Any = None  # the task's last checkpoint, if it was stopped and begun again


def fit_begins(checkpoint: Any = None) -> None:
    """Restarts a worker's timeout, which is for one fit with its scoring, and not for a cell.

    If this fit is stopped or crashes, the task fails. But with a `checkpoint` it is begun again,
    and finds that in `Watch.resumed`.
    """
    if Watch.listener is not None:
        Watch.listener(checkpoint)


def attempt(task: Task, data: Any) -> Outcome:
    """Run a task. Its failure and its warnings come back as text, from whichever process."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            found = task(data)
            scores = [s._replace(value=float(s.value)) for s in found if isinstance(s, Score)]
        except InputError as error:
            return Outcome(error=str(error))
        except (Exception, SystemExit) as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            place = f"in {where.name}, {Path(where.filename).name} line {where.lineno}"
            return Outcome(error=f"{type(error).__name__}: {error} ({place})")
    exports = [part for part in found if isinstance(part, Export)]
    return Outcome(scores, None, sorted({str(warning.message) for warning in caught}), exports)


def tidy_table(cells: Sequence[Cell], scores: Mapping[str, Sequence[Score]]) -> pd.DataFrame:
    """One value a row, in the order of the cells and not of their finishing."""
    rows = [
        {**cell.labels, **score._asdict()} for cell in cells for score in scores.get(cell.key, ())
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS))


def pick(results: pd.DataFrame, **labels: object) -> pd.DataFrame:
    for column, label in labels.items():
        results = results[results[column] == label]
    return results
