from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import recsys_dpmcpm as rd
from recsys_dpmcpm.classes.fitting.choices import bits_gained
from tests.planted import matched, planted_choices


def test_a_log_is_grouped_by_choices_with_the_planted_ratios(choices):
    classes, _, truth, proba = choices
    assert (classes.by, classes.n_classes) == ("choices", 3) and "distinct" in " ".join(
        classes.notes
    )
    assert adjusted_rand_score(truth, classes.labels) > 0.9
    expected_counts = np.array(
        [proba[truth == label].sum(axis=0) for label in matched(classes, truth)]
    )
    exact = (
        expected_counts
        / expected_counts.sum(axis=1)[:, None]
        / (expected_counts.sum(axis=0) / expected_counts.sum())
    ).ravel()
    assert (
        0.9 < ((classes.profiles["low"] < exact) & (exact < classes.profiles["high"])).mean() < 0.99
    )
    for planted, named in zip(matched(classes, truth), classes.summary()["chooses"], strict=True):
        assert {int(item[5:]) % 3 for item in named.split("; ")} == {planted}


def test_visitors_with_one_event_are_placed_and_do_not_shape_the_classes(choices):
    classes, log, *_ = choices
    items = np.random.default_rng(0).choice(log.items, 30_000)
    visits = pd.DataFrame({"user": 1000 + np.arange(len(items)), "item": items})
    crowded = rd.find_classes(rd.Ratings.from_frame(pd.concat([log.to_frame(), visits])[[*visits]]))
    assert crowded.n_classes == 3 and crowded.summary()["size"].is_monotonic_decreasing
    assert adjusted_rand_score(classes.labels, crowded.labels[log.users]) == 1
    assert crowded.labels[1000] == crowded.assign({items[0]: 1}).idxmax()


def test_a_light_class_is_called_so_and_is_not_given_what_everyone_buys():
    rng, is_light = np.random.default_rng(0), np.arange(1500) < 600
    proba = np.where(is_light[:, None] == (np.arange(60) < 10), 0.4, 0.03)
    proba[:, 59] = np.where(is_light, 0.8, 0.96)  # milk
    bought, later = rng.random((2, *proba.shape)) < proba
    classes = rd.find_classes(rd.as_implicit(rd.Ratings.from_matrix(bought * 1, missing=0)), 2)
    milk = classes.profiles.query("item == 59").iloc[1]
    assert milk["ratio"] > 1.5 and milk["lift"] == pytest.approx(0.8 / 0.9, abs=0.05)
    assert "item 59" not in classes.summary()["chooses"][2]
    assert classes.summary()["activity"][2] < 0.5 and "Class 2 is made of light" in str(
        classes.notes
    )
    items = classes.drawn_order(60)[1].tolist()
    assert items.index(59) < min(map(items.index, range(10)))  # in the first class's block
    lifts = pd.DataFrame(later).groupby(classes.labels.to_numpy()).mean() / later.mean(axis=0)
    assert np.abs(classes.profiles["lift"] - lifts.to_numpy().ravel()).mean() < 0.06
    assert f"{2**classes.explained - 1:.0%} likelier to be right" in classes.notes[0]


def test_bits_by_hand():
    train = rd.as_implicit(
        rd.Ratings.from_matrix([[1, 1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0]], missing=0)
    )
    test = replace(train, user_codes=[1, 2, 0], item_codes=[1, 0, 3], level_codes=[0] * 3)
    expected = [np.log2(0.2 + 0.8 * (1 / 3) / (1 / 4)), np.log2(0.2), np.nan]
    np.testing.assert_allclose(bits_gained(train, test, np.array([0, 0, 1])), expected)


@pytest.mark.filterwarnings("ignore::recsys_dpmcpm.errors.ConvergenceWarning")
def test_popularity_alone_gives_one_class_and_names_nothing():
    log = planted_choices(pull=1.0, n_items=300)[0]
    assert rd.find_classes(log).n_classes == 1
    forced = rd.find_classes(log, 4)
    assert set(forced.summary()["chooses"]) == {""} and forced.profiles["ratio"].max() < 1.3


def test_ratings_without_tastes_point_to_choices(choices):
    log = choices[1]
    codes = np.random.default_rng(0).integers(5, size=len(log))
    stars = replace(log, levels=np.arange(1, 6), level_codes=codes, implicit=False)
    assert "(--by choices) finds 3 classes" in rd.find_classes(stars).notes[-1]
    assert rd.find_classes(stars, by="choices").labels.equals(choices[0].labels)
    with pytest.raises(rd.DataError, match="by='choices'"):
        rd.find_classes(log, by="taste")


def test_lastfm(real_data):
    plays = rd.read_ratings(real_data("lastfm-2k") / "user_artists.dat")
    train, test = rd.mask(plays, 0.2, random_state=1)
    classes = rd.find_classes(train)
    assert np.nanmean(bits_gained(train, test, classes.labels.to_numpy() - 1)) > 0.75
