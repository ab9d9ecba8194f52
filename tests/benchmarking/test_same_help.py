"""A simple built-in model and the same model as a user's class score alike under every split."""

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.benchmarking.experiment import SPLITS
from tests.planted import as_log, shop_events

pytestmark = pytest.mark.filterwarnings("ignore:.*(repeat a training|No pair of|no prediction for)")

EVENTS = shop_events(n_users=90)
# A third of the users come late, so they are cold under a split by time.
EVENTS["timestamp"] += 86_400 * 200 * (EVENTS["user"] >= 60)
STARS = EVENTS.drop_duplicates(["user", "item"]).rename(columns={"count": "rating"})
STARS["rating"] += np.where(STARS["user"] % 10 == 0, 0, STARS["item"] % 4)  # some like nothing
DATA = {"log": as_log(EVENTS), "ratings": rd.Ratings.from_frame(STARS)}


class Popular:
    def fit(self, ratings):
        self.ratings = ratings
        self.is_like = ratings.values >= (0 if ratings.implicit else 4)
        self.likes = np.zeros((ratings.n_users, ratings.n_items))
        self.likes[ratings.user_codes, ratings.item_codes] = self.is_like

    def item_scores(self, users):
        return np.tile(self.likes.sum(axis=0), (len(users), 1))

    def events(self):
        events = self.ratings.to_frame(events=True)
        events["age"] = (events["timestamp"].max() - events["timestamp"]) / np.ptp(
            events["timestamp"]
        )
        return events if self.ratings.implicit else events[events["rating"] >= 4]


class Trending(Popular):
    def item_scores(self, users):
        events = self.events()
        trend = (0.5 ** (events["age"] / 0.05)).groupby(events["item"]).sum()
        return np.tile(trend.reindex(self.ratings.items, fill_value=0), (len(users), 1))


class Ease(Popular):
    def item_scores(self, users):
        inverse = np.linalg.inv(self.likes.T @ self.likes + 250 * np.eye(self.ratings.n_items))
        weights = np.eye(len(inverse)) - inverse / inverse.diagonal()
        return self.likes[self.ratings.users.get_indexer(users)] @ weights


class PersonalTop(Popular):
    def item_scores(self, users):
        visits = self.events().drop_duplicates(["user", "item", "timestamp"])
        counts = pd.crosstab(visits["user"], visits["item"]).reindex(
            columns=self.ratings.items, fill_value=0
        )
        return counts.reindex(users, fill_value=0) + counts.sum() / 1000


class ItemMode:
    def fit(self, ratings):
        frame = ratings.to_frame()
        counts = pd.crosstab(frame["item"], frame["rating"]).reindex(
            index=ratings.items, columns=ratings.levels, fill_value=0
        )
        counts += (counts.sum() + 0.5) / (counts.sum() + 0.5).sum()
        self.shares = counts.div(counts.sum(axis="columns"), axis="index")

    def predict_proba(self, users, items):
        return self.shares.loc[items].to_numpy()


COPIES = {"popular": Popular, "trending": Trending, "ease": Ease, "personal-top": PersonalTop}
ONCE = {
    "kfold": {"folds": 2},
    "rolling": {"windows": 2, "period": "60d"},
    "time": {"fraction": 0.4},
}


def scores(data, models, split="time", **settings):
    split_settings = ONCE.get(split, {"repeats": 1} if "repeats" in SPLITS[split] else {})
    if split == "given":
        data, split_settings["test"] = next(rd.split(data, "time", fraction=0.4))
    results = rd.benchmark(
        data, models, split=split, n_jobs=1, refits=False, **split_settings | settings
    )
    assert not results.attrs["failures"]
    return results[results["group"] == ""].pivot_table("value", "model", "metric")


@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize("data", DATA)
def test_a_users_copy_scores_as_ours(data, split):
    copies = COPIES | ({"item-mode": ItemMode} if data == "ratings" else {})
    models = {name: name for name in copies} | {f"my {name}": copies[name] for name in copies}
    results = scores(DATA[data], models, split, include_seen=data == "log" and split == "rolling")
    results = results.filter(regex="ndcg@10$|recall@10$|^rmse$|^log_loss$|^fallback")
    for name in copies:
        # Rounding decides between EASE's equal scores.
        np.testing.assert_allclose(
            results.loc[f"my {name}"], results.loc[name], atol=0.02 if name == "ease" else 1e-9
        )
    if split in ("time", "given"):
        assert (
            results.loc["my ease", "fallback_users"]
            >= 20
            > results.loc["trending", "fallback_users"]
        )


class Fails(Ease):
    def item_scores(self, users):
        history = self.ratings.to_frame().groupby("user").size()
        return super().item_scores(history[users].index)  # a KeyError for a cold user


class Untrained(Ease):
    def item_scores(self, users):
        scores = super().item_scores(users)
        return np.where(
            scores.any(axis=1, keepdims=True), scores, np.sin(np.outer(users, np.arange(30)))
        )


class InOrder:
    fit = Ease.fit
    scores = Ease.item_scores

    def recommend(self, user, n):
        return self.ratings.items[np.argsort(-self.scores([user])[0], kind="stable")[:n]]


def test_failing_noise_and_a_list_of_ties_all_get_the_fallback():
    with pytest.warns(rd.DataWarning, match="Untrained.*scores_cold_users"):
        results = rd.benchmark(
            DATA["log"],
            ["popular", Fails, Untrained, InOrder],
            split="time",
            n_jobs=1,
        )
    cold = results.query("metric == 'ndcg@10_by_history' and group == 'cold'")["value"]
    assert len(cold) == 4 and cold.nunique() == 1
    knowing = type("Knowing", (Untrained,), {"scores_cold_users": True})
    assert scores(DATA["log"], [knowing])["fallback_users"].item() == 0


def test_models_that_cannot_predict_for_cold_users_all_get_the_fallback():
    class Raises:
        def fit(self, ratings):
            self.means = ratings.to_frame().groupby("user")["rating"].mean()

        def predict(self, users, items):
            return self.means[users]

    models = [
        Raises,
        "cornac.models:NMF",
        "knn-basic",
        "cornac.models:BaselineOnly",
        "baseline-only",
    ]
    results = rd.benchmark(
        DATA["ratings"], models, split="time", fraction=0.4, refits=False, n_jobs=1
    )
    assert not results.attrs["failures"]
    cold = results.query("metric == 'rmse_by_history' and group == 'cold'")["value"].to_numpy()
    assert cold[0] == cold[1] == cold[2] < 0.8 * STARS["rating"].std()
    assert cold[3] == pytest.approx(cold[0], abs=0.1)
    helped = results.query("metric == 'fallback_pairs'")["value"].to_numpy()
    assert (helped[:3] > 100).all() and not helped[3:].any()
    lists = results.query("metric == 'ndcg@10_by_history' and group == 'cold'")
    assert lists["value"].nunique() == 1
