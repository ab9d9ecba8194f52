"""A resumed run reuses a fit only if the model, the data and the definitions are the same."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.benchmarking.fingerprint import compute_fingerprint
from recsys_dpmcpm.running.folder import RunFolder
from tests.released.examples import small_log

SETTINGS = {"folds": 2, "top_n": 0, "n_jobs": 1}
NOTEBOOK = """
import functools, numpy as np, pandas as pd
OFFSET = 0.0
def helper(x): return x + OFFSET
class Base:
    def fit(self, ratings): self.mean = ratings.values.mean()
def shrink(x, by): return x / by
def shifter(step): return lambda x: x + step
class Mine(Base):
    shrunk = functools.partial(shrink, by=5)
    shifted = staticmethod(shifter(7))
    table = pd.DataFrame({"a": [1, 2]})
    def __init__(self, scale=1.0): self.scale, self.prior = scale, pd.Series([3, 4])
    def predict(self, users, items): return [helper(self.mean * 1.0) for _ in users]
"""


def defined(code, name="__main__"):
    exec(code, names := {"__name__": name} if name else {})
    return names["Mine"]


def digest(model):
    fingerprint = compute_fingerprint(model)
    assert fingerprint.digest is not None
    return fingerprint.digest


@pytest.fixture
def importable(tmp_path, monkeypatch):
    """A folder on sys.path. What is imported from it is forgotten afterwards."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    for name in [name for name in sys.modules if name.startswith("tmp_")]:
        del sys.modules[name]


@pytest.mark.parametrize("name", ["__main__", None])
@pytest.mark.parametrize(
    "edit",
    [
        ("* 1.0", "* 2.0"),
        ("= 0.0", "= 1.0"),
        ("x + O", "x - O"),
        ("values.mean", "values.max"),
        ("[1, 2]", "[1, 3]"),
        ("[3, 4]", "[3, 5]"),
        ("scale=1.0", "scale=2.0"),
        ("by=5", "by=6"),
        ("x / by", "x * by"),
        ("shifter(7)", "shifter(8)"),
    ],
)
def test_any_edit_in_a_notebook_is_noticed(edit, name):
    first, same, edited = (
        digest(defined(code, name))
        for code in (NOTEBOOK, "# moved down\n" + NOTEBOOK, NOTEBOOK.replace(*edit))
    )
    assert first == same != edited


@pytest.mark.parametrize(
    "code",
    [
        "import dataclasses\n@dataclasses.dataclass(frozen=True)\nclass Mine:\n    k: int = 1\n",
        "import typing\nclass Mine(typing.NamedTuple):\n    k: int = 1\n",
        "import sklearn.base\nclass Mine(sklearn.base.BaseEstimator):\n"
        "    def fit(self, ratings, k=1): return super().get_params()\n",
        "import abc\nMine = abc.ABCMeta('Mine', (), {'k': 1})",
        "import numba\n@numba.njit\ndef f(): return 1\nclass Mine:\n    def fit(self): f()\n",
        "K = 1\nclass Mine:\n    @property\n    def k(self): return [K for _ in 'ab']\n",
    ],
)
def test_other_kinds_of_class_are_hashed(code):
    first, same, edited = (digest(defined(text)()) for text in (code, code, code.replace("1", "2")))
    assert first == same != edited


def test_compiled_functions_and_patterns_count_as_parameters():
    values = [np.log, np.exp, re.compile("a"), re.compile("b"), *map(np.random.default_rng, (0, 1))]
    assert len({digest({"link": value}) for value in values}) == len(values)


def test_a_notebooks_other_variables_do_not_count():
    code = "model = 1\nclass Mine:\n    def fit(self, model): return model\n"
    assert digest(defined(code)) == digest(defined(code.replace("1", "2")))


def test_what_cannot_be_hashed_has_no_fingerprint():
    class Broken:
        def __reduce_ex__(self, protocol):
            raise RuntimeError

    assert compute_fingerprint(Broken()).digest is None


def test_a_class_that_cannot_be_hashed_is_always_refitted(planted, tmp_path):
    exec(NOTEBOOK + "import threading\nMine.lock = threading.Lock()\n", names := {})
    times = [
        rd.benchmark(planted, [names["Mine"], "item-mode"], out=tmp_path, **SETTINGS)
        .query("metric == 'fit_seconds'")
        .groupby("model")["value"]
        .sum()
        for _ in range(2)
    ]
    assert (times[0] == times[1]).to_dict() == {"Mine": False, "item-mode": True}


@pytest.mark.parametrize("edit", [("= 3", "= 40"), ("+ 1", "+ 20")])
def test_a_module_edited_after_its_import_is_not_taken_for_the_new_one(importable, edit):
    source = "K = 3\ndef guess(): return K + 1\n"
    (importable / "tmp_helper.py").write_text(source)
    model = defined("import tmp_helper\nclass Mine:\n    def fit(self): tmp_helper.guess()\n")
    first = digest(model)
    (importable / "tmp_helper.py").write_text(source.replace(*edit))
    stale = compute_fingerprint(model)
    importlib.reload(sys.modules["tmp_helper"])
    assert len({first, stale.digest, digest(model)}) == 3
    assert "tmp_helper.py" in stale.sources


@pytest.mark.parametrize("code", ["import tmp_lib\n{}tmp_lib.f()", "{}from tmp_lib.sub import g"])
def test_a_library_on_pythonpath_counts_by_its_version_alone(importable, code):
    (importable / "tmp_lib").mkdir()
    (importable / "tmp_lib/__init__.py").write_text("def f(): pass")
    (importable / "tmp_lib/sub.py").write_text("def g(): pass")
    (info := importable / "tmp_lib-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: tmp_lib\nVersion: 1\n")
    (info / "RECORD").write_text("tmp_lib/__init__.py,,\ntmp_lib/sub.py,,\n")
    model = defined(code.format("class Mine:\n    def fit(self): "))
    first = digest(model)
    (importable / "tmp_lib/__init__.py").write_text("def f(): return 1")
    assert compute_fingerprint(model) == (first, {})
    (info / "METADATA").write_text("Name: tmp_lib\nVersion: 2\n")
    info.rename(importable / "tmp_lib-2.dist-info")
    os.utime(importable, (0, 0))  # the clock may not have ticked
    assert digest(model) != first


def test_titles_and_features_keep_the_digests_that_folders_hold():
    assert digest([(1, "Heat"), ("b", "Up")]) == "fe78e445cc5c"
    assert digest(pd.DataFrame({"age": [1.5, 2], "sex": ["f", "m"]})) == "5f07bb95222d"


def test_only_a_new_or_edited_model_is_fitted(planted, tmp_path):
    def fit_times(models):
        """A fit's time tells it from any other fit."""
        rd.benchmark(planted, models, out=tmp_path, **SETTINGS)
        times = rd.load_results(tmp_path).query("metric == 'fit_seconds'")
        return times.groupby("model")["value"].sum().to_dict()

    mine = defined(NOTEBOOK)()
    first = fit_times([mine])
    added = fit_times(["item-mode", mine])
    assert added["Mine"] == first["Mine"]
    mine.prior[1] = 9
    edited = fit_times(["item-mode", mine])
    assert edited["Mine"] != added["Mine"] and edited["item-mode"] == added["item-mode"]
    assert fit_times(["item-mode"]) == {"item-mode": added["item-mode"]}
    assert "Mine" not in (tmp_path / "report.html").read_text()


def test_an_edited_import_is_refitted_and_a_renamed_folder_is_not(planted, tmp_path):
    (home := tmp_path / "before").mkdir()
    rd.write_ratings(planted, home / "ratings.csv")
    (home / "deep.py").write_text("GUESS = 3.0")
    (home / "near.py").write_text("from deep import GUESS")
    (home / "mine.py").write_text(
        "class Mine:\n    def fit(self, ratings): pass\n    def predict(self, users, items):\n"
        "        import near\n        return [near.GUESS] * len(users)\n"
    )

    def run(folder):
        command = [sys.executable, "-m", "recsys_dpmcpm", "benchmark", folder / "ratings.csv"]
        command += ["--models", f"{folder}/mine.py:Mine", "--jobs", "1", "--out", folder / "out"]
        return subprocess.run(
            command, capture_output=True, text=True, cwd=Path(rd.__file__).parents[1]
        ).stderr

    assert "Reusing" not in run(home)
    home = home.rename(tmp_path / "after")
    assert "Reusing 5 of 5" in run(home)
    (home / "deep.py").write_text("GUESS = 4.0")
    assert "Reusing" not in run(home)
    errors = rd.load_results(home / "out").query("metric == 'mae'")["value"]
    assert errors.mean() == pytest.approx(np.abs(planted.values - 4).mean(), abs=0.001)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with RunFolder(tmp_path, {"seed": 0}):
        (tmp_path / "run.json").unlink()  # as if the second had looked before the first wrote it
        with pytest.raises(rd.InputError, match="Another run"), RunFolder(tmp_path, {"seed": 1}):
            pass
    with RunFolder(tmp_path, {"seed": 1}) as folder:
        assert folder.load_scores([]) == {}


@pytest.mark.parametrize(
    "name", ["calibration.png", "tables/leaderboard.csv", "lists/popular-0.csv"]
)
def test_a_users_file_is_not_overwritten(planted, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(rd.InputError, match="would overwrite"):
        rd.benchmark(planted, "popular", out=tmp_path, n_jobs=1, export=True)
    assert (tmp_path / name).read_text() == "mine"


def test_a_folder_of_format_1_is_kept_whole_and_never_mixed_in(tmp_path):
    old = shutil.copytree(Path(__file__).parent / "files" / "format-1", tmp_path / "old")
    ratings, before = rd.Ratings.from_matrix(np.arange(24).reshape(6, 4) % 3), rd.load_results(old)
    with pytest.raises(rd.InputError, match="seed was 0"):
        rd.benchmark(ratings, "item-mode", folds=2, out=old, n_jobs=1, seed=1)
    with pytest.warns(rd.DataWarning, match="every fit is made again"):
        resumed = rd.benchmark(ratings, "item-mode", folds=2, out=old, n_jobs=1)
    fresh = rd.benchmark(ratings, "item-mode", folds=2, n_jobs=1)
    errors = [
        table.query("metric == 'calibration_error'")["value"].tolist()
        for table in (resumed, fresh, before)
    ]
    assert errors[0] == errors[1] != errors[2]
    pd.testing.assert_frame_equal(rd.load_results(old / "format-1"), before)


def test_a_folder_of_format_2_opens_and_a_rerun_keeps_it(tmp_path):
    stored = Path(__file__).parent / "files" / "format-2"
    old = shutil.copytree(stored, tmp_path / "old")
    before = rd.load_results(old)
    assert rd.compare(before, "item-mode", "ndcg@10")["model"].tolist() == ["popular"]
    ratings = rd.Ratings.from_matrix(np.arange(24).reshape(6, 4) % 3)
    with pytest.warns(rd.DataWarning, match="every fit is made again"):
        after = rd.benchmark(ratings, "item-mode,popular", folds=2, out=old, n_jobs=1, export=True)
    assert "map@10" in set(after["metric"]) - set(before["metric"])
    for file in filter(Path.is_file, stored.rglob("*")):
        assert (old / "format-2" / file.relative_to(stored)).read_bytes() == file.read_bytes()
    with pytest.raises(rd.InputError, match="different splits or data"):
        rd.compare(
            pd.concat([before.query("model == 'popular'"), after.query("model == 'item-mode'")]),
            "item-mode",
            "ndcg@10",
        )


def as_format_3(folder, **settings):
    manifest = json.loads((folder / "run.json").read_text())
    manifest |= {"format_version": 3, "settings": manifest["settings"] | settings}
    (folder / "run.json").write_text(json.dumps(manifest))


@pytest.mark.filterwarnings("ignore:.*repeat a training")
def test_a_folder_of_format_3_knew_a_log_by_its_pairs(tmp_path):
    log, settings = small_log(), {"split": "time", "out": tmp_path, "n_jobs": 1}
    rd.benchmark(log, "popular", **settings)
    as_format_3(tmp_path, data_digest="another")
    with pytest.raises(rd.InputError, match="data_digest was another"):
        rd.benchmark(log, "popular", **settings)
    as_format_3(tmp_path, data_digest=replace(log, events=None).digest(), size="of pairs")
    with pytest.warns(rd.DataWarning, match="every fit is made again"):
        rd.benchmark(log, "popular", **settings)


def test_the_demo_takes_over_the_folder_of_its_longer_form(tmp_path):
    models, studies = ["dpmcpm", "dpmcpm-centred", "svd", "item-mode"], ["accuracy", "heatmap"]
    settings = {"command": "reproduce", "models": models, "repeats": 5, "plans": ["five-level"]}
    with RunFolder(tmp_path, settings, studies):
        as_format_3(tmp_path, repeats=10, plans=["cutoff-3.0", "five-level"])
    with pytest.warns(rd.DataWarning, match="format-3"), RunFolder(tmp_path, settings, studies):
        assert (tmp_path / "format-3" / "run.json").exists()
