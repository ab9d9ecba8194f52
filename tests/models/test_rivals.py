"""Each adapter against its library's own run, and the scales and sizes that rivals cannot take."""

import cornac
import implicit
import myfm
import numpy as np
import pytest
import surprise
from scipy import sparse

import recsys_dpmcpm as rd
from recsys_dpmcpm.models.registry import make_model
from tests.planted import pairs, planted_classes

TRAIN, TEST = rd.mask(planted_classes(n_items=30, missing=0.5)[0], 0.2, random_state=0)
RATED = sparse.csr_matrix(TRAIN.to_matrix().notna().to_numpy(np.float32))

pytestmark = pytest.mark.filterwarnings("ignore:OpenBLAS", "ignore:Method expects CSR")


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        (
            "als",
            lambda: implicit.cpu.als.AlternatingLeastSquares(
                32, 10, 2, num_threads=1, random_state=3
            ),
        ),
        (
            "bpr",
            lambda: implicit.cpu.bpr.BayesianPersonalizedRanking(num_threads=1, random_state=3),
        ),
        ("item-knn", lambda: implicit.nearest_neighbours.CosineRecommender(100)),
    ],
)
def test_implicits_models_give_its_lists(name, theirs):
    (theirs := theirs()).fit(RATED, show_progress=False)
    ours = make_model(name, {} if name == "item-knn" else {"random_state": 3}).fit(TRAIN)
    for user in range(5):
        items, scores = theirs.recommend(user, RATED[user].astype(float), 5)
        found = ours.recommend(TRAIN.users[user], 5)
        assert found["item"].tolist() == TRAIN.items[items].tolist()
        np.testing.assert_allclose(found["score"], scores, rtol=1e-3, atol=1e-5)


def test_als_folds_a_newcomer_in_as_it_fits_a_user():
    model, own = (
        make_model("als", {"random_state": 0, "regularization": 1}).fit(TRAIN),
        TRAIN.to_matrix().iloc[0],
    )
    folded, fitted = model.recommend(own.dropna().to_dict(), 5), model.recommend(own.name, 5)
    np.testing.assert_allclose(folded["score"], fitted["score"], atol=0.02)


def test_myfm_gives_its_probabilities():
    """The library's run gets the same features as one plain matrix."""
    by_user, by_item = (sparse.csr_array(m / np.sqrt(m.sum(axis=1))) for m in (RATED, RATED.T))

    def design(part):
        users = sparse.hstack([sparse.eye(TRAIN.n_users), by_user], "csr")[part.user_codes]
        items = sparse.hstack([sparse.eye(TRAIN.n_items), by_item], "csr")[part.item_codes]
        return sparse.csr_matrix(sparse.hstack([users, items]))

    groups = [TRAIN.n_users, TRAIN.n_items, TRAIN.n_items, TRAIN.n_users]
    theirs = myfm.MyFMOrderedProbit(4, random_seed=3)
    theirs.fit(design(TRAIN), TRAIN.level_codes, n_iter=10, n_kept_samples=9, group_shapes=groups)
    ours = make_model("myfm", {"rank": 4, "n_iter": 10, "random_state": 3}).fit(TRAIN)
    np.testing.assert_allclose(
        ours.predict_proba(*pairs(TEST)), theirs.predict_proba(design(TEST)), atol=1e-4
    )


@pytest.mark.parametrize("name", ["MF", "BPR", "MostPop", "UserKNN"])
def test_cornacs_models_score_as_in_its_own_experiment(name):
    rows = [list(part.to_frame().itertuples(False, None)) for part in (TRAIN, TEST)]
    method = cornac.eval_methods.BaseMethod.from_splits(*rows, rating_threshold=4.0, seed=3)
    kind, params = getattr(cornac.models, name), {} if name == "MostPop" else {"seed": 3}
    metrics = [cornac.metrics.RMSE(), cornac.metrics.NDCG(10)]
    theirs = method.evaluate(kind(**params), metrics, user_based=False)[0].metric_avg_results
    models = {"class": f"cornac.models:{name}", "instance": kind(**params)}
    results = rd.benchmark(TRAIN, models, params={"class": params}, test=TEST, n_jobs=1)
    for _, ours in results[results["group"] == ""].groupby("model"):
        ours = ours.set_index("metric")["value"]
        assert ours.get("rmse") == (
            pytest.approx(theirs["RMSE"], 1e-5) if name in ("MF", "UserKNN") else None
        )
        # Cornac leaves a user's disliked training items among the candidates; we bar all rated.
        assert ours["ndcg@10"] >= theirs["NDCG@10"] - 0.01
    fitted, own = make_model(kind, params).fit(TRAIN), kind(**params).fit(method.train_set)
    best = own.recommend(100, remove_seen=True, train_set=method.train_set)[:3]
    assert name == "MostPop" or fitted.recommend(100, 3, rank_by="own")["item"].tolist() == best


@pytest.mark.parametrize("kind", ["likes", "rated", "ratings"])
def test_eases_input(kind):
    matrix = np.nan_to_num(TRAIN.to_matrix().to_numpy())
    given = {"likes": matrix >= 4, "rated": matrix > 0, "ratings": matrix / 5}[kind].astype(float)
    inverse = np.linalg.inv(given.T @ given + 3 * np.eye(30))
    expected = (given @ (np.eye(30) - inverse / inverse.diagonal()))[0]
    found = rd.EASE(penalty=3, input=kind).fit(TRAIN).recommend(100)
    np.testing.assert_allclose(
        found["score"], expected[TRAIN.items.get_indexer(found["item"])], atol=1e-6
    )


def on_scale(ratings, levels):
    return rd.Ratings.from_matrix(
        ratings.to_matrix().replace(dict(zip(ratings.levels, levels, strict=True)))
    )


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        *((name, np.linspace(0, 100, 5)) for name in ("svd", "svdpp", "nmf")),
        *((name, np.arange(1, 6) / 2) for name in ("slope-one", "co-clustering")),
        ("slope-one", np.arange(1, 6) * 0.29),
        ("nmf", np.arange(-2, 3)),
    ],
)
def test_surprise_scores_the_same_on_a_scale_that_it_cannot_take(name, levels, tmp_path):
    stars, other = (
        rd.SurpriseModel(name, random_state=0).fit(on_scale(TRAIN, each))
        for each in (range(1, 6), levels)
    )
    expected = levels[0] + (stars.predict(*pairs(TEST)) - 1) * (levels[1] - levels[0])
    other.save(tmp_path / "model")
    for model in (other, rd.load_model(tmp_path / "model")):
        np.testing.assert_allclose(model.predict(*pairs(TEST)), expected, atol=1e-6)


def test_divergence_is_a_failure_and_not_a_score():
    class Lost(surprise.AlgoBase):
        def estimate(self, u, i):
            return np.nan

    with pytest.raises(rd.InputError, match="diverged"):
        rd.SurpriseModel("svd", lr_all=5).fit(TRAIN)
    with pytest.raises(rd.InputError, match="NaN"):
        rd.evaluate(rd.SurpriseModel(Lost).fit(TRAIN), TEST)


@pytest.mark.parametrize(
    ("name", "side"), [("knn-basic", 28_000), ("slope-one", 28_000), ("ease", 22_000)]
)
def test_square_tables_are_refused_before_they_are_made(name, side, monkeypatch):
    monkeypatch.setenv("RECSYS_DPMCPM_MAX_GB", "8")
    with pytest.raises(rd.DataError, match="GB of memory, past the limit of 8 GB"):
        make_model(name).fit(rd.Ratings.from_matrix(sparse.eye_array(side, format="coo")))


@pytest.mark.filterwarnings("ignore:.*unknown")
@pytest.mark.parametrize("biased", [True, False])
@pytest.mark.parametrize("name", ["svd", "svdpp", "nmf", "baseline-only"])
def test_lists_use_surprises_own_estimates(name, biased):
    train = TRAIN.take((TRAIN.item_codes != 3) & (TRAIN.user_codes != 1))
    model = rd.SurpriseModel(name, {"biased": biased} if name in ("svd", "nmf") else {}).fit(train)
    found = model.recommend([100, 101, 102, 7], 30, rank_by="rating")
    np.testing.assert_allclose(found["score"], model.predict(found["user"], found["item"]))
