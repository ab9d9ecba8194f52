"""Each adapter against its library's own run, and the scales and sizes that it cannot take."""

from dataclasses import replace

import cornac
import implicit
import myfm
import numpy as np
import pandas as pd
import pytest
import surprise
from scipy import sparse

import recsys_dpmcpm as rd
from recsys_dpmcpm.data.stars import make_star_rescaling
from recsys_dpmcpm.models.registry import make_model, seeded_copy
from recsys_dpmcpm.models.third_party.cornac import unfitted_copy
from recsys_dpmcpm.models.third_party.surprise import ALGORITHMS
from recsys_dpmcpm.recommending import sparse_ops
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
        ("item-knn", lambda: implicit.nearest_neighbours.CosineRecommender(100)),
    ],
)
def test_implicits_models_give_its_lists(name, theirs):
    (theirs := theirs()).fit(RATED, show_progress=False)
    als_params = {"regularization": 10, "alpha": 1, "input": "rated", "random_state": 3}
    ours = make_model(name, als_params if name == "als" else {}).fit(TRAIN)
    for user in range(5):
        items, scores = theirs.recommend(user, RATED[user].astype(float), 5)
        result = ours.recommend(TRAIN.users[user], 5)
        assert result["item"].tolist() == TRAIN.items[items].tolist()
        np.testing.assert_allclose(result["score"], scores, rtol=1e-3, atol=1e-5)


def test_als_folds_a_new_user_in_as_it_fits_a_user():
    model, user_ratings = (
        make_model("als", {"random_state": 0, "regularization": 3}).fit(TRAIN),
        TRAIN.to_matrix().iloc[0],
    )
    folded, fitted = (
        model.recommend(user_ratings.dropna().to_dict(), 5),
        model.recommend(user_ratings.name, 5),
    )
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
    if is_ranker := name in ("BPR", "MostPop"):
        rows[0] = [row for row in rows[0] if row[2] >= 4]
    method = cornac.eval_methods.BaseMethod.from_splits(*rows, rating_threshold=4.0, seed=3)
    cls, params = getattr(cornac.models, name), {} if name == "MostPop" else {"seed": 3}
    metrics = [cornac.metrics.RMSE(), cornac.metrics.NDCG(10)]
    theirs = method.evaluate(cls(**params), metrics, user_based=False)[0].metric_avg_results
    models = {"class": f"cornac.models:{name}", "instance": cls(**params)}
    results = rd.benchmark(TRAIN, models, params={"class": params}, test=TEST, n_jobs=1)
    for _, ours in results[results["group"] == ""].groupby("model"):
        ours = ours.set_index("metric")["value"]
        assert ours.get("rmse") == (pytest.approx(theirs["RMSE"], 1e-5) if not is_ranker else None)
        # Cornac leaves a user's disliked training items among the candidates; we exclude them.
        assert ours["ndcg@10"] >= theirs["NDCG@10"] - 0.01
    fitted, reference = make_model(cls, params).fit(TRAIN), cls(**params).fit(method.train_set)
    rated = TRAIN.to_matrix().loc[100].dropna()
    best = [item for item in reference.recommend(100) if item not in rated][:3]
    assert name == "MostPop" or fitted.recommend(100, 3, rank_by="own")["item"].tolist() == best


@pytest.mark.parametrize("source", ["likes", "rated", "ratings"])
def test_eases_input(source):
    matrix = np.nan_to_num(TRAIN.to_matrix().to_numpy())
    user_items = {"likes": matrix >= 4, "rated": matrix > 0, "ratings": matrix / 5}[source].astype(
        float
    )
    inverse = np.linalg.inv(user_items.T @ user_items + 3 * np.eye(30))
    expected = (user_items @ (np.eye(30) - inverse / inverse.diagonal()))[0]
    result = rd.EASE(penalty=3, input=source).fit(TRAIN).recommend(100)
    np.testing.assert_allclose(
        result["score"], expected[TRAIN.items.get_indexer(result["item"])], atol=1e-6
    )


def on_scale(ratings, levels):
    return rd.Ratings.from_matrix(
        ratings.to_matrix().replace(dict(zip(ratings.levels, levels, strict=True)))
    )


@pytest.mark.parametrize(
    "levels", [np.arange(1, 6) * 2, np.linspace(-10, 10, 5), np.arange(1, 6) * 0.29]
)
@pytest.mark.parametrize("name", ALGORITHMS)
def test_surprises_scores_do_not_depend_on_the_units(name, levels, tmp_path):
    stars, other = (
        rd.SurpriseModel(name, random_state=0).fit(on_scale(TRAIN, scale))
        for scale in (range(1, 6), levels)
    )
    expected = levels[0] + (stars.predict(*pairs(TEST)) - 1) * (levels[1] - levels[0])
    other.save(tmp_path / "model")
    for model in (other, rd.load_model(tmp_path / "model")):
        np.testing.assert_allclose(model.predict(*pairs(TEST)), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("levels", "stars"),
    [
        (np.arange(1, 11), np.arange(1, 11) / 2),
        (np.arange(1, 11) / 2, np.arange(1, 11) / 2),
        ([0, 1], [1, 2]),
        ([0, 1, 30, 100], [1, 1.04, 2.2, 5]),
        ([7], [1]),
    ],
)
def test_scales_as_stars(levels, stars):
    levels = np.array(levels, float)
    np.testing.assert_allclose(make_star_rescaling(levels).apply(levels), stars)


@pytest.mark.parametrize("name", ["cornac.models:MF", "ease", "als", "item-knn", "rp3beta"])
def test_other_models_lists_do_not_depend_on_the_units(name):
    model = make_model(name, {} if ":" in name else {"input": "ratings"})
    stars, other = (
        seeded_copy(model, 0).fit(on_scale(TRAIN, levels)).recommend([100, 101])
        for levels in (range(1, 6), np.linspace(10, 18, 5))
    )
    np.testing.assert_allclose(stars["score"], other["score"], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*far from the rest")
def test_als_has_the_standard_confidence_whatever_the_largest_count():
    counts = np.nan_to_num(TRAIN.to_matrix().to_numpy())
    counts[0, counts[0].argmax()] = 1000
    log = replace(rd.Ratings.from_matrix(counts, missing=0), implicit=True)
    theirs = implicit.cpu.als.AlternatingLeastSquares(32, 30, num_threads=1, random_state=3)
    confidence = sparse.csr_matrix((counts > 0) + 2.5 * np.log2(1 + counts))
    theirs.fit(confidence, show_progress=False)
    ours = make_model("als", {"input": "ratings", "alpha": 2.5, "random_state": 3}).fit(log)
    scores = theirs.recommend(1, confidence[1], 5)[1]
    np.testing.assert_allclose(ours.recommend(1, 5)["score"], scores, rtol=1e-3)


def test_bpr_is_as_good_as_cornacs(real_data):
    real_data("ml-100k")
    train, test = rd.mask(rd.as_implicit(rd.load_dataset("ml-100k"), 4), 0.2, random_state=0)
    ours, theirs = (
        rd.evaluate_ranking(seeded_copy(model, 0).fit(train), test)["ndcg@10"]
        for model in (
            make_model("bpr", {"factors": 20, "learning_rate": 0.01}),
            make_model(cornac.models.BPR, {"k": 20, "learning_rate": 0.01}),
        )
    )
    popular = rd.evaluate_ranking(rd.Popular().fit(train), test)["ndcg@10"]
    assert ours == pytest.approx(theirs, abs=0.015) and ours > popular + 0.05


def test_a_cornac_instance_is_seeded_on_one_thread_and_forgets_its_last_fit():
    fresh = cornac.models.BPR(max_iter=5)
    used = cornac.models.BPR(max_iter=5).fit(cornac.data.Dataset.from_uir([(1, 1, 1), (2, 2, 1)]))
    fits = [seeded_copy(make_model(instance), 7).fit(TRAIN) for instance in (fresh, fresh, used)]
    factors = [fit.model_.model.u_factors for fit in fits]
    assert np.array_equal(factors[0], factors[1]) and np.array_equal(factors[0], factors[2])
    assert fits[0].model_.model.num_threads == 1 and fresh.seed is None
    assert unfitted_copy(cornac.models.SANSA(l2=7), 0).l2 == 7
    assert unfitted_copy(cornac.models.FM(k2=3), 0).k2 == 3


WEIGHTS = np.nan_to_num(TRAIN.to_matrix().to_numpy()) / 5


def largest(matrix, n):
    return matrix * (matrix >= np.sort(matrix)[:, [-n]])


def assert_scores(model, expected):
    user_ratings = TRAIN.to_matrix().iloc[0]
    result = model.fit(TRAIN).recommend(user_ratings.name, 30)
    np.testing.assert_allclose(result["score"], expected[TRAIN.items.get_indexer(result["item"])])


def test_rp3beta_is_its_formula(monkeypatch):
    monkeypatch.setattr(sparse_ops, "_MAX_BLOCK_CELLS", 200)
    rated = WEIGHTS > 0
    to_users, to_items = rated.T / rated.sum(axis=0)[:, None], WEIGHTS / WEIGHTS.sum(1)[:, None]
    walks = to_users**1.4 @ to_items**1.4 / rated.sum(axis=0) ** 0.3 * (1 - np.eye(30))
    walks = largest(walks, 7)
    walks = largest((walks / walks.sum(axis=1)[:, None]).T, 7).T
    params = {"n_neighbours": 7, "alpha": 1.4, "beta": 0.3, "input": "ratings"}
    assert_scores(make_model("rp3beta", params), WEIGHTS[0] @ walks)


def test_user_knn_is_its_formula():
    directions = WEIGHTS / np.linalg.norm(WEIGHTS, axis=1)[:, None]
    similar = largest(directions @ directions.T * (1 - np.eye(len(WEIGHTS))), 9)
    model = make_model("user-knn", {"n_neighbours": 9, "input": "ratings"})
    assert_scores(model, similar[0] @ WEIGHTS)


def test_trending_halves_a_like_after_each_half_life():
    rows = [(1, "old", 5, 0), (2, "old", 5, 50), (1, "new", 5, 100), (2, "new", 1, 100)]
    ratings = rd.Ratings.from_frame(pd.DataFrame(rows, columns=["user", "item", "rating", "time"]))
    result = make_model("trending", {"half_life": 0.5}).fit(ratings).recommend({})
    assert result[["item", "score"]].to_numpy().tolist() == [["new", 1], ["old", 0.75]]
    with pytest.warns(UserWarning, match="no times, so trending is plain popularity"):
        make_model("trending").fit(TRAIN)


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
    result = model.recommend([100, 101, 102, 7], 30, rank_by="rating")
    np.testing.assert_allclose(result["score"], model.predict(result["user"], result["item"]))
