"""Seeds, upgrades, timeouts and ranges."""

import json
import shutil
import time
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.running import folder
from tests.benchmarking.test_resuming import defined, digest
from tests.evaluation.test_comparison import Moody

ONCE = {"split": "holdout", "repeats": 1, "top_n": 0, "n_jobs": 1}


def test_the_effect_of_a_seed_that_all_the_splits_share_is_not_significant(planted):
    models = {str(seed): Moody(seed) for seed in range(8)}
    results = rd.benchmark(planted, models, top_n=0, n_jobs=1)
    assert pd.concat(rd.compare(results, label) for label in "0123")["differs"].mean() <= 0.15
    dealt = rd.benchmark(planted, [Moody], top_n=0, n_jobs=1)
    assert "n_seeds" not in set(dealt["metric"])  # five splits have five seeds already


def test_an_upgrade_refits(planted, tmp_path, monkeypatch):
    def fit_time():
        results = rd.benchmark(planted, "item-mode", out=tmp_path / "out", **ONCE)
        return results.query("metric == 'fit_seconds'")["value"].item()

    first = fit_time()
    assert fit_time() == first
    package = shutil.copytree(
        folder._PACKAGE, tmp_path / "new", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(folder, "_PACKAGE", package)
    monkeypatch.setattr(folder, "source_digest", folder.source_digest.__wrapped__)
    (package / "plots" / "style.py").write_text("")
    assert fit_time() == first
    (package / "models" / "baselines.py").write_text("")
    assert fit_time() != first


def test_a_librarys_version_is_in_its_models_fingerprint(monkeypatch):
    import cornac

    model = rd.make_model("cornac.models:BPR")
    before = digest(model)
    monkeypatch.setattr(cornac, "__version__", "99")
    assert digest(model) != before


def test_helpers_that_all_call_each_other_are_hashed():
    names = [f"helper_{number}" for number in range(30)]
    code = "".join(f"def {name}(): return {', '.join(names)}, 0\n" for name in names)
    code += "class Mine:\n    def fit(self, ratings): helper_0()\n"
    first = digest(defined(code))
    edited = code.replace(", 0\nclass", ", 1\nclass")
    assert digest(defined(code)) == first != digest(defined(edited))


class Dawdler:
    search_space: ClassVar[dict] = {"guess": [3.0, 99.0]}

    def __init__(self, guess=1.0):
        self.guess = guess

    def fit(self, ratings):
        time.sleep(60 * (self.guess == 99))

    def predict(self, users, items):
        return np.full(len(users), self.guess)


def test_a_trial_that_passes_the_timeout_is_skipped(planted):
    with pytest.warns(rd.DataWarning, match="1 of 3 tuning trials passed the timeout"):
        results = rd.benchmark(planted, [Dawdler], tune=3, timeout=2, **ONCE)
    assert results.query("metric == 'tuned'")["group"].item() == "guess=3.0"


@pytest.mark.parametrize(
    ("default", "high", "is_whole"), [(0, 1, False), (1.0, 5, False), (1, 5, True)]
)
def test_integer_bounds_give_integers_only_for_a_count(planted, default, high, is_whole):
    tried = []

    class Noting(Dawdler):
        def __init__(self, guess=default):
            self.guess = guess
            tried.append(guess)

    spaces = {"Noting": {"guess": {"low": 0, "high": high}}}
    rd.benchmark(planted, [Noting], tune=6, spaces=spaces, **ONCE)
    assert all(float(guess).is_integer() for guess in tried) == is_whole


@pytest.mark.filterwarnings("ignore:.*(repeated event|repeat a training)")
def test_a_folder_of_format_3_opens_and_a_rerun_keeps_it(tmp_path):
    stored = Path(__file__).parent / "files" / "format-3"
    old = shutil.copytree(stored, tmp_path / "old")
    before = rd.load_results(old)
    log = rd.read_ratings(Path(__file__).parents[1] / "released" / "files" / "efd8435" / "log.csv")
    with pytest.raises(rd.InputError, match="data_digest was"):
        rd.benchmark(log.take(log.user_codes > 0), "popular", split="time", out=old)
    with pytest.warns(rd.DataWarning, match="every fit is made again"):
        after = rd.benchmark(log, "popular", split="time", out=old, n_jobs=1, export=True)
    assert json.loads((old / "run.json").read_text())["format_version"] == 4
    for file in filter(Path.is_file, stored.rglob("*")):
        assert (old / "format-3" / file.relative_to(stored)).read_bytes() == file.read_bytes()
    assert (
        len(
            {results.query("metric == 'targets_id'")["value"].item() for results in (before, after)}
        )
        == 1
    )
