"""The one runner behind every study and benchmark: cells in, a tidy table out."""

import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from tqdm import tqdm

from recsys_dpmcpm.checks import warn, worker_count
from recsys_dpmcpm.running.cells import Cell, Score, tidy_table
from recsys_dpmcpm.running.folder import RunFolder
from recsys_dpmcpm.running.workers import Finished, run_here, run_on_processes


@dataclass(frozen=True)
class Runner:
    """Where cells run. It never changes their results."""

    n_jobs: int | None = -1
    scheduler: str | None = None
    progress: bool = False
    sources: Mapping[str, bytes] = field(default_factory=dict)  # modules that Dask's workers lack
    timeout: float | None = None  # seconds for one fit
    isolates: bool = False  # whether even a single job gets a process of its own

    def run(
        self, cells: Sequence[Cell], data: Mapping[str | None, Any], folder: RunFolder | None = None
    ) -> tuple[pd.DataFrame, list[str]]:
        """Run the cells that `folder` does not hold yet, and store each as it finishes.

        Returns the table, and a line for each model and cause of failure.
        """
        scores: dict[str, Sequence[Score]] = dict(folder.finished(cells)) if folder else {}
        waiting = [cell for cell in cells if cell.key not in scores]
        if folder and self.progress and len(waiting) < len(cells):
            reused = f"{len(cells) - len(waiting):,} of {len(cells):,} fits"
            print(f"Reusing {reused} from {folder.path}; delete it to refit.", file=sys.stderr)
        errors, warned = {}, set[str]()
        bar = tqdm(
            total=len(cells),
            initial=len(cells) - len(waiting),
            unit="fit",
            disable=None if self.progress and waiting else True,  # None shows it on a terminal
            mininterval=0.5,
        )
        with bar, closing(self._start(waiting, data)) as finishing:
            for cell, outcome in finishing:
                if outcome.error is not None:
                    errors[cell.key] = outcome.error
                else:
                    scores[cell.key] = outcome.scores
                    if folder:
                        folder.store(cell, outcome)
                warned.update(f"{cell.labels['model']}: {text}" for text in outcome.warnings)
                bar.update()
        for text in sorted(warned)[:10]:
            warn(text)
        causes = Counter((c.labels["model"], errors[c.key]) for c in cells if c.key in errors)
        failures = [f"{model} failed in {n} fit(s): {why}" for (model, why), n in causes.items()]
        return tidy_table(cells, scores), failures

    def _start(self, cells: Sequence[Cell], data: Mapping[str | None, Any]) -> Finished:
        if self.scheduler and cells:
            from recsys_dpmcpm.running.dask_workers import run_on_dask

            yield from run_on_dask(cells, data, self.scheduler, self.sources, self.timeout)
        elif self.n_jobs in (None, 1) and not self.isolates and self.timeout is None:
            yield from run_here(cells, data)
        else:
            n_workers = min(worker_count(self.n_jobs), len(cells))
            yield from run_on_processes(cells, data, n_workers, self.timeout)
