"""Each model here could win only by a leak."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd

ONE_SPLIT = {"split": "holdout", "repeats": 1, "n_jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore:.*repeated event")

RANDOM_NDCG = 0.1  # NDCG@10 of a random list of these 200 items is about 0.04


def scores(data, models, **settings):
    results = rd.benchmark(data, models, **settings or ONE_SPLIT)
    return results[results["group"] == ""].pivot(index="model", columns="metric", values="value")


@pytest.fixture(scope="module")
def noise():
    rng = np.random.default_rng(0)
    matrix = rng.integers(1, 6, (150, 200)) * (rng.random((150, 200)) < 0.15)
    return rd.Ratings.from_matrix(matrix, missing=0)


def log_of(rows):
    return rd.read_ratings(pd.DataFrame(rows, columns=["user", "item", "time"]), implicit=True)


def test_remembering_the_pairs_that_were_asked_for(noise):
    class Remembers:
        def fit(self, ratings):
            self.ratings, self.requested = ratings, np.zeros((ratings.n_users, ratings.n_items))

        def predict(self, users, items):
            self.requested[users.astype(int), items.astype(int)] = 1
            return np.full(len(users), 3.0)

        def item_scores(self, users):
            return self.requested[users.astype(int)]

    assert scores(noise, [Remembers])["ndcg@10"].item() < RANDOM_NDCG


def test_noting_whose_lists_were_asked_for(noise):
    class Notes:
        def fit(self, ratings):
            self.n_items, self.requested = ratings.n_items, set()

        def item_scores(self, users):
            self.requested.update(users)
            return np.zeros((len(users), self.n_items))

        def predict(self, users, items):
            return [4.5 if user in self.requested else 2.0 for user in users]

    assert scores(noise, [Notes], split="leave-out", repeats=1, n_jobs=1)["rmse"].item() > 1.4


@pytest.mark.parametrize("tune", [0, 3])
def test_a_ramp_on_a_file_sorted_by_rating(noise, tune):
    class Ramp:
        search_space: ClassVar[dict] = {"slope": [0.0]}

        def __init__(self, slope=2.0):
            self.slope = slope

        def fit(self, ratings):
            pass

        def predict(self, users, items):
            return 3 + np.linspace(-self.slope, self.slope, len(users))

    ordered = noise.take(np.argsort(noise.values))
    error = scores(ordered, [Ramp], top_n=0, tune=tune, **ONE_SPLIT)["rmse"].item()
    # Tuning is not fooled either, and drops the slope.
    assert error == pytest.approx(1.41 if tune else 1.83, abs=0.08)


@pytest.mark.parametrize("split", [{"split": "time", "fraction": 0.5}, {"split": "latest"}])
def test_future_repeats_in_the_training_counts(split):
    """Each user goes back to one of their items, and only later."""

    class Counts:
        seen: ClassVar[list] = []

        def fit(self, ratings):
            self.seen.append(ratings)

        def item_scores(self, users):
            return np.zeros((len(users), self.seen[0].n_items))

    past = [(user, item % 20, 0) for user in range(20) for item in (user, user + 1)]
    future = [(user, user, 2) for user in range(20)]
    future += [(user, (user + 5) % 20, 2) for user in range(20)]
    more = {"leave_out": 2} if split["split"] == "latest" else {}
    with pytest.warns(rd.DataWarning, match="20 test pair.*or 50%.*--include-seen"):
        results = scores(log_of(past + future), [Counts], n_jobs=1, **split, **more)
    train = Counts.seen[0]
    assert train.levels.tolist() == [1] and train.timestamps.max() == 0 and len(train) == 40
    assert results["n_test"].item() == 20  # a pair of the training part is no test pair


def test_listing_the_items_that_only_the_test_part_has(tmp_path):
    class Unseen:
        def fit(self, ratings):
            self.is_unseen = np.bincount(ratings.item_codes, minlength=ratings.n_items) == 0

        def item_scores(self, users):
            return np.tile(self.is_unseen, (len(users), 1))

    rng = np.random.default_rng(0)
    rows = [(user, item, 0) for user in range(100) for item in rng.choice(200, 8, replace=False)]
    rows += [(user, item, 1) for user in range(100) for item in (rng.integers(200), 200 + user % 3)]
    settings = {"split": "time", "n_jobs": 1}
    closed = scores(log_of(rows), [Unseen], out=tmp_path, **settings)
    assert closed["ndcg@10"].item() < RANDOM_NDCG and closed["new_items"].item() >= 3
    assert "neither candidates nor targets" in (tmp_path / "report.html").read_text()
    assert scores(log_of(rows), [Unseen], new_items=True, **settings)["ndcg@10"].item() > 0.25


def test_tied_scores_where_the_lowest_ids_are_the_most_popular():
    class Indifferent:
        def fit(self, ratings):
            self.n_items = ratings.n_items

        def item_scores(self, users):
            return np.zeros((len(users), self.n_items))

    class Constant:
        fit = Indifferent.fit

        def predict(self, users, items):
            return np.full(len(users), 3.0)

    is_chosen = np.random.default_rng(0).random((150, 200)) < np.where(
        np.arange(200) < 10, 0.9, 0.03
    )
    ratings = rd.Ratings.from_matrix(5 * is_chosen, missing=0, levels=range(1, 6))
    first, again, other = (
        scores(ratings, [Indifferent, Constant, "popular"], seed=seed, **ONE_SPLIT)["ndcg@10"]
        for seed in (0, 0, 1)
    )
    assert first["popular"] > 0.5 > RANDOM_NDCG > first.drop("popular").max()
    assert first.equals(again) and first["Constant"] != other["Constant"]


def test_changing_what_the_next_model_is_given(noise):
    class Spoils:
        seen: ClassVar[list] = []

        def fit(self, ratings):
            self.seen.append(ratings.item_features["year"].sum())
            ratings.item_features.loc[:, "year"] = 0
            for array in (ratings.level_codes, ratings.user_codes, ratings.levels):
                with pytest.raises(ValueError, match="read-only"):
                    array[:] = 0

        def predict(self, users, items):
            return np.full(len(users), 3.0)

    described = noise.with_features(items=pd.DataFrame({"year": 1}, noise.items))
    scores(described, {"a": Spoils, "b": Spoils}, top_n=0, **ONE_SPLIT)
    assert Spoils.seen == [200, 200]
