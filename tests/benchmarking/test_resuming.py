"""A resumed run reuses a fit only if the model, the data and the definitions are the same."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.benchmarking.own_code import Record
from recsys_dpmcpm.running.folder import RunFolder

SETTINGS = {"folds": 2, "top_n": 0, "n_jobs": 1}
NOTEBOOK = """
import numpy as np, pandas as pd
OFFSET = 0.0
def helper(x): return x + OFFSET
class Base:
    def fit(self, ratings): self.mean = ratings.values.mean()
class Mine(Base):
    table = pd.DataFrame({"a": [1, 2]})
    def __init__(self, scale=1.0): self.scale, self.prior = scale, pd.Series([3, 4])
    def predict(self, users, items): return [helper(self.mean * 1.0) for _ in users]
"""


def defined(code, name="__main__"):
    exec(code, names := {"__name__": name} if name else {})
    return names["Mine"]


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
    ],
)
def test_any_edit_in_a_notebook_is_noticed(edit, name):
    first, same, edited = (
        Record().describe(defined(code, name))
        for code in (NOTEBOOK, "# moved down\n" + NOTEBOOK, NOTEBOOK.replace(*edit))
    )
    assert first == same != edited


def test_an_edited_attribute_is_refused_and_an_unedited_model_reused(planted, tmp_path):
    model = defined(NOTEBOOK)()
    first, again = (rd.benchmark(planted, [model], out=tmp_path, **SETTINGS) for _ in "ab")
    pd.testing.assert_frame_equal(first, again)  # the times too
    model.prior[1] = 9
    with pytest.raises(rd.InputError, match="other settings or data: models"):
        rd.benchmark(planted, [model], out=tmp_path, **SETTINGS)


def test_an_edited_import_is_refused_and_a_renamed_folder_is_not(planted, tmp_path):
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
    assert "other settings or data: models" in run(home)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with RunFolder(tmp_path, {"seed": 0}):
        (tmp_path / "run.json").unlink()  # as if the second had looked before the first wrote it
        with pytest.raises(rd.InputError, match="Another run"), RunFolder(tmp_path, {"seed": 1}):
            pass
    with RunFolder(tmp_path, {"seed": 1}) as folder:
        assert folder.finished([]) == {}


@pytest.mark.parametrize(
    "name", ["calibration.png", "tables/leaderboard.csv", "lists/popular-0.csv"]
)
def test_a_strangers_file_is_not_overwritten(planted, tmp_path, name):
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
