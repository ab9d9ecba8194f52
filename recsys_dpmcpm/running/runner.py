"""The runner behind every study and benchmark, which takes tasks and returns their scores."""

import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from tqdm import tqdm

from recsys_dpmcpm.checks import effective_n_jobs, warn
from recsys_dpmcpm.running.folder import RunFolder
from recsys_dpmcpm.running.tasks import Score, Task, scores_to_frame
from recsys_dpmcpm.running.workers import CompletedTasks, run_in_process, run_on_processes

_MAX_WARNINGS = 10


@dataclass(frozen=True)
class Runner:
    """Runs tasks in this process, on local workers or on Dask. The results are the same on each."""

    n_jobs: int | None = -1
    scheduler: str | None = None
    progress: bool = False
    sources: Mapping[str, bytes] = field(default_factory=dict)  # modules that Dask's workers lack
    timeout: float | None = None  # seconds for one fit
    force_subprocess: bool = False  # whether even a single job gets a process of its own

    def run(
        self, tasks: Sequence[Task], data: Mapping[str | None, Any], folder: RunFolder | None = None
    ) -> tuple[pd.DataFrame, list[str]]:
        """Run the tasks that `folder` does not hold yet, and store each as it finishes.

        Return the table of scores, and a line for each model and cause of failure.
        """
        scores: dict[str, Sequence[Score]] = dict(folder.load_scores(tasks)) if folder else {}
        pending = [task for task in tasks if task.key not in scores]
        if folder and self.progress and len(pending) < len(tasks):
            reused = f"{len(tasks) - len(pending):,} of {len(tasks):,} fits"
            print(f"Reusing {reused} from {folder.path}; delete it to refit.", file=sys.stderr)
        errors, warning_texts = {}, set[str]()
        bar = tqdm(
            total=len(tasks),
            initial=len(tasks) - len(pending),
            unit="fit",
            disable=None if self.progress and pending else True,  # None shows it on a terminal
            mininterval=0.5,
        )
        with bar, closing(self._dispatch(pending, data)) as completed:
            for task, result in completed:
                if result.error is not None:
                    errors[task.key] = result.error
                else:
                    scores[task.key] = result.scores
                    if folder:
                        folder.store(task, result)
                warning_texts.update(f"{task.labels['model']}: {text}" for text in result.warnings)
                bar.update()
        for text in sorted(warning_texts)[:_MAX_WARNINGS]:
            warn(text)
        failed = [task for task in tasks if task.key in errors]
        causes = Counter((task.labels["model"], errors[task.key]) for task in failed)
        failures = [
            f"{model} failed in {count} fit(s): {cause}" for (model, cause), count in causes.items()
        ]
        return scores_to_frame(tasks, scores), failures

    def _dispatch(self, tasks: Sequence[Task], data: Mapping[str | None, Any]) -> CompletedTasks:
        """Yield each task with its result, from the backend that the options select."""
        if self.scheduler and tasks:
            from recsys_dpmcpm.running.dask_workers import run_on_dask

            yield from run_on_dask(tasks, data, self.scheduler, self.sources, self.timeout)
        elif self.n_jobs in (None, 1) and not self.force_subprocess and self.timeout is None:
            yield from run_in_process(tasks, data)
        else:
            n_workers = min(effective_n_jobs(self.n_jobs), len(tasks))
            yield from run_on_processes(tasks, data, n_workers, self.timeout)
