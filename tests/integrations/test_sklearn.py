import numpy as np
import pandas as pd
import pytest
from sklearn.utils import estimator_checks

import recsys_dpmcpm as rd
from experiments.imputation_coverage import covers

QUICK = {"burn_in": 30, "n_draws": 4, "thin": 2, "random_state": 0}


@pytest.fixture(scope="module")
def table():
    kind = np.arange(120) % 2
    columns = {
        "text": pd.Series(np.array(["cat", "dog"])[kind]),
        "ordered": pd.Categorical.from_codes(kind * 2, ["low", "mid", "high"], ordered=True),
        "count": pd.array(kind * 10 + np.arange(120) % 3 // 2, "Int16"),
        "half": np.float32(kind + 0.5),
        "flag": pd.array(kind == 1, "boolean"),
    }
    return pd.DataFrame(columns).set_axis([f"r{row % 100}" for row in range(120)])


@pytest.fixture(scope="module")
def gappy(table):
    return table.mask(np.arange(600).reshape(120, 5) % 7 == 0)


@pytest.fixture(scope="module")
def imputer(gappy):
    return rd.DPMCPMImputer(random_state=0).fit(gappy)


@pytest.mark.filterwarnings("ignore::recsys_dpmcpm.errors.DataWarning")
def test_scikit_learns_checks():
    estimator_checks.check_estimator(rd.DPMCPMImputer(**QUICK))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "check",
    [
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_transformer_get_feature_names_out_pandas",
        "check_dataframe_column_names_consistency",
    ],
)
def test_scikit_learns_output_checks(check):
    getattr(estimator_checks, check)("DPMCPMImputer", rd.DPMCPMImputer(**QUICK))


def test_keeps_cells_index_order_and_dtypes(imputer, table, gappy):
    filled = imputer.transform(gappy)
    pd.testing.assert_frame_equal(filled.drop(columns="count"), table.drop(columns="count"))
    drawn = imputer.draw(gappy, 3)
    for completed in (filled, *drawn):
        assert completed.notna().all().all()
        pd.testing.assert_frame_equal(completed.mask(gappy.isna()), gappy)
    assert not drawn[0].equals(drawn[1])


def test_one_new_row_with_a_new_category(imputer):
    row = pd.DataFrame(
        {"text": np.nan, "ordered": "high", "count": 77, "half": 1.5, "flag": None}, [9]
    )
    with pytest.warns(rd.DataWarning, match="'count'.*not seen"):
        assert imputer.transform(row).loc[9].tolist() == ["dog", "high", 77, 1.5, True]


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (np.linspace(0, 1, 120), "continuous"),
        (np.arange(120) % 40 / 7, "continuous"),
        (np.arange(120), "an id"),
        ([f"id{row}" for row in range(120)], "an id"),
        (np.nan, "wholly empty"),
    ],
)
def test_columns_that_are_not_categories_are_named(gappy, column, cause):
    with pytest.raises(rd.DataError, match=f"Column 'odd'.*{cause}"):
        rd.DPMCPMImputer().fit(gappy.assign(odd=column))


def test_categories_that_differ_only_in_case_are_pointed_out():
    with pytest.warns(rd.DataWarning, match="'Yes', 'yes' look alike"):
        rd.DPMCPMImputer(**QUICK).fit(pd.DataFrame({"a": ["yes", "Yes", "no", None]}))


def test_a_rows_gaps_are_drawn_jointly():
    twins = pd.DataFrame({"a": np.arange(400) % 2, "b": np.arange(400) % 2})
    empty = pd.DataFrame(np.nan, range(300), ["a", "b"])
    (drawn,) = rd.DPMCPMImputer(random_state=0).fit(twins).draw(empty, 1)
    assert (drawn["a"] == drawn["b"]).mean() > 0.95 and 0.35 < drawn["a"].mean() < 0.65


def test_pooled_intervals_cover_where_complete_cases_do_not():
    pooled, complete_cases = np.mean([covers(seed) for seed in range(40)], axis=0)
    assert pooled >= 0.85 and complete_cases < 0.6


def test_house_votes(real_data):
    path = real_data("house-votes-84") / "house-votes-84.data"
    votes = pd.read_csv(path, header=None)
    hidden = (np.random.default_rng(0).random(votes.shape) < 0.1) & (votes != "?")
    filled = rd.DPMCPMImputer(missing_values="?", random_state=0).fit_transform(
        votes.mask(hidden, "?")
    )
    assert (filled == votes)[hidden].sum().sum() / hidden.sum().sum() > 0.75
    assert "?" not in filled.to_numpy()
