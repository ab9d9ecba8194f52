"""OrdinalMF's cold start, features and times."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import recsys_dpmcpm as rd
from recsys_dpmcpm.io.datasets import load_coat
from recsys_dpmcpm.models.ordinal_mf import times as timing
from recsys_dpmcpm.models.ordinal_mf.features import build_design
from recsys_dpmcpm.models.registry import make_model
from tests.planted import pairs

QUICK = {"burn_in": 30, "n_draws": 24, "thin": 1, "random_state": 0}

pytestmark = pytest.mark.filterwarnings("ignore:.* have an unknown ")


def stars(scores, is_rated):
    return rd.Ratings.from_matrix(np.where(is_rated, np.clip(np.round(scores), 1, 5), np.nan))


def test_a_cold_start_item_is_typical_and_not_the_rarest():
    rng, popularity = np.random.default_rng(0), np.geomspace(0.02, 0.9, 60)
    ratings = stars(
        rng.normal(4.3 + 0.7 * np.log(popularity), 0.6, (300, 60)),
        rng.random((300, 60)) < popularity,
    )
    typical, rare = (
        rd.OrdinalMF(newcomers=newcomers, **QUICK).fit(ratings).predict(0, "new")[0]
        for newcomers in ("typical", "rare")
    )
    assert abs(typical - ratings.values.mean()) < 0.3 and rare < typical - 1


def test_a_short_history_does_not_make_a_rare_user():
    rng, activity = np.random.default_rng(0), np.geomspace(0.02, 0.9, 300)[:, None]
    ratings = stars(
        rng.normal(4.3 + 0.7 * np.log(activity), 0.9, (300, 60)), rng.random((300, 60)) < activity
    )
    typical, rare = (
        rd.OrdinalMF(newcomers=newcomers, **QUICK)
        .fit(ratings)
        .recommend({0: 4}, 59)["expected_rating"]
        .mean()
        for newcomers in ("typical", "rare")
    )
    assert typical > 3.1 > rare


@pytest.fixture(scope="module")
def described():
    """Users of two kinds, whose tastes follow the films' genres. Some of each have no ratings."""
    rng = np.random.default_rng(0)
    is_old, is_drama = np.arange(210) % 2 == 0, np.arange(66) % 2 == 0
    scores = 3 + np.where(is_old[:, None] == is_drama, 1, -1) + rng.normal(0, 0.5, (210, 66))
    users = pd.DataFrame({"age": np.where(is_old, 60.0, 20) + rng.normal(0, 5, 210), "town": "Ayr"})
    users.loc[[3, 5], "age"] = np.nan
    items = pd.DataFrame(
        {"genres": np.where(is_drama, "drama|long", "action"), "tags": [["a"], None] * 33}
    )
    return stars(scores[:200, :60], rng.random((200, 60)) < 0.4).with_features(users, items)


@pytest.mark.filterwarnings("error:.* have an unknown ")
def test_features_place_ids_that_have_no_ratings(described, tmp_path):
    train = rd.mask(described, 0.1, random_state=0)[0]
    rd.OrdinalMF(use_features=True, **QUICK).fit(train).save(tmp_path / "model")
    model, baseline = rd.load_model(tmp_path / "model"), rd.OrdinalMF(**QUICK).fit(train)
    queries = [0, 0, 200, 201, 200, 201], [60, 61, 0, 0, 61, 61]
    np.testing.assert_allclose(model.predict(*queries), [4, 2, 4, 2, 2, 4], atol=0.6)
    assert np.ptp(baseline.predict(*queries)) < 0.8
    assert {60, 62, 64} & set(model.recommend(0, 20)["item"])
    for name in ("user_features", "item_features"):
        pd.testing.assert_frame_equal(
            getattr(model.ratings_, name), getattr(described, name), check_names=False
        )
    assert model.ratings_.item_features.loc[0, "genres"] == ("drama", "long")
    assert rd.dense_subset(described, 0.25, 0.3).item_features.index.tolist() == list(range(60))


def test_a_cold_entitys_pattern_follows_its_features():
    pattern = np.column_stack([np.ones(41), np.where(np.arange(41) % 2, 1.0, -1.0)])
    counts, features = np.where(np.arange(41) < 38, 5, 0), pd.DataFrame({"kind": ["a", "b"] * 20})
    np.testing.assert_allclose(
        build_design(pattern, counts, features, True).values[38:, 1], [-1, 1, 0], atol=0.15
    )


@pytest.fixture(scope="module")
def moody():
    """Each user rates in four sittings, each with its own mood."""
    rng = np.random.default_rng(0)
    sittings = rng.integers(4, size=(150, 40))
    moods = np.take_along_axis(rng.normal(0, 0.8, (150, 4)), sittings, 1)
    ratings = stars(rng.normal(3 + moods, 0.5), True)
    times = 10**9 + sittings.ravel() * 10**7 + rng.integers(200, size=6000)
    return rd.mask(replace(ratings, timestamps=times), 0.2, random_state=0)


def test_times_tell_a_sittings_mood_and_without_one_nothing_changes(moody, tmp_path):
    train, test = moody
    rd.OrdinalMF(use_time=True, **QUICK).fit(train).save(tmp_path / "model")
    model, baseline = rd.load_model(tmp_path / "model"), rd.OrdinalMF(**QUICK).fit(train)
    timed, untimed = rd.evaluate(model, test), rd.evaluate(baseline, test)
    assert timed["rmse"] < 0.8 * untimed["rmse"] and timed["log_loss"] < untimed["log_loss"] - 0.2
    for times in (None, np.full(len(test), np.nan), 2 * 10**9):
        np.testing.assert_array_equal(
            model.predict_proba(*pairs(test), times=times), baseline.predict_proba(*pairs(test))
        )
    dates = pd.to_datetime(test.timestamps, unit="s")
    expected = model.predict(*pairs(test), times=test.timestamps)
    np.testing.assert_array_equal(model.predict(*pairs(test), times=dates), expected)
    finer = rd.OrdinalMF(use_time=True, **QUICK).fit(
        replace(train, timestamps=train.timestamps * 1000)
    )
    np.testing.assert_allclose(
        finer.predict(*pairs(test), times=test.timestamps * 1000), expected, atol=0.05
    )


def test_moods_are_shrunk_means_of_the_users_errors_in_a_window(moody):
    train, rng = moody[0], np.random.default_rng(0)
    errors = np.array([rng.normal(size=len(train)), rng.random(len(train))])
    when = train.timestamps[0] + 0.25
    features = timing.ResidualTimeline.from_residuals(train, errors).window_residuals(
        np.array([0]), np.array([when])
    )[0]
    near = (train.user_codes == 0) & (np.abs(train.timestamps - when) < 300)
    assert features[8] == pytest.approx(
        errors[0, near].sum() / (errors[1, near].sum() + 3 * errors[1].mean())
    )


def test_the_weights_of_the_moods_are_the_most_probable():
    rng, levels = np.random.default_rng(0), np.array([-1.0, 0, 1])
    moods, proba = rng.normal(size=(60, 2)), rng.dirichlet([3] * 3, 60)
    codes = np.digitize(moods[:, 0] + rng.normal(size=60), [-0.5, 0.5])

    def loss(weights):
        logs = special.log_softmax(np.log(proba) + np.outer(moods @ weights, levels), axis=1)
        return 5 * weights @ weights - logs[range(60), codes].sum()

    np.testing.assert_allclose(
        timing.fit_tilt_weights(moods, proba, levels, codes),
        optimize.minimize(loss, [0, 0]).x,
        atol=1e-4,
    )


def test_the_benchmark_passes_times_to_models_that_take_them(moody):
    class Clock:
        def fit(self, ratings):
            pass

        def predict(self, users, items, times):
            return np.full(len(users), 3.0 if times.min() >= 10**9 else np.nan)

    params = dict.fromkeys(["ordinal-mf", "ordinal-mf-full"], QUICK)
    results = rd.benchmark(
        moody[0], [*params, Clock], test=moody[1], params=params, top_n=0, n_jobs=1
    )
    errors = results[results["metric"] == "rmse"].set_index("model")["value"]
    assert errors["ordinal-mf-full"] < 0.8 * errors["ordinal-mf"] and "Clock" in errors


def test_mistakes(moody, planted):
    train = moody[0]
    undated = replace(
        train, timestamps=np.where(np.arange(len(train)) < 3, np.nan, train.timestamps)
    )
    for cause, work in {
        "matches no item": lambda: planted.with_features(items=pd.DataFrame({"a": [1]}, ["zz"])),
        "two rows for the user '100'": lambda: planted.with_features(
            pd.DataFrame({"a": [1, 2]}, [100, "100"])
        ),
        "needs features": lambda: rd.OrdinalMF(use_features=True).fit(planted),
        "use_time needs a time on every rating": lambda: rd.OrdinalMF(use_time=True).fit(planted),
        "3 of the 4,800": lambda: rd.OrdinalMF(use_time=True).fit(undated),
        "takes no times": lambda: rd.ItemMode().fit(train).predict(0, 0, times=5),
        "1 pairs but 2 times": lambda: (
            make_model("ordinal-mf-full", QUICK).fit(train).predict(0, 0, times=[1, 2])
        ),
    }.items():
        with pytest.raises(rd.InputError, match=cause):
            work()


def test_the_loaders_bring_their_features(real_data):
    real_data("coat"), real_data("ml-100k")
    ratings, coat = rd.load_dataset("ml-100k"), load_coat()[0]
    assert ratings.item_features.loc[1].tolist() == [("Animation", "Children's", "Comedy"), 1995]
    assert ratings.user_features.loc[1].tolist() == [24, "M", "technician"]
    assert list(coat.item_features) == ["gender", "jackettype", "color", "onfrontpage"]
    assert coat.user_features["gender"].isin(["men", "women"]).all()
