"""The posterior of the class models, and sampling until the chains agree."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from sklearn.metrics import adjusted_rand_score

import recsys_dpmcpm as rd
from recsys_dpmcpm.plots.displayed_classes import classes_from_model
from tests.planted import matched, planted_classes, planted_tastes

PLANTED = {
    "dpmcpm": planted_classes(sizes=(140, 100, 60))[:2],
    "dpmpm": planted_classes(sizes=(140, 100, 60))[:2],
    "ordinal-dpm": planted_tastes([5, 3, 2], density=0.4)[:2],
}


@pytest.fixture(scope="module", params=PLANTED)
def fitted(request):
    """A model of the first 240 users, the other 60, and everyone's planted class."""
    ratings, truth = PLANTED[request.param]
    matrix = ratings.to_matrix()
    train = rd.Ratings.from_matrix(matrix[:240], titles=ratings.titles)
    model = rd.make_model(request.param, random_state=0).fit(train)
    return model, rd.Ratings.from_matrix(matrix[240:]), truth


def test_the_consensus_is_the_planted_partition_largest_first(fitted):
    model, _, truth = fitted
    post = model.posterior()
    assert adjusted_rand_score(truth[:240], post.labels) > 0.95
    assert post.labels.value_counts().index.tolist() == list(post.memberships) == [1, 2, 3]
    assert post.memberships.idxmax(axis=1).tolist() == post.labels.tolist()
    np.testing.assert_allclose(post.memberships.sum(axis=1), 1)
    assert post.count_classes().idxmax() == 3 and "3 consensus" in repr(post)


def test_the_number_of_classes_and_the_coclustering_are_those_of_the_draws(fitted):
    post = fitted[0].posterior()
    draws = post.draws.reshape(-1, 240)
    counts = pd.Series([len(set(labels)) for labels in draws]).value_counts(normalize=True)
    assert post.n_classes.to_dict() == counts.to_dict()
    assert post.coclustering([107, "103"]).loc[107, 103] == np.mean(draws[:, 7] == draws[:, 3])
    with pytest.raises(rd.InputError, match=r"does not know the user.*nobody"):
        post.coclustering([107, "nobody"])


def test_new_users_get_their_planted_class_in_any_form(fitted):
    model, new, truth = fitted
    post = model.posterior()
    proba = post.assign(new)
    assert (matched(post, truth[:240])[proba.idxmax(axis=1) - 1] == truth[240:]).mean() > 0.93
    rows = new.to_frame().query("user == 345")
    by_title = {model.ratings_.titles[item]: value for _, item, value in rows.to_numpy()}
    for form in (rows, by_title):
        np.testing.assert_allclose(post.assign(form), proba.loc[[345]], atol=1e-5)


def test_a_loaded_model_has_the_same_posterior(fitted, tmp_path):
    model, new, _ = fitted
    model.save(tmp_path / "model")
    for loaded in (rd.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        post, expected = loaded.posterior(), model.posterior()
        pd.testing.assert_frame_equal(post.memberships, expected.memberships)
        pd.testing.assert_frame_equal(post.profiles, expected.profiles)
        pd.testing.assert_frame_equal(post.assign(new), expected.assign(new))


def test_every_picture_and_table_has_the_same_numbers(fitted, tmp_path):
    model, new, _ = fitted
    labels = model.posterior().labels
    assert classes_from_model(model).user_table()["class"].tolist() == labels.tolist()
    assert rd.plot_heatmap(model).axes and rd.plot_profiles(model).axes
    classes = rd.find_classes(model.ratings_, model=model)
    rd.write_classes(classes, tmp_path)
    assert pd.read_csv(tmp_path / "users.csv").set_index("user")["class"].to_dict() == dict(labels)
    loaded = rd.load_classes(tmp_path / "classes.npz")
    assert type(model).__name__ in loaded.notes[0]
    agreeing = loaded.assign(new).idxmax(axis=1) == model.posterior().assign(new).idxmax(axis=1)
    assert agreeing.mean() > 0.93
    with pytest.raises(rd.InputError, match="fitted to other users"):
        rd.find_classes(new, model=model)
    with pytest.raises(rd.InputError, match="none of n_classes"):
        rd.find_classes(model.ratings_, 3, model=model)


def test_classes_of_recoded_ratings_assign_users_by_their_own_ratings():
    ratings = PLANTED["dpmcpm"][0]
    model = rd.DPMCPM(random_state=0).fit(rd.binarize(ratings, cutoff=4))
    assigned = rd.find_classes(ratings, model=model).assign(ratings).idxmax(axis=1)
    assert (assigned == model.posterior().labels).mean() > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_data_without_classes_gives_one(seed):
    dense = planted_classes(sizes=(300,), seed=seed)[0]
    sparse = planted_tastes([1], 1000, 200, density=0.12, seed=seed)[0]
    for model, ratings in ((rd.DPMCPM, dense), (rd.OrdinalDPM, sparse)):
        assert model(random_state=seed).fit(ratings).posterior().labels.max() == 1


def coverage(post, truth, proba):
    """The share of the intervals that hold `proba`, which is (planted class, item, level)."""
    expected = proba[matched(post, truth)].ravel()
    return np.mean((post.profiles["low"] <= expected) & (expected <= post.profiles["high"]))


def test_dpmcpms_intervals_cover():
    shares = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        proba, truth = rng.dirichlet([1.5] * 4, (3, 14)), rng.choice(3, 500, p=[0.5, 0.3, 0.2])
        matrix = (rng.random((500, 14, 1)) > proba.cumsum(axis=2)[truth]).sum(axis=2)
        ratings = rd.mask(rd.Ratings.from_matrix(matrix), 0.25, random_state=seed)[0]
        post = rd.DPMCPM(burn_in="auto", random_state=seed).fit(ratings).posterior()
        shares.append(coverage(post, truth, proba))
    assert 0.92 < np.mean(shares) < 0.985


def test_ordinal_dpms_intervals_cover():
    shares = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        truth, biases = rng.choice(3, 600, p=[0.5, 0.3, 0.2]), rng.normal(0, 0.7, (600, 1))
        means = biases + rng.normal(0, 0.4, 40) + rng.normal(0, 0.9, (3, 40))[truth]
        cdf = ndtr(np.array([-np.inf, -1.6, -0.5, 0.5, 1.6, np.inf]) - means[:, :, None])
        matrix = (rng.random((600, 40, 1)) > cdf[:, :, 1:]).sum(axis=2)
        ratings = rd.mask(rd.Ratings.from_matrix(matrix), 0.5, random_state=seed)[0]
        post = rd.OrdinalDPM(random_state=seed).fit(ratings).posterior()
        proba = np.array([np.diff(cdf)[truth == label].mean(axis=0) for label in range(3)])
        shares.append(coverage(post, truth, proba))
    assert 0.9 < np.mean(shares) < 0.995


def test_it_needs_no_table_of_users_by_users():
    ratings = planted_classes(sizes=(12_000, 8_000), n_items=8)[0]
    model = rd.DPMCPM(burn_in=20, n_draws=4, random_state=0).fit(ratings)
    tracemalloc.start()
    model.posterior()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 / 2


@pytest.mark.parametrize("name", ["dpmcpm", "ordinal-dpm"])
def test_auto_goes_on_until_the_chains_agree_or_warns_at_the_cap(name, capsys):
    ratings = PLANTED[name][0]
    model = rd.make_model(name, burn_in="auto", max_sweeps=20_000, random_state=0).fit(ratings)
    assert rd.diagnose(model)["r_hat"].max() <= 1.05 and not capsys.readouterr().err
    noise = planted_tastes([1] * 30, effect=0.3, density=0.9)[0]
    short = rd.make_model(name, burn_in="auto", max_sweeps=900, progress=True, random_state=0)
    with pytest.warns(rd.ConvergenceWarning, match="still disagree.*max_sweeps=3600"):
        short.fit(noise)
    assert 450 < short.trace_["k"].shape[1] <= 900 and "sweep" in capsys.readouterr().err
    with pytest.raises(rd.InputError, match='max_sweeps limits burn_in="auto"'):
        rd.make_model(name, max_sweeps=900).fit(ratings)


def test_following_the_warning_converges_on_movierate(movierate):
    train = rd.mask(rd.binarize(movierate), 0.4, random_state=0)[0]
    quick = rd.DPMCPM(random_state=1).fit(train)
    with pytest.warns(rd.ConvergenceWarning, match='burn_in="auto"'):
        rd.diagnose(quick)
    model = rd.DPMCPM(burn_in="auto", random_state=0).fit(train)
    assert rd.diagnose(model)["r_hat"].max() <= 1.05
    assert adjusted_rand_score(model.posterior().labels, quick.posterior().labels) > 0.8


def test_the_commands_write_each_users_class(run):
    ratings = PLANTED["dpmcpm"][0]
    rd.write_ratings(ratings, "ratings.csv")
    assert (
        "sweep"
        in run(
            "fit", "ratings.csv", "--model", "dpmcpm", "--param", "burn_in=auto", "--out", "m.npz"
        ).err
    )
    expected = dict(rd.load_model("m.npz").posterior().labels)
    run("heatmap", "ratings.csv", "--fraction", 0, "--out", "map.png")
    run("classes", "ratings.csv", "--model", "m.npz", "--out", "by-file")
    run("classes", "ratings.csv", "--model", "dpmcpm", "--out", "by-name")
    for path in ("map-users.csv", "by-file/users.csv", "by-name/users.csv"):
        assert pd.read_csv(path).set_index("user")["class"].to_dict() == expected
    assert "must be a DPMCPM" in run("classes", "ratings.csv", "--model", "svd", code=1).err


def test_a_joint_distribution_takes_titles():
    joint = rd.JointDistribution(rd.DPMCPM(random_state=0).fit(PLANTED["dpmcpm"][0]))
    by_title = joint.conditional("Movie 1 (1999)", {"Movie 2": 5})
    np.testing.assert_array_equal(by_title, joint.conditional("m1", {"m2": 5}))
    with pytest.raises(rd.InputError, match="does not know the item 'Heat'"):
        joint.marginal("Heat")
    with pytest.raises(rd.InputError, match="named twice"):
        joint.conditional("m2", {"Movie 2": 5})
