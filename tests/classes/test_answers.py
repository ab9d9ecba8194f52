import numpy as np
import pandas as pd
import pytest
import rdata
from sklearn.metrics import adjusted_rand_score

import recsys_dpmcpm as rd
from recsys_dpmcpm.classes.fitting.latent_class import LatentClassEstimator
from recsys_dpmcpm.classes.input_data import as_answers
from tests.planted import planted_latent_classes


def test_a_survey_in_words_with_an_id_column(answers):
    classes, frame, truth = answers
    assert classes.n_classes == 3 and adjusted_rand_score(truth, classes.labels) > 0.95
    assert classes.labels.index.tolist() == frame["Respondent ID"].tolist()
    assert classes.labels.tolist() == classes.memberships.idxmax(axis=1).tolist()
    assert classes.evidence["chains"].idxmax() == 3 and classes.explained > 0.4
    assert "well separated" in " ".join(classes.notes)


def test_profiles_are_the_models_own_probabilities(answers):
    classes, frame, _ = answers
    responses, weights = frame["Q4"].fillna("(missing)").to_numpy(), classes.memberships[2]
    rows = classes.profiles.query("`class` == 2 and item == 'Q4'").set_index("answer")
    assert (
        rows["n"][rows["n"] > 0].to_dict()
        == pd.Series(responses[classes.labels == 2]).value_counts().to_dict()
    )
    expected = weights.groupby(responses).sum() / weights.sum()
    np.testing.assert_allclose(rows["share"], expected[rows.index], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "log_likelihoods", "shares"),
    [
        ("carcinoma", {2: -317.257, 3: -293.705, 4: -289.286}, [0.445, 0.374, 0.182]),
        ("values", {1: -543.650, 2: -504.468, 3: -503.301}, [0.721, 0.279]),
        ("cheating", {2: -440.027}, [0.839, 0.161]),
    ],
)
@pytest.mark.filterwarnings("ignore:Unknown encoding")
def test_the_textbooks_tables_agree_with_polca(real_data, name, log_likelihoods, shares):
    frame = rdata.read_rda(real_data("lca") / f"{name}.rda")[name]
    classes = rd.find_classes(frame.drop(columns="GPA", errors="ignore"), by="answers")
    fits = classes.evidence
    assert fits["log_likelihood"][list(log_likelihoods)].to_dict() == pytest.approx(
        log_likelihoods, abs=0.01
    )
    assert classes.summary()["share"].tolist() == pytest.approx(shares, abs=0.001)
    assert "(missing)" not in set(classes.profiles["answer"])
    if name == "carcinoma":
        row = fits.loc[3, ["n_parameters", "aic", "bic", "adjusted_bic", "smallest_class"]]
        assert row.tolist() == pytest.approx([23, 633.41, 697.136, 624.43, 0.182], abs=0.01)


def test_intervals_cover_planted_values_of_classes_that_overlap():
    rng, inside, widths = np.random.default_rng(0), [], []
    for seed in range(6):
        frame, truth, proba = planted_latent_classes(seed, 400, 6, (0.6, 0.4))
        estimator = LatentClassEstimator(as_answers(frame, ()))
        fit = estimator.fit(2, [], 5, rng)
        order = pd.crosstab(fit.memberships.argmax(axis=1), truth).idxmax(axis=1)
        low, high = estimator.intervals(fit, rng)[1][..., 2]
        inside.append((low <= proba[order]) & (proba[order] <= high))
        widths.append(high - low)
    # If everyone's class were known, the intervals would be 0.12 wide.
    assert np.mean(inside) >= 0.9 and 0.14 < np.mean(widths) < 0.22


def test_three_classes_that_overlap_are_found_and_called_so():
    classes = rd.find_classes(planted_latent_classes(0)[0], by="answers")
    assert classes.n_classes == 3 and "moderately separated" in " ".join(classes.notes)
    shares = classes.summary()
    assert (shares["share_low"] < [0.5, 0.3, 0.2]).all() and (
        shares["share_high"] > [0.5, 0.3, 0.2]
    ).all()


def test_a_new_user_is_assigned_as_a_member_is(answers):
    classes, frame, _ = answers
    rows = frame.set_index("Respondent ID")
    np.testing.assert_allclose(classes.assign(rows.loc["r3"]), classes.memberships.loc["r3"])
    with pytest.warns(rd.DataWarning, match="'never' is left out: the answers to 'Q1' are"):
        assert classes.assign({"Q1": "never"}).max() < 0.5


@pytest.mark.filterwarnings("ignore::recsys_dpmcpm.errors.ConvergenceWarning")
@pytest.mark.parametrize("k", [2, 5])
def test_the_number_may_be_given(answers, k):
    classes = rd.find_classes(answers[1], k, "answers")
    assert classes.labels.nunique() == k and "Left to choose, the data gives 3" in " ".join(
        classes.notes
    )


@pytest.mark.parametrize("shape", [(30, 4), (300, 12)])
def test_random_answers_give_one_class(shape):
    noise = pd.DataFrame(np.random.default_rng(0).choice(["a", "b", None], shape))
    assert rd.find_classes(noise, by="answers").n_classes == 1


def test_what_is_left_unanswered_can_make_a_class():
    rng, sides = np.random.default_rng(0), np.arange(80) % 2
    cells = rng.choice(np.array(["a", "b"], object), (80, 10))
    cells[(np.arange(10) % 2 == sides[:, None]) & (rng.random((80, 10)) < 0.9)] = None
    classes = rd.find_classes(pd.DataFrame(cells), by="answers")
    assert adjusted_rand_score(sides, classes.labels) == 1 and classes.explained < 0.02


def test_a_log_of_words_and_columns_that_are_no_categories(answers):
    classes, frame, _ = answers
    log = frame.rename(columns={"Respondent ID": "user"}).melt("user", var_name="item").dropna()
    from_log = rd.find_classes(log, by="answers").labels
    assert adjusted_rand_score(classes.labels[from_log.index], from_log) == 1
    noted = frame.assign(comment=[f"text {row // 2 * 2 + row % 3}" for row in range(150)])
    with pytest.raises(rd.DataError, match=r"'comment' looks like free text.*leave_out"):
        rd.find_classes(noted, by="answers")
    assert rd.find_classes(noted, by="answers", leave_out=["comment"]).labels.equals(classes.labels)
    with pytest.raises(rd.InputError, match="told apart into only 2"):
        rd.find_classes(pd.DataFrame([["a", "a"], ["b", "b"]] * 10), 3, "answers")


def test_two_seeds_agree_on_movierate(movierate):
    stars = rd.round_up(movierate)
    one, other = (rd.find_classes(stars, by="answers", random_state=seed) for seed in (1, 2))
    assert adjusted_rand_score(one.labels, other.labels) > 0.88
