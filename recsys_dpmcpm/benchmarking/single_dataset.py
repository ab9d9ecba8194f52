"""A benchmark on one data set: its checks, its cells, its folder and its report."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.benchmarking.experiment import Experiment
from recsys_dpmcpm.benchmarking.fingerprint import DIGEST_LENGTH, compute_fingerprint
from recsys_dpmcpm.benchmarking.leaderboard import FILES, sections
from recsys_dpmcpm.benchmarking.model_specs import Entrant, describe, entrants
from recsys_dpmcpm.benchmarking.preparation import Prepared, check_scorable
from recsys_dpmcpm.benchmarking.protocol import protocol, warn_of_dropped_repeats
from recsys_dpmcpm.benchmarking.scoring import Assessment
from recsys_dpmcpm.benchmarking.seeds import has_fixed_seed
from recsys_dpmcpm.checks import check_choice
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.intervals import N_FITS
from recsys_dpmcpm.plots.run_report import Finished, finish
from recsys_dpmcpm.running.cells import Cell
from recsys_dpmcpm.running.folder import RunFolder, data_settings
from recsys_dpmcpm.running.runner import Runner
from recsys_dpmcpm.running.trial import Trial

_PROTOCOL = (
    *("plan", "implicit_at", "core", "like_at", "new_items", "include_seen"),
    *("tune", "tune_for", "seed", "refits"),
)
_OF_MODELS = ("models", "rank_by", "spaces")  # which may change between runs into one folder


@dataclass(frozen=True)
class Benchmark:
    """It has passed every check that needs no fit."""

    data: Prepared
    field: dict[str, Entrant]
    fingerprints: dict[str, str | None]
    sources: dict[str, bytes]

    @classmethod
    def of(cls, data: Prepared, skips_predictors: bool = False) -> "Benchmark":
        """With `skips_predictors`, a log leaves out the models that need ratings."""
        experiment, parts = data.experiment, data.parts
        field = entrants(experiment, parts[0], data.split.n_repeats)
        if experiment.baseline is not None:
            check_choice("baseline", experiment.baseline, field)
        rankers = {label: each for label, each in field.items() if not each.model.predicts_ratings}
        if skips_predictors and parts[0].implicit and rankers:
            field = rankers
        check_scorable(experiment, parts, {label: each.model for label, each in field.items()})
        fingerprints, sources = {}, dict[str, bytes]()
        for label, entrant in field.items():
            fingerprint = compute_fingerprint(entrant)
            fingerprints[label] = fingerprint.digest
            sources |= fingerprint.sources
        return cls(data, field, fingerprints, sources)

    @property
    def experiment(self) -> Experiment:
        return self.data.experiment

    @property
    def settings(self) -> dict[str, Any]:
        """What the folder records. All but `_OF_MODELS` must stay the same in it."""
        experiment, parts, sample, field = (
            self.experiment,
            self.data.parts,
            self.data.sample,
            self.field,
        )
        lengths = experiment.lengths
        features = [parts[0].user_features, parts[0].item_features]
        return {
            "command": "benchmark",
            **data_settings(parts[0]),
            **({"test_digest": parts[1].digest()} if len(parts) == 2 else {}),
            "titles": compute_fingerprint(list(parts[0].titles.items())).digest,
            "features": [
                None if part is None else compute_fingerprint(part).digest for part in features
            ],
            "split": repr(self.data.split),
            "top_n": list(lengths) if len(lengths) > 1 else sum(lengths),
            **{key: np.asarray(getattr(experiment, key)).item() for key in _PROTOCOL},
            "calibrate": sample and f"{len(sample):,} ratings ({sample.digest()[:DIGEST_LENGTH]})",
            "models": {
                name: f"{describe(field[name])} ({self.fingerprints[name] or 'always refitted'})"
                for name in field
            },
            "rank_by": {name: entrant.rules.rank_by for name, entrant in field.items()},
            "spaces": {
                name: repr(each.search.space) for name, each in field.items() if each.search
            },
        }

    def run(self, runner: Runner, path: Path | None) -> Finished:
        experiment, settings, whole = self.experiment, self.settings, self.data.parts[0]
        if experiment.export and not path:
            raise InputError("export needs out, the folder to write to.")
        runner = replace(runner, sources=self.sources, timeout=experiment.timeout)
        held = RunFolder(path, settings, (), _OF_MODELS, FILES, whole) if path else nullcontext()
        with held as folder:
            name = folder.dataset if folder else whole.name
            if folder and experiment.export:
                self._export_splits(folder)
            cells = [cell for label in self.field for cell in self._cells(label, name)]
            results, failures = runner.run(cells, {name: self.data.for_workers}, folder)
            warn_of_dropped_repeats(results, self.data)
            shown = []
            if folder and len(results):
                shown = sections(results, experiment, self.field)
                shown.insert(1, protocol(results, self.data, self.field))
            title = f"Benchmark on {name} ({settings['size']})"
            return finish(
                title, results, shown, failures, self._for_readers(settings), folder, FILES
            )

    def _for_readers(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The protocol has the rest in words."""
        named = {"dataset", "data_digest", "test_digest", "seed"}
        shown = {key: value for key, value in settings.items() if key in named}
        shown |= {f"model {label}": text for label, text in settings["models"].items()}
        return shown | {
            f"search space of {label}": text for label, text in settings["spaces"].items()
        }

    def _cells(self, label: str, name: str) -> Iterator[Cell]:
        """The first split also takes the refits that bring the model's seeds up to `N_FITS`."""
        experiment, split, entrant = self.experiment, self.data.split, self.field[label]
        n_sharing = split.n_repeats if has_fixed_seed(entrant.model) else 1
        n_refits = max(N_FITS - split.n_repeats // n_sharing, 0) if experiment.refits else 0
        usual = Assessment(
            entrant.rules, entrant.search, split, experiment.export, self.data.sample
        )
        for repeat in range(split.n_repeats):
            assess = (
                usual if repeat else replace(usual, n_refits=n_refits, n_sharing_seed=n_sharing)
            )
            model = entrant.model_for(repeat)
            trial = Trial(model, experiment.plan, split, repeat, experiment.seed, assess)
            cell = trial.as_cell("benchmark", name, label)
            yield replace(cell, exports=experiment.export, fingerprint=self.fingerprints[label])

    def _export_splits(self, folder: RunFolder) -> None:
        for repeat, parts in enumerate(self.data.splits()):
            for side, part in zip(("train", "test"), parts, strict=True):
                folder.write_export(f"splits/{side}-{repeat}.csv", _as_table(part))
        if self.data.sample is not None:
            folder.write_export("splits/calibration.csv", self.data.sample.to_frame())


def _as_table(part: Ratings) -> pd.DataFrame:
    return part.to_frame(events=True).rename(columns={"rating": "count"} if part.implicit else {})
