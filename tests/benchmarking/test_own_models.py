"""A user's own classes are scored as themselves, by just what they offer."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd

ONE_SPLIT = {"split": "holdout", "repeats": 1, "n_jobs": 1}


def scores(models, data="synthetic", **settings):
    results = rd.benchmark(data, models, **ONE_SPLIT | settings)
    return results[results["group"] == ""].pivot(index="model", columns="metric", values="value")


class Constant:
    def fit(self, ratings):
        self.ratings = ratings
        liked = ratings.values >= 4
        self.likes = pd.Series(
            np.bincount(ratings.item_codes, liked, ratings.n_items), ratings.items
        )

    def predict(self, users, items):
        return np.full(len(users), 3.0)


class Scores:
    fit = Constant.fit

    def item_scores(self, users):
        return pd.DataFrame([self.likes[::-1]] * len(users))  # named columns are put in order


class Lists:
    fit = Constant.fit

    def recommend(self, user, n):
        return self.likes.sort_values(ascending=False, kind="stable").index[:n]


class Uniform:
    fit = Constant.fit

    def predict_proba(self, users, items):
        return np.full((len(users), 10), 0.1)


class Everything(Constant, Uniform, Scores):
    pass


def test_copies_of_popular_score_as_popular_and_get_only_their_metrics():
    results = scores(["popular", Scores, Lists, Uniform, Everything, Constant])
    lists = results.filter(like="@")
    for copy in ("Scores", "Everything"):
        np.testing.assert_allclose(lists.loc[copy], lists.loc["popular"])
    np.testing.assert_allclose(lists.loc["Lists"], lists.loc["popular"], rtol=0.01)  # its own ties
    assert results["rmse"].dropna().index.tolist() == ["Constant", "Everything", "Uniform"]
    assert results["log_loss"].dropna().to_dict() == pytest.approx(
        dict.fromkeys(["Everything", "Uniform"], np.log(10))
    )
    assert (
        results.loc["Everything", "rmse"]
        == results.loc["Constant", "rmse"]
        != results.loc["Uniform", "rmse"]
    )


def test_exposure_is_added_only_by_name_or_by_rank_by(tmp_path):
    models = ["svd", "svd+would-rate", "item-mode", "item-mode+would-rate", "dpmcpm"]
    default = scores(models, out=tmp_path)["ndcg@10"]
    liking, rating = (scores(models, rank_by=way)["ndcg@10"] for way in ("liking", "rating"))
    for name in ("svd", "item-mode"):
        assert default[name] == rating[name] < liking[name] == default[f"{name}+would-rate"]
    assert default["dpmcpm"] == liking["dpmcpm"] != rating["dpmcpm"]
    assert "by predicted rating alone: svd, item-mode." in (tmp_path / "report.html").read_text()
    lent = scores({"a": Constant, "a+would-rate": Constant}, rd.load_dataset("synthetic"))
    assert lent.loc["a", "ndcg@10"] != lent.loc["a+would-rate", "ndcg@10"]
    with pytest.raises(rd.InputError, match="needs a model that predicts ratings"):
        scores("ease+would-rate")


@pytest.mark.parametrize(
    ("method", "answer", "cause"),
    [
        ("predict", lambda n: np.ones((n, 2)), r"one rating a pair, which is shape \(\d+,\)"),
        ("predict", lambda n: [np.nan] * n, "NaN or infinity"),
        ("predict", lambda n: ["good"] * n, "must give numbers"),
        ("predict_proba", lambda n: np.full((n, 5), 0.2), "for each of ratings.levels"),
        ("predict_proba", lambda n: np.full((n, 10), 0.2), "sum to 2"),
        ("predict_proba", lambda n: np.tile([2, -1] + [0] * 8, (n, 1)), "at least 0"),
        ("item_scores", lambda n: np.ones((n, 7)), "for each of ratings.items"),
        ("item_scores", lambda n: np.full((n, 120), np.nan), "NaN"),
        ("recommend", lambda n: [0, 1], "ids of ratings.items"),
        ("recommend", lambda n: [1, 1], "each once"),
        ("recommend", lambda n: None, "in order"),
    ],
)
def test_wrong_answers_are_named(method, answer, cause):
    cls = type("Wrong", (), {"fit": Constant.fit, method: lambda _, a, *b: answer(np.size(a))})
    with pytest.raises(rd.InputError, match=f"Wrong.{method} .*{cause}"):
        scores([cls])


def test_none_stands_only_for_an_id_that_the_ratings_do_not_list():
    class Noting(Constant):
        requested: ClassVar[list] = []

        def predict(self, users, items):
            self.requested.append(list(users))
            return super().predict(users, items)

    ratings = rd.Ratings.from_matrix([[1, 2], [3, 4]])
    test = ratings.take(np.array([2]))
    scores(
        [Noting], ratings.take(np.array([0, 1])), split="given", repeats=None, test=test, top_n=0
    )
    scores(
        [Noting], rd.Ratings.from_matrix([[1, 2]]), split="given", repeats=None, test=test, top_n=0
    )
    assert Noting.requested == [[1], [None]]


def test_tuning_says_what_it_skips_and_survives_a_failing_trial(tmp_path):
    class Fragile(Constant):
        search_space: ClassVar[dict] = {"value": [3.5, -1.0]}

        def __init__(self, value=0.0):
            self.value = value

        def predict(self, users, items):
            if self.value < 0:
                raise ZeroDivisionError("oops")
            return np.full(len(users), self.value)

    with pytest.warns(UserWarning) as caught:
        results = scores([Fragile, Constant], tune=8, top_n=0, out=tmp_path)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "lack of a search space: Constant" in messages and "trials failed" in messages
    assert results.loc["Fragile", "rmse"] < results.loc["Constant", "rmse"]
    assert "not tuned: no search space" in (tmp_path / "tables" / "tuned.md").read_text()
