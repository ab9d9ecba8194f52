"""Latent class analysis with missing answers and sampling weights, and EM's convergence."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import recsys_dpmcpm as rd
from recsys_dpmcpm.classes.fitting import latent_class
from recsys_dpmcpm.classes.fitting.em import EM
from recsys_dpmcpm.classes.fitting.latent_class import LatentClassEstimator
from recsys_dpmcpm.classes.input_data import as_answers
from tests.classes.planted_surveys import SHARES, small_classes, unequal_sample
from tests.planted import matched, planted_latent_classes


def plain_em_step(frame, shares, yes, weights):
    """For yes-or-no answers with gaps ignored: the log likelihood, and the next parameters."""
    is_yes, is_no = (frame == "yes").to_numpy(float), (frame == "no").to_numpy(float)
    joint = np.log(shares) + is_yes @ np.log(yes).T + is_no @ np.log1p(-yes).T
    totals = logsumexp(joint, axis=1)
    resp = np.exp(joint - totals[:, None]) * weights[:, None]
    yes = resp.T @ is_yes / (resp.T @ (is_yes + is_no))
    return weights @ totals, resp.sum(axis=0) / weights.sum(), yes


@pytest.fixture(scope="module")
def weighted():
    frame, truth, proba = unequal_sample(0)
    is_missing = np.random.default_rng(0).random(frame.shape) < 0.1
    frame = frame.mask(is_missing & (frame.columns != "weight"))
    return (
        rd.find_classes(frame, by="answers", gaps="ignore", weights="weight"),
        frame,
        truth,
        proba,
    )


def test_the_fit_is_a_fixed_point_of_plain_weighted_em(weighted):
    classes, frame, *_ = weighted
    shares = classes.summary()["share"].to_numpy()
    yes = classes.profiles.query("answer == 'yes'")["share"].to_numpy().reshape(3, -1)
    weights = (frame["weight"] / frame["weight"].mean()).to_numpy()
    score, new_shares, new_yes = plain_em_step(frame.drop(columns="weight"), shares, yes, weights)
    assert classes.evidence.loc[3, "log_likelihood"] == pytest.approx(score, abs=1e-6)
    np.testing.assert_allclose([*new_shares, *new_yes.ravel()], [*shares, *yes.ravel()], atol=1e-4)
    assert classes.evidence.loc[3, "n_parameters"] == 32 and "(missing)" not in set(
        classes.profiles["answer"]
    )


def test_weights_recover_the_population_and_widen_the_intervals(weighted):
    classes, _, truth, proba = weighted
    order, summary, yes = (
        matched(classes, truth),
        classes.summary(),
        classes.profiles.query("answer == 'yes'"),
    )
    assert np.abs(np.bincount(truth) / len(truth) - SHARES).max() > 0.1
    assert ((summary["share_low"] < SHARES[order]) & (SHARES[order] < summary["share_high"])).all()
    assert (
        (yes["low"] < proba[order].ravel()) & (proba[order].ravel() < yes["high"])
    ).mean() > 0.85
    assert "Strata and clusters are not modelled" in classes.notes[-1]

    same = pd.DataFrame({"a": ["yes", "no"] * 200, "b": ["x", "x", "y", "y"] * 100})
    uneven = same.assign(w=np.resize([1] * 4 + [9] * 4, 400))  # a design effect of 1.64
    rows = [
        rd.find_classes(f, 1, "answers", weights=w).profiles
        for f, w in ((same, None), (uneven, "w"))
    ]
    unweighted, wider = ((profiles["high"] - profiles["low"]).mean() for profiles in rows)
    assert wider / unweighted == pytest.approx(1.64**0.5, abs=0.08)


def test_unequal_weights_alone_make_no_classes():
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(rng.choice(["a", "b"], (600, 6))).assign(w=rng.lognormal(0, 1.6, 600))
    classes = rd.find_classes(noise, by="answers", weights="w")
    assert classes.n_classes == 1 and classes.evidence["bic"].idxmin() > 1


def test_gaps_and_weights_are_saved_and_reach_the_command(weighted, run):
    classes, frame, *_ = weighted
    frame.to_csv("in.csv", index=False)
    shown = run(
        "classes",
        "in.csv",
        "--by",
        "answers",
        "--gaps",
        "ignore",
        "--weights",
        "weight",
        "--out",
        "c",
    )
    loaded = rd.load_classes("c/classes.npz")
    assert loaded.notes == classes.notes and "design BIC" in shown.out
    pd.testing.assert_frame_equal(loaded.summary(), classes.summary(), atol=1e-4)
    assert "who skipped the question" in Path("c/profiles.svg").read_text()
    np.testing.assert_allclose(
        loaded.assign({"Q0": "yes", "Q1": None}), loaded.assign({"Q0": "yes"})
    )


def test_weights_follow_their_people_and_weigh_the_facts():
    frame = pd.DataFrame(
        {"id": range(40, 0, -1), "a": ["x", "y"] * 20, "b": ["x", "x", "y", "y"] * 10}
    )
    frame["w"] = [3, 1] * 19 + [3, 0]
    facts = pd.DataFrame({"age": [20, 60, 21, 61] * 10, "sex": ["F", "M"] * 20}, frame["id"])
    classes = rd.find_classes(frame, by="answers", labels=[1] * 40, users=facts, weights="w")
    shares = [classes.profiles["share"][0], classes.summary()["sex: F"][1]]
    assert shares == pytest.approx([60 / 79] * 2)
    assert classes.summary()["age (median)"][1] == 21


def test_mistakes(weighted):
    frame = weighted[1]

    def with_bad_weight(value):
        return {
            "data": frame.assign(
                weight=frame["weight"].astype(object).mask(frame.index == 7, value)
            )
        }

    for cause, options in {
        "person 7 is negative": with_bad_weight(-1),
        "person 7 is missing": with_bad_weight(None),
        "'heavy' is not a number": with_bad_weight("heavy"),
        "weight is above 0": {"data": frame.assign(weight=0)},
        "wieght": {"weights": "wieght"},
        "must name a column": {"weights": frame["weight"]},
        "needs by='answers'": {"by": "taste"},
        "these are Ratings": {"data": rd.Ratings.from_matrix(np.eye(20))},
        "Did you mean 'ignore'": {"gaps": "ignored"},
    }.items():
        with pytest.raises(rd.InputError, match=cause):
            rd.find_classes(**{"data": frame, "by": "answers", "weights": "weight"} | options)


def test_a_class_of_people_who_skip_is_called_so_and_goes_when_gaps_are_ignored():
    frame = planted_latent_classes(0, 400, 8, (0.5, 0.5))[0]
    skips = (
        np.random.default_rng(0).random(frame.shape)
        < np.where(frame.index < 60, 0.7, 0.02)[:, None]
    )
    classes, ignoring = (
        rd.find_classes(frame.mask(skips), by="answers", gaps=g) for g in ("category", "ignore")
    )
    assert (
        classes.notes[-1].startswith(f"Class {classes.labels[0]} is set apart mostly by skipped")
        and 'gaps="ignore"' in classes.notes[-1]
    )
    assert ignoring.n_classes == 2 and "skipped" not in str(ignoring.notes)


def test_the_house_votes_with_gaps_ignored(real_data):
    path = real_data("house-votes-84") / "house-votes-84.data"
    votes = pd.read_csv(path, header=None, na_values="?").iloc[:, 1:]
    classes = rd.find_classes(votes, 3, "answers", gaps="ignore")
    assert classes.evidence["log_likelihood"][:3].tolist() == pytest.approx(
        [-4407.773, -3104.698, -2959.439], abs=0.01
    )
    assert classes.summary()["share"].tolist() == pytest.approx([0.477, 0.301, 0.222], abs=0.001)


def test_em_reaches_the_maximum_of_classes_that_overlap_much():
    rng = np.random.default_rng(1)
    shares, yes = np.array([0.4, 0.28, 0.21, 0.11]), 0.5 + 0.15 * rng.choice([-1, 1], (4, 9))
    is_yes = rng.random((30_000, 9)) < yes[rng.choice(4, 30_000, p=shares)]
    frame = pd.DataFrame(np.where(is_yes, "yes", "no"))
    fit = LatentClassEstimator(as_answers(frame, ())).fit(4, [], 10, rng)
    counts = frame.value_counts()
    patterns = counts.index.to_frame()
    shares, yes = fit.classes.weights, np.clip(fit.classes.tables[..., 2], 1e-9, 1 - 1e-9)
    for _ in range(1000):
        score, shares, yes = plain_em_step(patterns, shares, yes, counts.to_numpy())
    assert fit.converged and score - fit.log_likelihood < 0.01


def test_a_fit_that_has_not_converged_says_so(answers, monkeypatch):
    assert answers[0].evidence.loc[3, "starts_at_best"] > 20 and "EM converged" in str(
        answers[0].notes
    )
    monkeypatch.setattr(latent_class, "_MAX_ITER", 2)
    with pytest.warns(rd.ConvergenceWarning, match="EM did not converge for 3"):
        classes = rd.find_classes(answers[1], 3, "answers")
    assert "did not converge" in str(classes.notes) and not classes.evidence.loc[3, "converged"]


def test_estimates_lie_inside_their_intervals_whatever_order_a_refit_gives(monkeypatch):
    estimator = LatentClassEstimator(as_answers(small_classes(0)[0], ()))
    fit = estimator.fit(4, [], 10, np.random.default_rng(0))
    share_bounds, (low, high) = estimator.intervals(fit, np.random.default_rng(0))
    is_inner = (fit.classes.tables > 0.01) & (fit.classes.tables < 0.99)
    fraction = ((fit.classes.tables - low) / (high - low))[is_inner]
    assert fraction.min() > 0.02 and fraction.max() < 0.98
    assert np.all(
        np.abs((fit.classes.weights - share_bounds[0]) / np.ptp(share_bounds, axis=0) - 0.5) < 0.15
    )

    em_fit = EM.fit

    def fit_with_label_switching(*arguments):
        result = em_fit(*arguments)
        result.params[::2] = result.params[::2, ::-1].copy()
        return result

    monkeypatch.setattr(EM, "fit", fit_with_label_switching)
    np.testing.assert_allclose(estimator.intervals(fit, np.random.default_rng(0))[0], share_bounds)


def test_bic_chooses_and_the_chains_number_is_mentioned():
    """Many questions and few people, where BIC is known to be sparing."""
    rng = np.random.default_rng(0)
    tables = rng.dirichlet(np.full(4, 2.0), (4, 40))
    codes = (rng.random((160, 40, 1)) > tables[np.arange(160) % 4].cumsum(axis=2)).sum(axis=2)
    classes = rd.find_classes(pd.DataFrame(codes), by="answers")
    assert classes.n_classes == classes.evidence["bic"].idxmin() < 4
    assert "DPMCPM's chains find 4 classes" in str(classes.notes)
