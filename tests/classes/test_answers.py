import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import recsys_dpmcpm as rd


def test_a_survey_in_words_with_an_id_column(answers):
    found, frame, truth = answers
    assert found.n_classes == 3 and adjusted_rand_score(truth, found.labels) > 0.95
    assert found.labels.index.tolist() == frame["Respondent ID"].tolist()
    assert found.labels.tolist() == found.memberships.idxmax(axis=1).tolist()
    assert found.evidence["chains"].idxmax() == 3 and found.explained > 0.4
    assert "distinct" in " ".join(found.notes)


def test_profiles_are_shares_with_wilsons_interval(answers):
    found, frame, _ = answers
    members = frame[found.labels.to_numpy() == 2]["Q4"].fillna("(missing)")
    rows = found.profiles.query("`class` == 2 and item == 'Q4' and n > 0").set_index("answer")
    assert rows["n"].to_dict() == members.value_counts().to_dict()
    for row in rows.itertuples():
        interval = stats.binomtest(row.n, len(members)).proportion_ci(method="wilson")
        np.testing.assert_allclose([row.low, row.high], interval, atol=1e-4)


def test_a_newcomer_is_placed_as_a_member_is(answers):
    found, frame, _ = answers
    rows = frame.set_index("Respondent ID")
    np.testing.assert_allclose(found.assign(rows.loc["r3"]), found.memberships.loc["r3"])
    with pytest.warns(rd.DataWarning, match="'never' is left out: the answers to 'Q1' are"):
        assert found.assign({"Q1": "never"}).max() < 0.5


@pytest.mark.filterwarnings("ignore::recsys_dpmcpm.errors.ConvergenceWarning")
@pytest.mark.parametrize("k", [2, 5])
def test_the_number_may_be_given(answers, k):
    found = rd.find_classes(answers[1], k, "answers")
    assert found.labels.nunique() == k and "Left to choose, the data gives 3" in " ".join(
        found.notes
    )


@pytest.mark.parametrize("shape", [(30, 4), (300, 12)])
def test_random_answers_give_one_class(shape):
    noise = pd.DataFrame(np.random.default_rng(0).choice(["a", "b", None], shape))
    assert rd.find_classes(noise, by="answers").n_classes == 1


def test_what_is_left_unanswered_can_make_a_class():
    rng, sides = np.random.default_rng(0), np.arange(80) % 2
    cells = rng.choice(np.array(["a", "b"], object), (80, 10))
    cells[(np.arange(10) % 2 == sides[:, None]) & (rng.random((80, 10)) < 0.9)] = None
    found = rd.find_classes(pd.DataFrame(cells), by="answers")
    assert adjusted_rand_score(sides, found.labels) == 1 and found.explained < 0.02


def test_a_log_of_words_and_columns_that_are_no_categories(answers):
    found, frame, _ = answers
    log = frame.rename(columns={"Respondent ID": "user"}).melt("user", var_name="item").dropna()
    from_log = rd.find_classes(log, by="answers").labels
    assert adjusted_rand_score(found.labels[from_log.index], from_log) == 1
    noted = frame.assign(comment=[f"text {row // 2 * 2 + row % 3}" for row in range(150)])
    with pytest.raises(rd.DataError, match=r"'comment' looks like free text.*leave_out"):
        rd.find_classes(noted, by="answers")
    assert rd.find_classes(noted, by="answers", leave_out=["comment"]).labels.equals(found.labels)
    with pytest.raises(rd.InputError, match="told apart into only 2"):
        rd.find_classes(pd.DataFrame([["a", "a"], ["b", "b"]] * 10), 3, "answers")


def test_two_seeds_agree_on_movierate(movierate):
    stars = rd.round_up(movierate)
    one, other = (rd.find_classes(stars, by="answers", random_state=seed) for seed in (1, 2))
    assert adjusted_rand_score(one.labels, other.labels) > 0.88
    assert "continuum" in " ".join(one.notes)
