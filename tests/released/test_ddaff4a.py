"""What release ddaff4a stored still opens, and says what it said then."""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd

FILES = Path(__file__).parent / "files" / "ddaff4a"
SAID = json.loads((FILES / "said.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore:.* have an unknown ")


def unpickled(name):
    return pickle.loads(gzip.decompress((FILES / f"{name}.pickle.gz").read_bytes()))


def says(model):
    newcomer = {0: model.levels_[-2], 2: model.levels_[-1]}
    scores = [*model.recommend([0, 1, 2])["score"], *model.recommend(newcomer)["score"]]
    return [*scores, *(model.predict([0, 1, 99], [1, 99, 2]) if model.predicts_ratings else [])]


def test_pickled_models_before_and_after_saving(tmp_path):
    models = unpickled("models")
    assert len(models) == 17
    for name, model in models.items():
        model.save(tmp_path / name)
        for each in (model, rd.load_model(tmp_path / name)):
            np.testing.assert_allclose(says(each), SAID[name], rtol=1e-4, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("path", sorted(FILES.glob("*.npz")), ids=lambda path: path.stem)
def test_model_files(path):
    np.testing.assert_allclose(says(rd.load_model(path)), SAID[path.stem], rtol=1e-4, atol=1e-7)


def test_pickled_algorithms_of_surprise():
    for name, algorithm in unpickled("algorithms").items():
        found = [algorithm.predict(*pair).est for pair in ((0, 1), (1, 99))]
        np.testing.assert_allclose(found, SAID[name], rtol=1e-4)


def test_a_pickled_log():
    log = unpickled("log")
    assert log.digest() == SAID["log"]
    assert len(rd.benchmark(log, "popular", split="time", n_jobs=1))


@pytest.mark.parametrize("by", ["taste", "answers"])
def test_pickled_classes(by, tmp_path):
    classes, said = unpickled("classes")[by], SAID[by]
    assert classes.labels.tolist() == said["labels"]
    np.testing.assert_allclose(classes.assign(said["new"]), said["assigned"], atol=0.02)
    assert set(said["profiles"]) <= set(classes.profiles)
    assert set(said["summary"]) <= set(classes.summary())
    assert set(said["evidence"]) <= set(classes.evidence)

    classes.save(tmp_path / "classes.npz")
    loaded = rd.load_classes(tmp_path / "classes.npz")
    np.testing.assert_allclose(loaded.assign(said["new"]), classes.assign(said["new"]))

    folder = shutil.copytree(FILES / "classes-folder", tmp_path / "classes")
    rd.write_classes(classes, folder)
    for table in (FILES / "classes-folder").glob("*.csv") if by == "taste" else ():
        assert set(pd.read_csv(table)) <= set(pd.read_csv(folder / table.name))
