import multiprocessing
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.running import folder as folders, workers as local

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

SLOW_MODEL = """
import time
import numpy as np

class Slow:
    def fit(self, ratings):
        time.sleep(0.25)
        self.mean = ratings.values.mean() + np.random.normal()

    def predict(self, users, items):
        return np.full(len(users), self.mean)
"""
SETTINGS = {"split": "holdout", "repeats": 10, "top_n": 0}


def without_times(results):
    return results[~results["metric"].str.endswith("_seconds")].reset_index(drop=True)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def n_stored(out):
    return (out / "cells.jsonl").read_bytes().count(b"\n") if (out / "cells.jsonl").exists() else 0


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    path = tmp_path_factory.mktemp("own") / "slow.py"
    path.write_text(SLOW_MODEL)
    return f"item-mode,{path}:Slow"


@pytest.fixture(scope="module")
def uninterrupted(models):
    return without_times(rd.benchmark("synthetic", models, n_jobs=1, **SETTINGS))


def start(models, out, *more):
    options = ["--split", "holdout", "--repeats", "10", "--top-n", "0", "--out", str(out), *more]
    command = [sys.executable, "-m", "recsys_dpmcpm", "benchmark", "synthetic", "--models", models]
    root = Path(rd.__file__).parents[1]
    return subprocess.Popen(
        [*command, *options],
        cwd=root,
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        # A test run in the background would pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def test_a_librarys_progress_bar_leaks_nothing_from_a_worker(tmp_path):
    command = [sys.executable, "-m", "recsys_dpmcpm", "benchmark", "synthetic", "--folds", "2"]
    command += ["--models", "item-knn", "--jobs", "1", "--out", str(tmp_path)]
    assert (
        "leaked" not in subprocess.run(command, capture_output=True, text=True, check=True).stderr
    )


@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_run_goes_on_to_the_same_results(models, uninterrupted, tmp_path, stop):
    with start(models, tmp_path, "--jobs", "2") as run:
        wait_for(lambda: n_stored(tmp_path) >= 11)
        run.send_signal(getattr(signal, stop))
        assert "Traceback" not in run.communicate(timeout=60)[1] and run.returncode != 0
    assert n_stored(tmp_path) < 20
    rd.benchmark("synthetic", models, out=tmp_path, n_jobs=1, **SETTINGS)
    assert n_stored(tmp_path) == 20  # no task ran twice
    pd.testing.assert_frame_equal(without_times(rd.load_results(tmp_path)), uninterrupted)


def test_a_full_disk_loses_nothing(planted, tmp_path, monkeypatch):
    def fill_up(descriptor):
        if n_stored(tmp_path) == 3:
            os.ftruncate(descriptor, os.fstat(descriptor).st_size - 40)
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(folders.os, "fsync", fill_up)
        with pytest.raises(rd.InputError, match=r"No space left.*same command"):
            rd.benchmark(planted, "item-mode", out=tmp_path, n_jobs=1)
    resumed, fresh = (
        rd.benchmark(planted, "item-mode", out=out, n_jobs=1) for out in (tmp_path, None)
    )
    pd.testing.assert_frame_equal(without_times(resumed), without_times(fresh))


def test_other_settings_data_or_files_in_the_folder_are_refused(planted, tmp_path):
    rd.benchmark(planted, "popular", out=tmp_path, n_jobs=1)
    before = (tmp_path / "results.csv").read_bytes()
    for cause, change in {
        "seed": {"seed": 1},
        "data_digest": {"data": rd.binarize(planted)},
        "like_at": {"like_at": 3},
    }.items():
        with pytest.raises(rd.InputError, match=f"other settings or data: {cause}"):
            rd.benchmark(**{"data": planted, "models": "popular", "out": tmp_path} | change)
    (tmp_path / "run.json").unlink()
    with pytest.raises(rd.InputError, match="would overwrite"):
        rd.benchmark(planted, "popular", out=tmp_path)
    assert (tmp_path / "results.csv").read_bytes() == before


def test_a_model_that_raises_or_crashes_does_not_stop_the_rest(planted):
    class Raises:
        def fit(self, ratings):
            raise KeyError("oops")

        predict = fit

    class Crashes(Raises):
        def fit(self, ratings):
            os._exit(9)

    with pytest.warns(RuntimeWarning, match="failed in 1 fit"):
        results = rd.benchmark(
            planted, [Crashes, Raises, "popular"], split="holdout", repeats=1, n_jobs=2
        )
    assert set(results["model"]) == {"popular"}
    crash, error = results.attrs["failures"]
    assert "crashed" in crash and "KeyError: 'oops'" in error


@contextmanager
def dask_cluster(folder, n_workers, *options):
    import distributed

    env = os.environ | {"PYTHONPATH": str(Path(rd.__file__).parents[1])}
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0"
    ) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += [*options, "--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, env=env, cwd=folder) for _ in range(n_workers)]
        try:
            wait_for(lambda: len(cluster.scheduler.workers) == n_workers)
            yield cluster, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(models, uninterrupted, tmp_path):
    with dask_cluster(tmp_path, 2, "--no-nanny") as (cluster, workers):
        workers.append(
            run := start(models, tmp_path / "out", "--scheduler", cluster.scheduler_address)
        )
        wait_for(lambda: n_stored(tmp_path / "out") >= 6 or run.poll() is not None)
        workers[0].kill()
        assert n_stored(tmp_path / "out") < 20
        assert run.wait(90) == 0, run.stderr.read()
    pd.testing.assert_frame_equal(without_times(rd.load_results(tmp_path / "out")), uninterrupted)


def test_everyones_lists_are_the_same_file_on_a_cluster(planted, run, tmp_path, monkeypatch):
    monkeypatch.setattr("recsys_dpmcpm.recommending.batching._ROWS_PER_WRITE", 60)
    rd.Blend(random_state=0).fit(planted).save("m.npz")
    command = ["recommend", "m.npz", "--all", "-n", 3, "--exclude", "m1", "--out"]
    run(*command, "here.csv")
    with dask_cluster(tmp_path, 1) as (cluster, _):
        monkeypatch.setattr("recsys_dpmcpm.models.base.iter_lists", None)  # so none is made here
        run(*command, "there.csv", "--scheduler", cluster.scheduler_address)
    assert Path("there.csv").read_bytes() == Path("here.csv").read_bytes()


def test_on_a_cluster_a_fit_has_its_own_process_and_its_modules(planted, tmp_path, monkeypatch):
    """A process of its own is what spares the worker a crash, and a long hold of the GIL."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own").mkdir()
    (tmp_path / "own/far_helper.py").write_text("def guess(): return 3.0")
    (tmp_path / "own/far.py").write_text(
        "import os\nclass Crashes:\n    def fit(self, ratings): os._exit(9)\n    predict = fit\n"
        "class Imports:\n    def fit(self, ratings): pass\n    def predict(self, users, items):\n"
        "        import far_helper\n        return [far_helper.guess()] * len(users)\n"
    )
    models = [f"{tmp_path}/own/far.py:{name}" for name in ("Crashes", "Imports")]
    with dask_cluster(tmp_path, 1) as (cluster, _):
        before = set(cluster.scheduler.workers)
        with pytest.warns(RuntimeWarning, match="Crashes failed in 1 fit"):
            results = rd.benchmark(
                planted,
                [*models, "popular"],
                split="holdout",
                repeats=1,
                scheduler=cluster.scheduler_address,
            )
        assert set(cluster.scheduler.workers) == before
    assert set(results["model"]) == {"Imports", "popular"}


UNRULY = """
import ctypes, os, pathlib, time
class Hangs:
    def fit(self, ratings):
        pathlib.Path(NOTE).write_text(str(os.getpid()))
        ctypes.PyDLL(None).sleep(600)  # in C, and holding the GIL
    predict = fit
class Crashes(Hangs):
    def fit(self, ratings): os.abort()
"""


@pytest.fixture
def unruly(tmp_path):
    """The models' file, and the file in which the one that hangs notes its process."""
    (tmp_path / "unruly.py").write_text(f"NOTE = {str(tmp_path / 'pid')!r}{UNRULY}")
    return tmp_path / "unruly.py", tmp_path / "pid"


def has_ended(note):
    try:
        os.kill(int(note.read_text()), 0)
    except ProcessLookupError:
        return True
    return False


def test_with_one_job_a_hang_and_a_crash_fail_alone(unruly, tmp_path):
    file, note = unruly
    models = f"{file}:Hangs,{file}:Crashes,item-mode"
    options = ["--jobs", "1", "--repeats", "1", "--timeout", "3"]
    with start(models, tmp_path / "out", *options) as run:
        stderr = run.communicate(timeout=120)[1]
    assert run.returncode == 1 and has_ended(note)
    assert "Hangs failed in 1 fit(s): it was stopped at the timeout of 3 s" in stderr
    assert "Crashes failed in 1 fit(s): its process crashed" in stderr
    assert set(rd.load_results(tmp_path / "out")["model"]) == {"item-mode"}


def test_a_timeout_kills_a_fits_own_children_on_a_bare_path(planted, tmp_path, monkeypatch):
    note = tmp_path / "pid"

    class Spawns:
        def fit(self, ratings):
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(200)"])
            note.write_text(str(child.pid))
            child.wait()

        predict = fit

    monkeypatch.setenv("PATH", "")
    with pytest.warns(RuntimeWarning, match="stopped at the timeout"):
        rd.benchmark(planted, [Spawns, "popular"], split="holdout", repeats=1, n_jobs=1, timeout=3)
    with suppress(psutil.NoSuchProcess):  # in a container, nobody may reap an orphan
        assert psutil.Process(int(note.read_text())).status() == psutil.STATUS_ZOMBIE


def test_a_failure_to_close_one_worker_leaves_none_alive(planted, monkeypatch):
    pids, kill = [], local._kill_process_tree

    def fail_once(pid):
        pids.append(pid)
        if len(pids) == 1:
            raise OSError("cannot kill")
        kill(pid)

    monkeypatch.setattr(local, "_kill_process_tree", fail_once)
    with pytest.raises(OSError, match="cannot kill"):
        rd.benchmark(planted, "popular", folds=2, n_jobs=2)
    assert len(pids) == 2
    wait_for(lambda: not {child.pid for child in multiprocessing.active_children()} & set(pids))


def test_ctrl_c_leaves_no_child_on_a_dask_worker(unruly, tmp_path):
    file, note = unruly
    with dask_cluster(tmp_path, 1, "--no-nanny") as (cluster, workers):
        run = start(f"{file}:Hangs", tmp_path / "out", "--scheduler", cluster.scheduler_address)
        workers.append(run)
        wait_for(lambda: note.exists() and note.read_text())
        run.send_signal(signal.SIGINT)
        assert "Traceback" not in run.communicate(timeout=60)[1]
        wait_for(lambda: has_ended(note))
        assert workers[0].poll() is None


@pytest.mark.parametrize("version", [1, 2])
def test_a_folder_of_an_earlier_format_opens(version):
    results = rd.load_results(Path(__file__).parent / "files" / f"format-{version}")
    assert results.attrs["settings"]["seed"] == 0 and set(results["model"]) == {"item-mode"}
    assert results.attrs["format_version"] == version
    assert results.query("metric == 'accuracy'")["value"].between(0, 1).sum() >= 2
