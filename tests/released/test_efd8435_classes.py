"""The classes that release efd8435 stored still open whole, and say what they said then."""

import gzip
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd

FILES = Path(__file__).parent / "files" / "efd8435" / "classes"
SAID = json.loads((FILES / "said.json").read_text())
OPENERS = {
    "file": lambda by: rd.load_classes(FILES / f"{by}.npz"),
    "pickle": lambda by: pickle.loads(gzip.decompress((FILES / f"{by}.pickle.gz").read_bytes())),
}


def assert_says(classes, said):
    assert classes.labels.tolist() == said["labels"]
    assert classes.explained == pytest.approx(said["explained"])
    np.testing.assert_allclose(classes.assign(dict(said["new"])), said["assigned"], atol=1e-4)
    for name in ("memberships", "profiles", "evidence", "facts", "summary"):
        table = classes.summary() if name == "summary" else getattr(classes, name)
        for place, column in enumerate(said[name]["columns"]):
            now = [None if pd.isna(cell) else cell for cell in table[column]]
            then = [row[place] for row in said[name]["data"]]
            assert now == pytest.approx(then, abs=1e-5), (name, column)


@pytest.mark.parametrize("by", SAID)
@pytest.mark.parametrize("form", OPENERS)
def test_stored_classes_before_and_after_saving_again(form, by, tmp_path):
    classes = OPENERS[form](by)
    classes.save(tmp_path / "again.npz")
    for each in (classes, rd.load_classes(tmp_path / "again.npz")):
        assert each.by == by
        assert_says(each, SAID[by])
    assert rd.plot_classes(classes).axes[0].images


def test_a_folder_is_drawn_again_in_its_place(run, tmp_path):
    folder = shutil.copytree(FILES / "folder", tmp_path / "folder")
    run("classes", folder)
    assert_says(rd.load_classes(folder / "classes.npz"), SAID["answers"])
    for path in (FILES / "folder").glob("*.csv"):
        then = pd.read_csv(path)
        pd.testing.assert_frame_equal(pd.read_csv(folder / path.name)[then.columns], then)
