"""Classes that an earlier algorithm fitted are not described as if today's had."""

import gzip
import pickle
from pathlib import Path

import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.classes.plotting.report import classes_report

RELEASED = Path(__file__).parents[1] / "released" / "files"
# Each statement, and the first release of which it is true.
STATEMENTS = {
    "relative entropy": 1,
    "maximum likelihood": 1,
    "lowest BIC": 2,
    "EM converged": 2,
    "starts at best": 2,
}


def load_survey_classes(release):
    if release == 0:
        content = gzip.decompress((RELEASED / "ddaff4a" / "classes.pickle.gz").read_bytes())
        return pickle.loads(content)["answers"]
    commit = "efd8435" if release == 1 else "48b91ae"
    return rd.load_classes(RELEASED / commit / "classes" / "answers.npz")


@pytest.mark.parametrize("release", range(3))
def test_the_report_stays_true_after_renaming_pickling_and_saving(release, tmp_path):
    classes = load_survey_classes(release)
    classes.save(tmp_path / "again.npz")
    copies = [rd.load_classes(tmp_path / "again.npz"), pickle.loads(pickle.dumps(classes))]
    for copy in (classes, classes.rename({1: "Keen"}), *copies):
        text = " ".join(classes_report(copy).as_text().split())
        for statement, first_release in STATEMENTS.items():
            assert (statement in text) == (release >= first_release), statement
        assert "each fifth of the data is held out" not in text
