import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import recsys_dpmcpm as rd
from recsys_dpmcpm.classes.clustering_result import is_significant
from recsys_dpmcpm.classes.fitting import taste
from recsys_dpmcpm.classes.residuals import class_sums, fit_biases, taste_explained
from recsys_dpmcpm.partitions import are_separated, max_jaccard
from tests.planted import planted_tastes


def test_planted_classes_are_found_under_strong_generosity(tastes):
    classes, ratings, truth, _ = tastes
    assert classes.n_classes == 3 and adjusted_rand_score(truth, classes.labels) > 0.9
    assert classes.labels.index.equals(ratings.users) and "distinct" in " ".join(classes.notes)
    np.testing.assert_allclose(classes.memberships.sum(axis=1), 1)
    assert classes.labels.tolist() == classes.memberships.idxmax(axis=1).tolist()
    summary = classes.summary()
    assert summary.index.tolist() == [1, 2, 3] and summary["size"].is_monotonic_decreasing
    assert summary["sure"].min() > 0.9 and summary["stability"].min() > 0.85
    assert summary["age (median)"].tolist() == [20, 30, 40]


def test_profiles_cover_and_name_the_planted_likes(tastes):
    classes, ratings, truth, effects = tastes
    frame = ratings.to_frame()
    groups = frame.groupby([frame["user"].map(classes.labels), "item"])["rating"]
    profiles = classes.profiles.set_index(["class", "item"]).loc[groups.size().index]
    np.testing.assert_allclose(profiles["mean_rating"], groups.mean())
    complete = planted_tastes([5, 3, 2], density=1)[0]  # the same users, with all their ratings
    exact = class_sums(complete, truth, fit_biases(complete).residuals(complete)) / class_sums(
        complete, truth
    )
    errors = (classes.profiles["difference"] - exact.ravel()) / (
        classes.profiles["high"] - classes.profiles["low"]
    )
    assert 0.7 < (2 * 1.96 * errors).std() < 1.15
    for number, rows in classes.profiles.groupby("class"):
        assert (effects[number - 1, rows["strength"].to_numpy().argsort()[-3:]] > 0).all()


def test_users_with_a_rating_or_two_are_placed_without_being_fitted(tastes, monkeypatch):
    _, ratings, truth, effects = tastes
    keen = np.flatnonzero((effects[2] > 0) & (effects[:2] < 0).all(axis=0))[:2]
    light = pd.DataFrame([(1, f"m{item}", 5) for item in keen], columns=["user", "item", "rating"])
    sizes, fit = [], taste._fit
    monkeypatch.setattr(
        taste, "_fit", lambda r, *a, **k: sizes.append(r.n_users) or fit(r, *a, **k)
    )
    classes = rd.find_classes(rd.Ratings.from_frame(pd.concat([light, ratings.to_frame()])))
    assert set(sizes) == {300} and adjusted_rand_score(truth, classes.labels[1:]) > 0.9
    assert classes.memberships.loc[1, 3] > 0.5


def test_a_new_user_is_assigned_as_a_member_is(tastes):
    classes, ratings, *_ = tastes
    classes, rows = pickle.loads(pickle.dumps(classes)), ratings.to_matrix()
    for user in ratings.users[:6]:
        assert classes.assign(rows.loc[user]).idxmax() == classes.labels[user]
    np.testing.assert_allclose(classes.assign({}), classes.summary()["share"])
    pd.testing.assert_series_equal(classes.assign({"movie 30": 5}), classes.assign({"m30": 5}))
    with pytest.raises(rd.InputError, match="off the scale of 1 to 5"):
        classes.assign({"m1": 9})
    with pytest.warns(rd.DataWarning, match="left out: 'zz'"):
        classes.assign({"zz": 3})


@pytest.fixture(scope="module")
def no_tastes():
    return planted_tastes([1], n_users=200, n_items=30, density=0.6)[0]


def test_generosity_and_quality_alone_give_one_class(no_tastes):
    classes = rd.find_classes(no_tastes)
    assert classes.n_classes == 1 and "No classes were found" in classes.notes[0]
    assert classes.summary()["likes"].tolist() == [""]
    assert rd.plot_classes(classes).axes[0].images[0].get_array().shape[0] == 30


@pytest.mark.filterwarnings("ignore::recsys_dpmcpm.errors.ConvergenceWarning")
def test_classes_forced_on_noise_are_called_unconfirmed(no_tastes):
    classes = rd.find_classes(no_tastes, 4)
    assert classes.labels.nunique() == 4 and classes.explained < 0.003
    assert "does not confirm" in " ".join(classes.notes)
    assert set(classes.summary()[["likes", "dislikes"]].stack()) == {""}
    assert classes.profiles["difference"].abs().max() < 0.1


def test_gains_must_be_three_standard_errors_clear():
    noise = np.tile([-1.0, 1.0], 50)
    assert is_significant(noise + 0.31) and not is_significant(noise + 0.29)


def test_a_continuous_scale_a_silent_user_and_any_threads():
    rng = np.random.default_rng(0)
    sides = np.arange(40) % 2
    matrix = (
        rng.normal(size=(40, 8)) + np.outer(2 * sides - 1, [2, -2] * 4) + rng.normal(size=(40, 1))
    )
    frame = pd.DataFrame(np.vstack([matrix, np.full(8, np.nan)])).add_prefix("joke ")
    frame = frame.assign(user=[f"u{n}" for n in range(41)], note="x")
    one, two = (rd.find_classes(frame, leave_out="note", n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.memberships, two.memberships, check_exact=True)
    assert adjusted_rand_score(sides, one.labels[:40]) == 1
    assert one.memberships.loc["u40"].tolist() == [0.5, 0.5]
    assert one.assign({"joke 0": 2.31, "joke 1": -2.7}).idxmax() == one.labels["u1"]


def test_held_out_ratings_reach_no_fold(monkeypatch, no_tastes):
    fitted, fit = [], taste._fit
    quick = {"burn_in": 2, "n_draws": 2, "thin": 1}
    monkeypatch.setattr(taste, "_fit", lambda r, *a, **_: fitted.append(r) or fit(r, *a, **quick))
    scored, held_out = [], taste.HeldOutScorer
    monkeypatch.setattr(
        taste, "HeldOutScorer", lambda *parts: scored.append(parts) or held_out(*parts)
    )
    taste.fit_by_taste(no_tastes, 1, 0, 1)
    assert len(scored) == 5
    for seen, (_, test) in zip(fitted, scored, strict=False):
        assert seen.to_frame().merge(test.to_frame(), on=["user", "item"]).empty


def test_the_measure_gives_nothing_for_generosity_or_chance(tastes):
    _, ratings, truth, _ = tastes
    train, test = rd.mask(ratings, 0.2, random_state=0)
    generosity = pd.qcut(fit_biases(train).users, 3, labels=False)
    shuffled = np.random.default_rng(0).permutation(truth)
    assert taste_explained(train, test, truth) > 0.3
    assert max(taste_explained(train, test, labels) for labels in (generosity, shuffled)) < 0.01


def test_a_cut_through_a_continuum_is_not_taken_for_a_valley():
    rng = np.random.default_rng(0)
    for points in (rng.normal(size=(600, 2)), rng.uniform(-1, 1, (600, 2))):
        labels = (points[:, 0] > 0).astype(int)
        assert not are_separated(points, labels)
        assert are_separated(points + 5 * labels[:, None], labels)
    assert max_jaccard(np.array([0, 0, 1, 1]), np.array([1, 1, 1, 0])).tolist() == [2 / 3, 1 / 2]


def test_mistakes(tastes):
    ratings = tastes[1]
    few, constant = (rd.Ratings.from_matrix(m) for m in (np.eye(4), np.tile([1, 5], (30, 1))))
    twice = pd.DataFrame({"age": [1, 2]}, [100, 100])
    for cause, arguments in {
        "Too few users.* there are 4": {"data": few},
        "301 classes are more than the 300 users": {"n_classes": 301},
        "limit of 50": {"n_classes": 51},
        "whole number": {"n_classes": 0},
        "constant": {"data": constant},
        "two items": {"data": ratings.take(ratings.item_codes == 0)},
        "matches no user": {"users": pd.DataFrame({"age": [3]}, ["zed"])},
        "two rows for the user 100": {"users": twice},
        "Did you mean 'taste'": {"by": "tastes"},
        "by=.answers": {"data": pd.DataFrame({"a": ["yes", "no"] * 9, "b": "no"})},
        "Expected Ratings or a DataFrame": {"data": "file.csv"},
        "row for each user": {"data": replace(ratings), "leave_out": ["m1"]},
    }.items():
        with pytest.raises(rd.InputError, match=cause):
            rd.find_classes(**{"data": ratings} | arguments)


def test_movierates_tastes_are_a_continuum_that_held_out_ratings_confirm(movierate):
    train, test = rd.mask(rd.round_up(movierate), 0.2, random_state=0)
    classes = rd.find_classes(train, 4)
    labels = classes.labels.to_numpy() - 1
    assert taste_explained(train, test, labels) > 0.02
    held_out = class_sums(test, labels, fit_biases(train).residuals(test)) / class_sums(
        test, labels
    )
    reported = classes.profiles["difference"].to_numpy()
    named = np.abs(reported).argsort()[-32:]
    assert (
        0.85
        < (held_out.ravel() * np.sign(reported))[named].mean() / np.abs(reported[named]).mean()
        < 1.2
    )
    assert "weak segments of a continuum" in " ".join(classes.notes)
