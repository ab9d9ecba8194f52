import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import mutual_info_score

import recsys_dpmcpm as rd


@pytest.fixture(scope="module")
def model(planted):
    return rd.DPMCPM(random_state=0).fit(planted)


@pytest.fixture(scope="module")
def joint(model):
    return rd.JointDistribution(model)


def test_marginal_joint_and_conditional_agree(joint, planted):
    table = joint.joint(["m0", "m1"]).unstack()
    np.testing.assert_allclose(table.sum(axis=1), joint.marginal("m0"))
    np.testing.assert_allclose(
        table.loc[2] / table.loc[2].sum(), joint.conditional("m1", {"m0": 2})
    )
    assert joint.probability({"m0": 2, "m1": 3}) == pytest.approx(table.loc[2, 3])
    seen = planted.to_matrix()["m0"].value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(joint.marginal("m0"), seen, atol=0.06)


def test_samples_have_the_stated_correlations_and_information(joint):
    rows = joint.sample(100_000, random_state=0)
    np.testing.assert_allclose(rows.corr(), joint.correlations(), atol=0.015)
    for other in ("m0", "m5"):
        result = mutual_info_score(rows["m0"].astype(int), rows[other].astype(int))
        assert joint.mutual_information().loc["m0", other] == pytest.approx(result, abs=0.01)


@pytest.mark.parametrize("given", [{"zz": 1}, {"m1": 9}, {"m0": 1}])
def test_bad_questions(joint, given):
    with pytest.raises(rd.InputError, match=next(iter(given))):
        joint.conditional("m0", given)


@pytest.mark.parametrize("n_levels", [2, 5])
def test_associations_find_the_tied_pair_and_cover_its_correlation(n_levels):
    rng = np.random.default_rng(0)
    matrix = rng.integers(0, n_levels, (1500, 4))
    matrix[:, 3] = np.where(rng.random(1500) < 0.6, matrix[:, 1], matrix[:, 3])
    model = rd.DPMCPM(burn_in=2000, thin=30, random_state=0)
    result = rd.associations(model.fit(rd.Ratings.from_matrix(matrix, titles={1: "One"})))
    assert result.loc[0, ["item_1", "item_2", "title_1"]].tolist() == [1, 3, "One"]
    assert (
        result["low"][0] < np.corrcoef(matrix.T)[1, 3] < result["high"][0] < result["low"][0] + 0.15
    )
    assert (result["correlation"][1:].abs() < 0.08).all() and result["p_value"][0] < 1e-6
    if n_levels == 2:
        counts = (100 * rd.JointDistribution(model).joint([1, 3])).round().unstack()
        assert result["p_value"][0] == pytest.approx(stats.fisher_exact(counts).pvalue, abs=1e-12)


def test_observed_correlations_are_those_of_the_users_who_rated_both():
    rng = np.random.default_rng(0)
    matrix = np.where(rng.random((60, 5)) < 0.6, rng.integers(0, 5, (60, 5)) / 10 + 1000, np.nan)
    matrix[:, 4] = 1000.3
    result = rd.associations(rd.DPMCPM(random_state=0).fit(rd.Ratings.from_matrix(matrix)))
    first, second, is_rated = result["item_1"], result["item_2"], np.isfinite(matrix).astype(int)
    expected = pd.DataFrame(matrix).corr().to_numpy()[first, second]
    np.testing.assert_allclose(result["observed"], expected, atol=1e-8)
    assert result["observed"].isna().sum() == 4
    assert result["n_users"].tolist() == (is_rated.T @ is_rated)[first, second].tolist()


def test_a_model_that_misses_ties_is_warned_of():
    """Eight independent pairs of twins would need 256 classes."""
    twins = np.repeat(np.random.default_rng(0).integers(0, 2, (300, 8)), 2, axis=1)
    model = rd.DPMCPM(random_state=0).fit(rd.Ratings.from_matrix(twins))
    with pytest.warns(rd.DataWarning, match="8 of 120 pairs .* 1.00 is observed"):
        rd.associations(model)
