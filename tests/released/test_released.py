"""Programs and pickles made with a released version keep working."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from surprise import dump

from tests.released.surface import RECORD, surface

FILES = Path(__file__).parent / "files"
SAID = json.loads((FILES / "pickles.json").read_text())
# These only ever raised an InputError, and still do on an instance: see test_contract.py.
REFUSALS = {
    f"{kind}.{name}" for kind in ("EASE", "Popular") for name in ("predict", "predict_proba")
}

pytestmark = pytest.mark.filterwarnings("ignore:.* have an unknown ")


def breaks(released, today):
    found = [name for name in released if name not in today]
    for name in released.keys() & today.keys():
        before, now = released[name], today[name]
        found += [f"{name}: {part}" for part in before if now.get(part) != before[part]]
        found += [f"{name}: {part}" for part in now.keys() - before if "required" in now[part]]
    return found


def test_no_name_parameter_or_flag_has_vanished_or_changed():
    assert set(breaks(json.loads(RECORD.read_text()), surface())) <= REFUSALS


def test_a_break_would_be_noticed():
    released = {"gone": {}, "f": {"a": "position 0, required", "b": "keyword, default 1"}}
    today = {"f": {"a": "position 1, required", "c": "position 0, required"}}
    assert breaks(released, today) == ["gone", "f: a", "f: b", "f: c"]


def said(model):
    scores = [*model.recommend([0, 1, 2])["score"], *model.recommend({0: 3})["score"]]
    return [*scores, *(model.predict([0, 1, 99], [1, 99, 2]) if model.predicts_ratings else [])]


@pytest.mark.parametrize("name", ["DPMCPMAlgo", "OrdinalMFAlgo"])
def test_an_algorithm_dumped_by_surprise(name, tmp_path):
    algorithm = dump.load(str(FILES / f"{name}.pickle"))[1]
    found = [algorithm.predict(*pair).est for pair in ((0, 1), (1, 99), (99, 2))]
    np.testing.assert_allclose(found + said(algorithm.model), SAID[name], rtol=1e-4)
    algorithm.model.save(tmp_path / "model")
    assert algorithm.fit(algorithm.trainset).predict(0, 1).est > 1


def test_a_pickled_imputer():
    imputer, expected = pickle.loads((FILES / "imputer.pickle").read_bytes()), SAID["imputer"]
    table = pd.DataFrame(expected["table"]).replace(0, np.nan)
    np.testing.assert_array_equal(imputer.transform(table), expected["filled"])
    np.testing.assert_array_equal(imputer.draw(table, 1)[0], expected["drawn"])


def test_pickled_models():
    models = pickle.loads((FILES / "models.pickle").read_bytes())
    assert len(models) == 6
    for model in models:
        np.testing.assert_allclose(said(model), SAID[type(model).__name__], rtol=1e-4)
