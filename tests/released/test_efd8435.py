"""What release efd8435 stored of models and runs still opens, and says what it said then."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import recsys_dpmcpm as rd

FILES = Path(__file__).parent / "files" / "efd8435"
MODEL_FILES = sorted((Path(__file__).parents[1] / "models" / "files").glob("format-3-*.npz"))

pytestmark = pytest.mark.filterwarnings("ignore:.* unknown ")


def said(name):
    return json.loads((FILES / "said.json").read_text())[name]


def unpickled(name):
    return pickle.loads(gzip.decompress((FILES / f"{name}.pickle.gz").read_bytes()))


def says(model):
    newcomer = {2: model.levels_[-1], 0: model.levels_[-2]}
    lists = [model.recommend([0, 1, 2, 99], 4), model.recommend(newcomer, 4)]
    found = [value for each in lists for value in (*each["item"], *each["score"])]
    return [*found, *(model.predict([0, 1, 99], [1, 99, 2]) if model.predicts_ratings else [])]


def check(model, name, tmp_path):
    model.save(tmp_path / name)
    for each in (model, rd.load_model(tmp_path / name)):
        np.testing.assert_allclose(says(each), said(name), rtol=1e-4, atol=1e-7, err_msg=name)


def test_pickled_models_before_and_after_saving(tmp_path):
    models = unpickled("models")
    assert len(models) == 24
    for name, model in models.items():
        check(model, name, tmp_path)


@pytest.mark.parametrize("path", MODEL_FILES, ids=lambda path: path.stem)
def test_model_files_before_and_after_saving(path, tmp_path):
    name = path.stem.removeprefix("format-3-")
    model = rd.load_model(path)
    check(model, name, tmp_path)


def test_pickled_algorithms_of_surprise():
    for name, algorithm in unpickled("algorithms").items():
        found = [algorithm.predict(*pair).est for pair in ((0, 1), (1, 99))]
        np.testing.assert_allclose(found, said(name), rtol=1e-4)


def test_a_pickled_log_keeps_its_events(tmp_path):
    rd.write_ratings(unpickled("log"), tmp_path / "log.csv")
    assert (tmp_path / "log.csv").read_text() == (FILES / "log.csv").read_text()
