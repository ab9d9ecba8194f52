"""The commands on surveys and exports, and what they must never lose."""

import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.io.reading.personal_ratings import read_personal_ratings
from tests.io.test_cases import CASES

LOG = "user,item,rating\n1,東京,5\n1,b,3\n2,東京,4\n2,c,1\n3,b,2\n3,c,2\n"


def cells(path, **options):
    return pd.read_csv(path, dtype=str, keep_default_na=False, skip_blank_lines=False, **options)


@pytest.mark.parametrize(
    ("name", "flags", "second_header", "n_filled"),
    [
        ("qualtrics-q.csv", [], [1, 2], 18),
        ("missing-99-float.csv", ["--missing", 99], [], 23),
        ("blank-row.csv", [], [], 25),
        ("na-answer.csv", ["--not-missing", "NA"], [], 6),
        ("plusminus.csv", [], [], None),
        ("monkey.csv", ["--leave-out", "Respondent ID"], [1], 23),
        ("spss-null.csv", [], [], 21),
    ],
)
def test_impute_changes_only_the_missing_values(run, name, flags, second_header, n_filled):
    run("impute", CASES / name, "--out", "out.csv", *flags)
    before, after = cells(CASES / name, skiprows=second_header).to_numpy(), cells("out.csv")
    is_gap = np.isin(before, ["", "99", "99.0", "#NULL!"])
    assert ((before != after.to_numpy()) == is_gap).all()
    assert n_filled in (None, is_gap.sum())
    assert set(after.to_numpy()[is_gap]) <= set(before[~is_gap])


def test_impute_keeps_the_delimiter_and_the_decimal_mark(run, tmp_path):
    (tmp_path / "in.csv").write_text("a;b\n" + "1,5;-2,5\n" * 5 + "1,5;\n")
    run("impute", "in.csv", "--out", "out.csv")
    assert (tmp_path / "out.csv").read_text("utf-8-sig") == "a;b\n" + "1,5;-2,5\n" * 6


@pytest.mark.parametrize(
    ("name", "hint", "marker", "n_left"),
    [("anime.csv", "--missing=-1", -1, 5), ("bx.csv", "--missing=0", 0, 4)],
)
def test_a_code_for_not_rated_gets_a_hint(run, name, hint, marker, n_left):
    assert hint in "".join(run("data", "info", CASES / name))
    with pytest.warns(rd.DataWarning, match="missing rating"):
        assert len(rd.read_ratings(CASES / name, missing=marker)) == n_left


def test_commands_say_what_they_assumed(run, tmp_path):
    fit = ["--model", "item-mode", "--out", "m.rdm"]
    assert "user in column 1, item in column 2" in run("fit", CASES / "amazon2018.csv", *fit).err
    (tmp_path / "plain.csv").write_text(LOG, "utf-8")
    assert "assumed" not in run("fit", "plain.csv", *fit).err
    assert "'NA'" in run("impute", CASES / "na-answer.csv", "--out", "out.csv").err


@pytest.fixture(scope="module")
def films(real_data):
    return rd.read_ratings(real_data("ml-latest-small"))


@pytest.mark.parametrize(
    ("name", "scale", "right", "skipped"),
    [
        ("letterboxd.csv", None, {1: 4.5, 2571: 5, 6: 4, 915: 2}, None),
        ("letterboxd-unknown.csv", None, {1: 4.5, 2571: 5}, "1 of 3"),
        ("letterboxd-remake.csv", None, {1: 4.5}, "2 of 3"),
        ("letterboxd-number-title.csv", None, {51662: 4}, "1917"),
        ("letterboxd-diary.csv", None, {1: 5, 6: 4, 2571: 4.5}, None),
        ("imdb-italian.csv", "10", {1: 4, 2571: 5, 6: 3, 1387: 4.5, 608: 3.5}, None),
        ("imdb.csv", "10", {1: 4.5, 2571: 5, 1200: 2}, None),
    ],
)
def test_a_persons_export(films, recwarn, name, scale, right, skipped):
    assert read_personal_ratings(CASES / name, films, ReadOptions(), scale) == right
    assert [skipped in str(warning.message) for warning in recwarn] == [True] * bool(skipped)


def test_another_scale_is_asked_about(films):
    with pytest.raises(rd.DataError, match="--scale 10"):
        read_personal_ratings(CASES / "imdb.csv", films, ReadOptions())


@pytest.mark.parametrize("command", [["fit", "--model", "item-mode"], ["data", "subset"]])
def test_an_input_is_not_replaced_by_a_detour(run, tmp_path, command):
    (tmp_path / "in.csv").write_text(LOG, "utf-8")
    assert "is an input" in run(*command, "in.csv", "--out", "nope/../in.csv", code=1).err
    assert (tmp_path / "in.csv").read_text("utf-8") == LOG


def test_a_folder_of_other_files_is_left_alone(run, tmp_path):
    (tmp_path / "paper" / "tables").mkdir(parents=True)
    user_files = [
        tmp_path / "paper" / name for name in ("calibration.png", "tables/leaderboard.csv")
    ]
    for path in user_files:
        path.write_text(LOG, "utf-8")
    run("benchmark", user_files[1], "--models", "item-mode", "--out", "paper", code=1)
    assert [path.read_text("utf-8") for path in user_files] == [LOG, LOG]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_a_private_file_stays_private(run, tmp_path):
    (tmp_path / "m.rdm").touch(0o600)
    run("fit", CASES / "mm.mtx", "--model", "item-mode", "--out", "m.rdm")
    assert (tmp_path / "m.rdm").stat().st_mode & 0o777 == 0o600


def python(*arguments, **env):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | env, capture_output=True, check=True).stdout


def test_an_unwritable_home_and_a_narrow_console(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(LOG, "utf-8")
    env = {"HOME": str(tmp_path / "in.csv" / "home"), "PYTHONIOENCODING": "cp1252"}
    python("-m", "recsys_dpmcpm", "fit", "in.csv", "--model", "svd", "--out", "m.rdm", **env)
    shown = python("-m", "recsys_dpmcpm", "predict", "m.rdm", "in.csv", **env)
    assert pd.read_csv(io.BytesIO(shown))["item"][0] == "東京"


def test_a_damaged_numba_cache_is_compiled_afresh(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from recsys_dpmcpm.kernels.jit import kernel\n@kernel\ndef f(x): return x + 1\nprint(f(1))"
    )
    for pattern in ("", "*.nbc", "*.nbi"):
        if pattern:
            (damaged,) = (tmp_path / "cache").rglob(pattern)
            damaged.write_bytes(damaged.read_bytes()[:40])
        assert python(script, NUMBA_CACHE_DIR=str(tmp_path / "cache")).strip() == b"2"


@pytest.mark.parametrize(
    "edit",
    [
        {"levels": [5, 4, 3, 2, 1]},
        {"users": [1, 1, 2]},
        {"items": None},
        {"seed": "x"},
        {"format_version": 0},
        {"format_version": "1"},
    ],
    ids=str,
)
def test_an_edited_model_file_is_refused(run, tmp_path, edit):
    run("fit", CASES / "mm.mtx", "--model", "item-mode", "--out", "m.rdm")
    with np.load("m.rdm") as stored:
        parts = dict(stored)
    header = json.dumps(json.loads(parts["header"].tobytes()) | edit)
    np.savez("edited.npz", **parts | {"header": np.frombuffer(header.encode(), np.uint8)})
    with pytest.raises(rd.ModelFileError, match="damaged"):
        rd.load_model(tmp_path / "edited.npz")
