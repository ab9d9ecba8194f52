"""A log keeps the kinds of event that it was read with, and weighs newer rows by them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from tests.planted import shop_events

KINDS = {"buy": 5, "view": 1}
EVENTS = shop_events().drop(columns="count")
EVENTS["what"] = np.resize(["view", "buy", "view", "remove", "view"], len(EVENTS))
LATER = EVENTS["timestamp"].max() + 86_400
NEWER = pd.DataFrame({"user": 77, "item": [100, 101, 102], "timestamp": LATER})
NEWER["what"] = ["buy", "remove", "view"]

pytestmark = pytest.mark.filterwarnings("ignore:.*(repeated event|of other kinds|is too small)")


@pytest.fixture(scope="module")
def log():
    return rd.Ratings.from_frame(EVENTS, kinds=KINDS)


def counts(log, user=77):
    return log.to_frame().query("user == @user").set_index("item")["rating"].to_dict()


def test_appending_gives_what_reading_both_would(log):
    both = rd.Ratings.from_frame(pd.concat([EVENTS, NEWER]), kinds=KINDS)
    assert log.append(NEWER).digest() == both.digest()
    assert counts(both) == {100: 5, 102: 1}


def test_the_kinds_survive_everything_that_keeps_a_log(log, tmp_path):
    rd.Popular().fit(log).save(tmp_path / "model.npz")
    copies = [
        rd.load_model(tmp_path / "model.npz").ratings_,
        pickle.loads(pickle.dumps(log)),
        rd.k_core(log, 2),
        rd.mask(log, 0.2, random_state=0)[0],
        next(iter(rd.split(log, split="time")))[0],
        log.with_features(users=pd.DataFrame({"age": [30, 40]}, [0, 500])),
        log.append(NEWER.assign(user=78)),
    ]
    assert [counts(copy.append(NEWER)) for copy in copies] == [{100: 5, 102: 1}] * len(copies)
    with pytest.warns(rd.DataWarning, match="repeats are gone"):
        assert counts(rd.as_implicit(log).append(NEWER)) == {100: 1, 102: 1}


def test_a_history_is_weighed_alike_in_python_and_by_the_command(log, run):
    model = rd.EASE(input="ratings").fit(log)
    expected = model.recommend({100: 5, 102: 1})
    pd.testing.assert_frame_equal(model.recommend(77, history=NEWER), expected)
    model.save("model.npz")
    NEWER.to_csv("newer.csv", index=False)
    run("recommend", "model.npz", "--user", 77, "--history", "newer.csv", "--out", "list.csv")
    np.testing.assert_allclose(pd.read_csv("list.csv")["score"], expected["score"], atol=1e-6)


def test_the_column_is_found_under_another_name_and_may_lack_kinds(log):
    assert counts(log.append(NEWER.rename(columns={"what": "action"})[:2])) == {100: 5}
    with pytest.warns(rd.DataWarning, match="None of the 1 newer row.*one of the kinds"):
        assert log.append(NEWER[1:2]) is log


def test_numbered_kinds_are_found_by_their_columns_name():
    numbers = {"buy": 4, "view": 1, "remove": 2}
    older, newer = (rows.assign(what=rows["what"].map(numbers), shop=1) for rows in (EVENTS, NEWER))
    log = rd.Ratings.from_frame(older, kind="what", kinds={4: 5, 1: 1})
    assert counts(log.append(newer)) == {100: 5, 102: 1}


def test_rows_without_kinds_are_taken_as_they_are_with_a_warning(log):
    without_kinds = NEWER.drop(columns="what")
    with pytest.warns(rd.DataWarning, match="no column for the kind"):
        assert counts(log.append(without_kinds)) == {100: 1, 101: 1, 102: 1}
    with pytest.warns(rd.DataWarning, match="was read with kinds=.* but newer was not"):
        log.append(rd.Ratings.from_frame(without_kinds))
    weighted = log.to_frame(events=True).query("user == 3").assign(user=77)
    assert counts(log.append(weighted)) == counts(log, 3)
