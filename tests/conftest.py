import os
from pathlib import Path

import hypothesis
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.cli import main
from tests.planted import planted_classes

os.environ["RECSYS_DPMCPM_OFFLINE"] = "1"
if os.environ.get("RECSYS_DPMCPM_DATA"):  # some tests change the working folder
    os.environ["RECSYS_DPMCPM_DATA"] = str(Path(os.environ["RECSYS_DPMCPM_DATA"]).resolve())

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")

# Folders and files that between them touch most of the package, and fit only small models.
QUICK = (
    "data/",
    "evaluation/test_metrics.py",
    "inference/",
    "io/test_cases.py",
    "io/test_logs.py",
    "io/test_reading.py",
    "models/test_blend.py",
    "models/test_storage.py",
    "recommending/",
    "benchmarking/test_leaks.py",
)


def pytest_itemcollected(item):
    if item.nodeid.removeprefix("tests/").startswith(QUICK):
        item.add_marker("quick")


@pytest.fixture(scope="session")
def real_data():
    """The path of an entry of the real data folder. Skips without it, but fails under CI."""

    def find(name):
        path = Path(os.environ.get("RECSYS_DPMCPM_DATA", "no-data-folder")) / name
        if not path.exists():
            stop = pytest.fail if os.environ.get("RECSYS_DPMCPM_REQUIRE_DATA") else pytest.skip
            stop(f"needs the real {name} in the folder that RECSYS_DPMCPM_DATA names")
        return path

    return find


@pytest.fixture(scope="session")
def movierate(real_data):
    real_data("movierate")
    return rd.load_dataset("movierate")


@pytest.fixture(scope="session")
def planted():
    return planted_classes()[0]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        shown = capsys.readouterr()
        assert stop.value.code == code, shown.err
        return shown

    return run
