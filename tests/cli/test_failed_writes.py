"""Whichever write of a command fails, the old files stay whole and the command says so."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import recsys_dpmcpm as rd
from recsys_dpmcpm.cli import main
from recsys_dpmcpm.files import atomic_path, write_text
from recsys_dpmcpm.folders import lock_folder, replace_files

SURVEY = Path(__file__).parents[2] / "datasets" / "example-survey.csv"
FEW = "--param n_chains=1 --param n_draws=2 --param burn_in=2"
BOARD = "benchmark in.csv --models popular --split holdout --repeats 1 --export --out out"
STUDY = "reproduce table-5 --data in.csv --user-share 0 --models item-mode --plan raw --repeats 1"
CLASSES = "classes in.csv --by choices --classes 2 --out out"
# A first run, and a second that writes other contents to the same place.
COMMANDS = {
    "fit": ("fit in.csv --model popular --out out", "fit in.csv --model ease --out out"),
    "predict": ("predict m.npz in.csv --out out", "predict m.npz in.csv --rule mode --out out"),
    "recommend": ("recommend m.npz --user 1 --out out", "recommend m.npz --all --out out"),
    "similar": ("similar m.npz 1 --out out", "similar m.npz 2 --out out"),
    "subset": ("data subset in.csv --out out", "data subset in.csv --user-share 0 --out out"),
    "impute": (f"impute survey.csv {FEW} --out a", f"impute survey.csv {FEW} --draws 2 --out a"),
    "heatmap": (f"heatmap in.csv {FEW} --out a.png", f"heatmap in.csv {FEW} --seed 1 --out a.png"),
    "classes": (CLASSES, "classes out/classes.npz --items 3"),
    "assign": (CLASSES, "assign out in.csv --out a.csv"),
    "benchmark": (BOARD, BOARD + " --models ease"),
    "reproduce": (STUDY, STUDY),
}
# A run's record of its progress, which grows as the run goes.
JOURNAL = {"run.json", "cells.jsonl", ".lock"}


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: path.read_bytes() for path in files if path.name not in JOURNAL}


def status(command):
    with pytest.raises(SystemExit) as stop:
        main(command.split())
    return stop.value.code


class Disk:
    """Every file is synced once it is written, so the `nth` sync stands for the `nth` write."""

    def __init__(self, monkeypatch, call, error):
        self.nth = self.count = 0
        real = getattr(os, call)

        def failing(*arguments):
            self.count += 1
            if self.count == self.nth:
                raise error
            return real(*arguments)

        monkeypatch.setattr(os, call, failing)


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Drawing is most of the time, and no part of what is tested.
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **__: path.write_bytes(os.urandom(8)))
    monkeypatch.setattr("recsys_dpmcpm.running.runner.run_on_processes", in_this_process)
    ratings = rd.load_dataset("synthetic")
    rd.write_ratings(ratings.take((ratings.user_codes < 60) & (ratings.item_codes < 8)), "in.csv")
    rd.ItemMode().fit(ratings).save("m.npz")
    shutil.copy(SURVEY, "survey.csv")


def in_this_process(cells, data, *_):
    from recsys_dpmcpm.running.workers import run_in_process

    return run_in_process(cells, data)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", COMMANDS)
def test_each_write_fails_in_turn(name, inputs, monkeypatch, capsys):
    first, second = COMMANDS[name]
    assert status(first) == 0, capsys.readouterr().err
    before = contents(".")
    journal = {path: path.read_bytes() for path in Path().rglob("*") if path.name in JOURNAL}
    disk = Disk(monkeypatch, "fsync", OSError(errno.ENOSPC, "No space left on device"))
    while True:
        for path, content in journal.items():  # so that no write is skipped as done
            path.write_bytes(content)
        for path in contents(".").keys() - before.keys():
            path.unlink()
        disk.count, disk.nth = 0, disk.nth + 1
        code = status(second)
        if disk.count < disk.nth:
            break
        after, stderr = contents("."), capsys.readouterr().err
        assert code == 1 and "No space left" in stderr and ".part" not in stderr
        assert {path: after.get(path) for path in before} == before
        assert not list(Path().rglob("*.part"))
    assert code == 0 and disk.nth > 1


def replace_all(folder):
    with lock_folder(folder), replace_files(folder, outdated=["a", "gone"]) as new:
        for name in ("a", "deep/b", "c"):
            write_text(new / name, "new")


@pytest.fixture
def folder(tmp_path):
    for name in ("a", "deep/b", "gone", "theirs"):
        write_text(tmp_path / name, "old")
    return tmp_path


def texts(folder):
    return {path.name: content.decode() for path, content in contents(folder).items()}


OLD = dict.fromkeys(["a", "b", "gone", "theirs"], "old")


@pytest.mark.parametrize("nth", range(1, 8))  # four writes, and three moves
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.EIO, "I/O error")], ids=repr)
def test_a_folder_is_replaced_whole_or_not_at_all(folder, monkeypatch, nth, error):
    Disk(monkeypatch, "replace", error).nth = nth
    with pytest.raises((KeyboardInterrupt, rd.InputError)):
        replace_all(folder)
    assert texts(folder) == OLD
    replace_all(folder)
    assert texts(folder) == {"a": "new", "b": "new", "c": "new", "theirs": "old"}


KILLED = """
import os, pathlib, sys
from recsys_dpmcpm import files, folders
folder, real = pathlib.Path(sys.argv[1]).resolve(), os.replace
os.replace = lambda old, new: os._exit(9) if pathlib.Path(new).parent == folder / "deep" else real(old, new)
with files.atomic_path(folder / "other") as part, folders.replace_files(folder) as new:
    part.write_text("half")
    for name in ("a", "c", "deep/b"):
        files.write_text(new / name, "new")
"""  # noqa: E501


def test_the_next_writer_undoes_what_a_kill_left(folder):
    assert subprocess.run([sys.executable, "-c", KILLED, folder]).returncode == 9
    assert (folder / "a").read_text() == "new" and len(list(folder.glob("*.part"))) == 2
    with lock_folder(folder):
        assert texts(folder) == OLD


def test_a_file_that_is_being_written_is_not_cleared(tmp_path):
    with atomic_path(tmp_path / "slow") as temp_path:
        temp_path.write_text("whole")
        write_text(tmp_path / "quick", "whole")
    assert texts(tmp_path) == {"slow": "whole", "quick": "whole"}


def test_a_classes_folder_has_one_writer_at_a_time(inputs, capsys):
    with lock_folder(Path("out")):
        assert status(CLASSES) == 1
    assert "Another run" in capsys.readouterr().err and not contents("out")
