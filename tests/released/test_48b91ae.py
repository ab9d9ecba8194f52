"""What release 48b91ae stored still opens, and gives the answers that it gave then."""

import gzip
import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from tests.released import examples

FILES = examples.FILES / "48b91ae"
ANSWERS = json.loads((FILES / "answers.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore:.* unknown ")


def unpickled(name):
    return pickle.loads(gzip.decompress((FILES / f"{name}.pickle.gz").read_bytes()))


def assert_model_answers(model, name):
    answers = examples.model_answers(model)
    np.testing.assert_allclose(answers, ANSWERS["models"][name], rtol=1e-4, atol=1e-6, err_msg=name)


def assert_class_answers(classes, name):
    now, then = examples.class_answers(classes), ANSWERS["classes"][name]
    assert (now["labels"], now["names"]) == (then["labels"], then["names"])
    np.testing.assert_allclose(now["assigned"], then["assigned"], atol=1e-4)
    for table in examples.CLASS_TABLES:
        expected = pd.DataFrame(**then[table])
        pd.testing.assert_frame_equal(pd.DataFrame(**now[table])[expected.columns], expected)


def test_pickled_models_before_and_after_storing_them_again(tmp_path):
    models = unpickled("models")
    assert models.keys() == ANSWERS["models"].keys()
    for name, model in models.items():
        assert_model_answers(model, name)
        assert_model_answers(pickle.loads(pickle.dumps(model)), name)
        if (FILES / "models" / f"{name}.npz").exists():
            model.save(tmp_path / name)
            assert_model_answers(rd.load_model(tmp_path / name), name)


@pytest.mark.parametrize("path", sorted(FILES.glob("models/*.npz")), ids=lambda path: path.stem)
def test_model_files_before_and_after_saving(path, tmp_path):
    model = rd.load_model(path)
    model.save(tmp_path / "again.npz")
    for loaded in (model, rd.load_model(tmp_path / "again.npz")):
        assert_model_answers(loaded, path.stem)
        if not path.stem.endswith("-calibrated"):
            data = "log" if path.stem.endswith("-log") else "ratings"
            assert loaded.ratings_.digest() == ANSWERS["digests"][data]


@pytest.mark.parametrize("name", ANSWERS["classes"])
def test_classes_before_and_after_saving(name, tmp_path):
    for classes in (unpickled("classes")[name], rd.load_classes(FILES / "classes" / f"{name}.npz")):
        assert_class_answers(classes, name)
        classes.save(tmp_path / "again.npz")
        assert_class_answers(rd.load_classes(tmp_path / "again.npz"), name)


def test_pickled_data():
    today = {"ratings": examples.dated_ratings(), "log": examples.small_log()}
    for name, data in unpickled("data").items():
        assert data.digest() == today[name].digest() == ANSWERS["digests"][name]
        pd.testing.assert_frame_equal(data.to_frame(events=True), today[name].to_frame(events=True))


def test_pickled_algorithms_imputer_and_distribution():
    for name, algorithm in unpickled("algorithms").items():
        answers = examples.algorithm_answers(algorithm)
        np.testing.assert_allclose(answers, ANSWERS["algorithms"][name], rtol=1e-4)
    assert examples.imputer_answers(unpickled("imputer")) == ANSWERS["imputer"]
    np.testing.assert_allclose(examples.distribution_answers(unpickled("joint")), ANSWERS["joint"])


def test_a_classes_folder_is_drawn_again_in_its_place(run, tmp_path):
    folder = shutil.copytree(FILES / "classes-folder", tmp_path / "folder")
    run("classes", folder)
    assert_class_answers(rd.load_classes(folder / "classes.npz"), "answers")
    for path in (FILES / "classes-folder").glob("*.csv"):
        then = pd.read_csv(path)
        pd.testing.assert_frame_equal(pd.read_csv(folder / path.name)[then.columns], then)


@pytest.mark.filterwarnings("ignore:.*(repeat a training|other library versions)")
def test_an_output_folder_opens_and_resumes(tmp_path):
    folder = shutil.copytree(FILES / "output-folder", tmp_path / "folder")
    before = rd.load_results(folder)
    after = examples.run_benchmark(folder)
    scores = [table.query("metric == 'ndcg@10'")["value"].item() for table in (before, after)]
    assert scores[0] == pytest.approx(scores[1])
