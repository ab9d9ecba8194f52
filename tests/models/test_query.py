"""What every model promises of history, include_seen and exclude.

Rankers are tried on a log with repeats and tied times, and the others on dated ratings.
"""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.data import ids
from recsys_dpmcpm.models.registry import MODEL_NAMES, make_model
from tests.models.test_contract import UserMean, fit
from tests.planted import as_log, shop_events

EVENTS = shop_events()
STARS = EVENTS.drop_duplicates(["user", "item"]).rename(columns={"count": "rating"})
STARS["rating"] += 3 * ((STARS["user"] + STARS["item"]) % 2)
LATER = EVENTS["timestamp"].max() + 86_400
FILES = Path(__file__).parent / "files"
# Surprise's algorithms share one adapter.
NAMES = [name for name in MODEL_NAMES if not name.startswith(("knn", "normal", "co-", "svdpp"))]
FOLD_IN = {"dpmcpm", "dpmcpm-pattern", "dpmcpm-centred", "dpmpm", "ordinal-mf", "ordinal-mf-full"}
FOLD_IN |= {"ordinal-dpm"}
FOLD_IN |= {"blend", "ease", "rp3beta", "user-knn", "als", "bpr", "item-knn", "personal-top"}

pytestmark = pytest.mark.filterwarnings("ignore:.* is too small")


class Lister:
    def fit(self, ratings):
        self.items = ratings.items.tolist()

    def recommend(self, user, n):
        return self.items[:n]


@pytest.fixture(scope="module", params=[*NAMES, UserMean, Lister])
def spec(request):
    return request.param


@pytest.fixture(scope="module")
def model(spec):
    is_predictor = make_model(spec).predicts_ratings
    return fit(spec, rd.Ratings.from_frame(STARS) if is_predictor else as_log(EVENTS))


def new_history(model, users, items, value=5):
    name = "rating" if model.predicts_ratings else "count"
    return pd.DataFrame({"user": users, "item": items, name: value, "timestamp": LATER})


def seen(user):
    return set(EVENTS.query("user == @user")["item"])


def test_seen_items_return_only_if_asked(model):
    assert set(model.recommend(3, 100)["item"]) == set(EVENTS["item"]) - seen(3)
    assert set(model.recommend(3, 100, include_seen=True)["item"]) == set(EVENTS["item"])


def test_a_history_counts_for_its_own_users_and_changes_nothing_in_the_model(spec, model):
    before, stored = model.recommend([0, 1], 100), pickle.dumps(model.ratings_)
    history = new_history(model, [0, 0, 0, "new"], [101, 104, 107, 102])
    with warnings.catch_warnings(record=True, action="always") as caught:
        after = model.recommend([0, 1, "new"], 100, history=history)
    assert any("cannot use a history" in str(w.message) for w in caught) == (spec not in FOLD_IN)
    assert not any(w.category is rd.DataWarning for w in caught)
    lists = {user: rows.set_index("item")["score"] for user, rows in after.groupby("user")}
    assert set(lists[0].index) == set(EVENTS["item"]) - seen(0) - {101, 104, 107}
    assert set(lists["new"].index) == set(EVENTS["item"]) - {102}
    np.testing.assert_allclose(lists[1], before.query("user == 1")["score"], rtol=1e-4, atol=1e-6)
    if spec in FOLD_IN - {"personal-top"}:
        assert not np.allclose(
            lists[0], before.query("user == 0").set_index("item")["score"][lists[0].index]
        )
    pd.testing.assert_frame_equal(model.recommend([0, 1], 100), before)
    assert pickle.dumps(model.ratings_) == stored


def test_a_users_list_is_the_same_among_others_and_as_a_mapping(model):
    history = new_history(model, ["a", "b", "b", "c"], [100, 101, 104, 102])
    together = model.recommend(["a", "b", "c"], history=history, include_seen=True)
    for alone in (
        model.recommend("c", history=history, include_seen=True),
        model.recommend({102: 5}, include_seen=True),
    ):
        np.testing.assert_allclose(
            alone["score"], together.query("user == 'c'")["score"], rtol=1e-3, atol=1e-6
        )


def test_the_order_within_a_basket_means_nothing(model):
    history = new_history(model, 0, [101, 104, 107, 101])
    lists = [model.recommend(0, history=rows) for rows in (history, history[::-1])]
    pd.testing.assert_frame_equal(*lists)


def test_each_user_has_their_own_excluded_items(model, tmp_path):
    full_lists = model.recommend([0, 1, 2], 100)
    firsts = full_lists.groupby("user").head(2).query("user < 2")
    expected = full_lists.drop(firsts.index).groupby("user").head(3)["item"].tolist()
    by_user = firsts.groupby("user")["item"].agg(list)
    for exclude in (by_user.to_dict(), by_user, firsts):
        assert model.recommend([0, 1, 2], 3, exclude=exclude)["item"].tolist() == expected


def test_everyones_lists_take_the_same_options(model, tmp_path):
    options = {
        "history": new_history(model, [0, 77], 101),
        "include_seen": True,
        "exclude": {77: [101]},
    }
    model.write_lists(tmp_path / "a.csv", 30, **options)
    expected = model.recommend([*range(60), 77], 30, **options)
    assert len(expected) == 61 * 30 - 1
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "a.csv").iloc[:, :2], expected.iloc[:, :2])


def test_predictions_follow_a_history_or_say_that_they_cannot(spec, model):
    if not model.predicts_ratings:
        return
    pair = [0, 1], [121, 121]
    histories = [new_history(model, 0, range(100, 120), value) for value in (1, 5)]
    if spec not in FOLD_IN:
        with pytest.warns(UserWarning, match="cannot use a history"):
            assert (model.predict(*pair, history=histories[0]) == model.predict(*pair)).all()
        return
    low, high = (model.predict(*pair, history=history) for history in histories)
    assert low[0] != high[0] and low[1] == high[1] == model.predict(*pair)[1]
    assert spec.startswith("dpm") or high[0] > low[0] + 1
    listed = model.recommend(0, rank_by="rating", history=histories[1])
    proba = model.predict_proba(0, listed["item"], history=histories[1])
    np.testing.assert_allclose(listed["score"], proba @ model.levels_)


CHANGES = {"like_at": 2, "use_pattern": True, "penalty": 1.0, "half_life": 1.0, "n_neighbours": 2}
CHANGES |= {"input": "ratings", "regularization": 1e3, "aim": "gaps", "prior_strength": 9, "k": 2}
CHANGES |= {"rank": 1, "params": {"biased": False}, "beta": 1.0}


def test_parameters_that_change_after_the_fit_do_not_reach_a_file(spec, model, tmp_path):
    if not isinstance(spec, str):
        return
    changed = pickle.loads(pickle.dumps(model))
    changed.set_params(**{name: CHANGES[name] for name in CHANGES if name in model.get_params()})
    changed.save(tmp_path / "m.npz")
    options = {"history": new_history(model, [0, "new"], 101), "include_seen": True}
    result = rd.load_model(tmp_path / "m.npz").recommend([0, 1, "new"], **options)
    pd.testing.assert_frame_equal(result, model.recommend([0, 1, "new"], **options))


@pytest.fixture(scope="module")
def ease():
    return rd.EASE().fit(as_log(EVENTS))


@pytest.mark.parametrize("name", ["ease", "rp3beta", "item-knn", "blend"])
def test_a_known_users_events_under_a_new_id_give_their_list(name):
    model, user_events = fit(name, as_log(EVENTS)), EVENTS.query("user == 7").assign(user="twin")
    for include_seen in (False, True):
        result = model.recommend("twin", history=user_events, include_seen=include_seen)
        pd.testing.assert_frame_equal(result, model.recommend(7, include_seen=include_seen))


def test_what_a_history_cannot_tell_is_counted(ease):
    history = new_history(ease, 0, [101, 7, 8, 8])
    with pytest.warns(rd.DataWarning, match=r"3 of the history's 4 rows.* 2 unknown item"):
        result = ease.recommend(0, history=history)
    pd.testing.assert_frame_equal(result, ease.recommend(0, history=history[:1]))
    pd.testing.assert_frame_equal(ease.recommend(0, history=history[:0]), ease.recommend(0))


def test_a_count_of_zero_is_no_event(ease):
    with pytest.warns(rd.DataWarning, match="count above 0"):
        pd.testing.assert_frame_equal(ease.recommend({100: 1, 101: 0}), ease.recommend({100: 1}))
    with pytest.warns(rd.DataWarning, match="count above 0"):
        result = ease.recommend(0, history=new_history(ease, 0, [101], value=0))
    pd.testing.assert_frame_equal(result, ease.recommend(0))


def test_a_history_of_another_kind_or_scale_is_refused(ease):
    stars = rd.Ratings.from_frame(STARS)
    with pytest.raises(rd.DataError, match="implicit=True"):
        ease.recommend(0, history=stars)
    with pytest.raises(rd.DataError, match="another unit"):
        ease.recommend(0, history=EVENTS.assign(timestamp=1000 * LATER))
    with pytest.raises(rd.InputError, match="9 of 100 is not one of the model's levels"):
        rd.EASE().fit(stars).recommend(0, history=STARS[:1].assign(item=100, rating=9))
    with pytest.raises(rd.InputError, match="no id"):
        ease.recommend({100: 1}, history=EVENTS)


def test_a_mapping_that_may_be_either_is_told_by_its_ids_or_refused(ease):
    first = ease.recommend(0)["item"][0]
    for exclude in ({0: first}, {first: 5}):
        assert first not in set(ease.recommend(0, exclude=exclude)["item"])
    with pytest.warns(rd.DataWarning, match="1 unknown user"):
        ease.recommend(0, exclude={"nobody": [first]})
    with pytest.raises(rd.InputError, match="one list for everyone"):
        ease.recommend(0, among={0: [first]})
    with pytest.raises(rd.InputError, match="users or items"):
        rd.Popular().fit(rd.Ratings.from_matrix(np.eye(3))).recommend(0, exclude={0: 1})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n": 29}, "already has every other item.*--include-seen"),
        ({"among": [101]}, "among and exclude"),
        ({"n": 31, "include_seen": True}, "knows no more"),
    ],
)
def test_a_short_list_says_why(ease, options, cause):
    with pytest.warns(UserWarning, match=f"The list has fewer than .*{cause}"):
        ease.recommend(0, **options)
    with warnings.catch_warnings(action="error"):
        ease.recommend(0)


def test_a_ranker_warns_of_another_like_at():
    model = rd.Popular(like_at=5).fit(rd.Ratings.from_frame(STARS))
    with pytest.warns(UserWarning, match="like_at=2 changes nothing"):
        model.recommend(0, like_at=2)
    with warnings.catch_warnings(action="error"):
        model.recommend(0, like_at=5)


def test_text_ids_are_indexed_once(monkeypatch):
    model = rd.Popular().fit(as_log(EVENTS.assign(user=EVENTS["user"].map("u{}".format))))
    model.recommend("u1")
    monkeypatch.setattr(ids, "_Lookup", None)
    assert len(model.recommend("u2")) == 10


def test_a_history_is_as_good_as_a_refit_on_ml_100k(real_data):
    real_data("ml-100k")
    frame = rd.load_dataset("ml-100k").to_frame().sort_values("timestamp", kind="stable")
    train, late = frame[:90_000], frame[90_000:]
    late = late[late["item"].isin(train["item"])]
    model = rd.OrdinalMF(random_state=0).fit(rd.Ratings.from_frame(train))
    history, test = late[::2], late[1::2]
    with warnings.catch_warnings(action="ignore", category=rd.DataWarning):
        errors = [
            (model.predict(test["user"], test["item"], history=new_events) - test["rating"])
            .pow(2)
            .mean()
            for new_events in (None, history)
        ]
    assert errors[1] ** 0.5 < errors[0] ** 0.5 - 0.07


def test_the_commands_take_a_history(run):
    STARS.to_csv("stars.csv", index=False)
    run("fit", "stars.csv", "--param", "n_draws=4", "--out", "m.npz")
    model = rd.load_model("m.npz")
    history = new_history(model, [0, 0, 77], [101, 104, 101])
    history.to_csv("since.csv", index=False)
    run("predict", "m.npz", "since.csv", "--history", "since.csv", "--out", "p.csv")
    expected = model.predict(history["user"], history["item"], history=history)
    np.testing.assert_allclose(pd.read_csv("p.csv")["prediction"], expected, atol=1e-5)
    run("recommend", "m.npz", "--all", "--history", "since.csv", "--include-seen", "--out", "l.csv")
    expected = model.recommend([*range(60), 77], history=history, include_seen=True)
    assert pd.read_csv("l.csv")["item"].tolist() == expected["item"].tolist()
    refused = run(
        "recommend", "m.npz", "--user", 0, "--history", "since.csv", "--out", "since.csv", code=1
    )
    assert "is an input" in refused.err


def test_a_user_who_has_everything_is_told_of_include_seen(run):
    run("fit", FILES / "everyone-has-everything.csv", "--out", "m.npz")
    assert "--include-seen" in run("recommend", "m.npz", "--user", 1).err
    assert len(run("recommend", "m.npz", "--user", 1, "--include-seen").out.splitlines()) > 1


@pytest.mark.parametrize("options", [{}, {"like_at": 2}, {"rank_by": "rating"}])
def test_evaluate_ranking_scores_the_lists_of_recommend(spec, model, options):
    if not model.predicts_ratings and "rank_by" in options:
        return
    users = [0, 1, 900, 901]  # the last two are cold
    with warnings.catch_warnings(action="ignore"):
        lists = model.recommend(users, 3, **options)
        liked = lists[["user", "item"]].assign(rating=5)
        test = rd.Ratings.from_frame(liked, implicit=model.ratings_.implicit)
        assert rd.evaluate_ranking(model, test, 3, **options)["precision@3"] == 1
