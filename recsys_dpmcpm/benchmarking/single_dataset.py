"""Validating and running a benchmark on one data set, and writing its folder and report."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from recsys_dpmcpm.benchmarking.experiment import Experiment
from recsys_dpmcpm.benchmarking.fingerprint import DIGEST_LENGTH, compute_fingerprint
from recsys_dpmcpm.benchmarking.leaderboard import FILES, build_sections
from recsys_dpmcpm.benchmarking.model_specs import ModelSpec, build_model_specs, describe_model
from recsys_dpmcpm.benchmarking.preparation import PreparedData, check_scorable
from recsys_dpmcpm.benchmarking.protocol import protocol_section, warn_of_dropped_repeats
from recsys_dpmcpm.benchmarking.scoring import BenchmarkScorer
from recsys_dpmcpm.benchmarking.seeds import has_fixed_seed
from recsys_dpmcpm.checks import check_choice
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.evaluation.intervals import N_FITS
from recsys_dpmcpm.plots.run_report import RunResult, finish_run
from recsys_dpmcpm.running.fit_and_score import FitAndScore
from recsys_dpmcpm.running.folder import RunFolder, data_settings
from recsys_dpmcpm.running.runner import Runner
from recsys_dpmcpm.running.tasks import Task

_PROTOCOL_SETTINGS = (
    *("plan", "implicit_at", "core", "like_at", "new_items", "include_seen"),
    *("tune", "tune_for", "seed", "refits"),
)
_MODEL_SETTINGS = ("models", "rank_by", "spaces")  # which may change between runs into one folder


@dataclass(frozen=True)
class Benchmark:
    """A validated benchmark: its data, splits and model specs."""

    data: PreparedData
    specs: dict[str, ModelSpec]
    fingerprints: dict[str, str | None]
    sources: dict[str, bytes]

    @classmethod
    def build(cls, data: PreparedData, skip_predictors: bool = False) -> "Benchmark":
        """Build the model specs, and run every check that needs no fit.

        With `skip_predictors`, a log leaves out the models that need ratings.
        """
        experiment, parts = data.experiment, data.parts
        specs = build_model_specs(experiment, parts[0], data.split.n_repeats)
        if experiment.baseline is not None:
            check_choice("baseline", experiment.baseline, specs)
        rankers = {label: spec for label, spec in specs.items() if not spec.model.predicts_ratings}
        if skip_predictors and parts[0].implicit and rankers:
            specs = rankers
        check_scorable(experiment, parts, {label: spec.model for label, spec in specs.items()})
        fingerprints, sources = {}, dict[str, bytes]()
        for label, spec in specs.items():
            fingerprint = compute_fingerprint(spec)
            fingerprints[label] = fingerprint.digest
            sources |= fingerprint.sources
        return cls(data, specs, fingerprints, sources)

    @property
    def experiment(self) -> Experiment:
        return self.data.experiment

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that run.json records. Only `_MODEL_SETTINGS` may change in one folder."""
        experiment, parts, specs = self.experiment, self.data.parts, self.specs
        sample, lengths = self.data.sample, experiment.lengths
        features = [parts[0].user_features, parts[0].item_features]
        return {
            "command": "benchmark",
            **data_settings(parts[0]),
            **({"test_digest": parts[1].digest()} if len(parts) == 2 else {}),
            "titles": compute_fingerprint(list(parts[0].titles.items())).digest,
            "features": [
                None if table is None else compute_fingerprint(table).digest for table in features
            ],
            "split": repr(self.data.split),
            "top_n": list(lengths) if len(lengths) > 1 else sum(lengths),
            **{key: np.asarray(getattr(experiment, key)).item() for key in _PROTOCOL_SETTINGS},
            "calibrate": sample and f"{len(sample):,} ratings ({sample.digest()[:DIGEST_LENGTH]})",
            "models": {
                label: f"{describe_model(spec)} ({self.fingerprints[label] or 'always refitted'})"
                for label, spec in specs.items()
            },
            "rank_by": {label: spec.ranking_options.rank_by for label, spec in specs.items()},
            "spaces": {
                label: repr(spec.search.space) for label, spec in specs.items() if spec.search
            },
        }

    def run(self, runner: Runner, path: Path | None) -> RunResult:
        """Fit and score every model. With a `path`, resume from that folder and report there."""
        experiment, settings, ratings = self.experiment, self.settings, self.data.parts[0]
        if experiment.export and not path:
            raise InputError("export needs out, the folder to write to.")
        runner = replace(runner, sources=self.sources, timeout=experiment.timeout)
        output = RunFolder(path, settings, (), _MODEL_SETTINGS, FILES, ratings) if path else None
        with output or nullcontext() as folder:
            dataset = folder.dataset if folder else ratings.name
            if folder and experiment.export:
                self._export_splits(folder)
            tasks = [task for label in self.specs for task in self._make_tasks(label, dataset)]
            results, failures = runner.run(tasks, {dataset: self.data.worker_data}, folder)
            warn_of_dropped_repeats(results, self.data)
            report_sections = []
            if folder and len(results):
                report_sections = build_sections(results, experiment, self.specs)
                report_sections.insert(1, protocol_section(results, self.data, self.specs))
            title = f"Benchmark on {dataset} ({settings['size']})"
            listed = _report_settings(settings)
            return finish_run(title, results, report_sections, failures, listed, folder, FILES)

    def _make_tasks(self, label: str, dataset: str) -> Iterator[Task]:
        """Yield one model's task for each split.

        The first also makes the refits that bring the number of seeds up to `N_FITS`.
        """
        experiment, split, spec = self.experiment, self.data.split, self.specs[label]
        n_sharing = split.n_repeats if has_fixed_seed(spec.model) else 1
        n_refits = max(N_FITS - split.n_repeats // n_sharing, 0) if experiment.refits else 0
        default = BenchmarkScorer(
            spec.ranking_options, spec.search, split, experiment.export, self.data.sample
        )
        with_refits = replace(default, n_refits=n_refits, n_sharing_seed=n_sharing)
        for repeat in range(split.n_repeats):
            evaluate = with_refits if repeat == 0 else default
            model = spec.model_for_split(repeat)
            function = FitAndScore(model, experiment.plan, split, repeat, experiment.seed, evaluate)
            task = function.to_task("benchmark", dataset, label)
            yield replace(task, has_exports=experiment.export, fingerprint=self.fingerprints[label])

    def _export_splits(self, folder: RunFolder) -> None:
        for repeat, parts in enumerate(self.data.splits()):
            for name, ratings in zip(("train", "test"), parts, strict=True):
                folder.write_export(f"splits/{name}-{repeat}.csv", _export_frame(ratings))
        if self.data.sample is not None:
            folder.write_export("splits/calibration.csv", self.data.sample.to_frame())


def _report_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that the report lists. Its protocol section has the rest in words."""
    keys = {"dataset", "data_digest", "test_digest", "seed"}
    listed = {key: value for key, value in settings.items() if key in keys}
    listed |= {f"model {label}": text for label, text in settings["models"].items()}
    listed |= {f"search space of {label}": text for label, text in settings["spaces"].items()}
    return listed


def _export_frame(ratings: Ratings) -> pd.DataFrame:
    frame = ratings.to_frame(events=True)
    return frame.rename(columns={"rating": "count"}) if ratings.implicit else frame
