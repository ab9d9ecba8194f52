from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

import recsys_dpmcpm as rd
from recsys_dpmcpm.cli import main
from recsys_dpmcpm.models.calibration import Calibration, fit_proba_calibration
from recsys_dpmcpm.models.registry import make_model, seeded_copy
from recsys_dpmcpm.models.rules import draw_codes
from tests.planted import chosen_and_random, pairs

TRAIN, RANDOM = chosen_and_random(0.9)
SAMPLE, TEST = RANDOM.take(np.arange(300)), RANDOM.take(np.arange(300, 5000))


@pytest.mark.parametrize("name", ["ordinal-mf", "dpmcpm", "item-mode", "svd"])
def test_a_strong_bias_is_taken_out_of_a_copy_that_can_be_saved(name, tmp_path):
    model = seeded_copy(make_model(name), 0).fit(TRAIN)
    before = model.predict(*pairs(TEST))
    model.calibrate(SAMPLE).save(tmp_path / "model")
    calibrated = rd.load_model(tmp_path / "model")
    after = calibrated.predict(*pairs(TEST))
    np.testing.assert_array_equal(model.predict(*pairs(TEST)), before)
    np.testing.assert_allclose(calibrated.calibrate(SAMPLE).predict(*pairs(TEST)), after)
    assert (before - TEST.values).mean() > 0.6 and abs((after - TEST.values).mean()) < 0.12
    if model.has_probabilities:
        assert (
            rd.evaluate(calibrated, TEST)["log_loss"] < rd.evaluate(model, TEST)["log_loss"] - 0.2
        )

    listed = calibrated.recommend([0, 1])
    np.testing.assert_allclose(
        listed["expected_rating"], calibrated.predict(listed["user"], listed["item"])
    )
    old, new = (
        fitted.recommend({3: 5}, 80)["expected_rating"].mean() for fitted in (model, calibrated)
    )
    assert new < old - 0.5
    np.testing.assert_allclose(calibrated.fit(TRAIN).predict(*pairs(TEST)), before)


def test_a_planted_correction_is_recovered():
    rng = np.random.default_rng(0)
    proba, offsets = rng.dirichlet(np.ones(5), 20_000), np.array([0.8, -0.5, 0.2, 0.3, -0.8])
    truth = 1 + draw_codes(softmax(0.6 * np.log(proba) + offsets, axis=1), rng)
    result = fit_proba_calibration(proba, truth, TRAIN)
    assert result["power"] == pytest.approx(0.6, abs=0.03)
    np.testing.assert_allclose(result["offsets"] - result["offsets"].mean(), offsets, atol=0.05)


@pytest.mark.parametrize("name", ["item-mode", "baseline-only"])
@pytest.mark.parametrize("size", [1, 5, 20, 300])
def test_a_sample_without_bias_does_no_real_harm(name, size):
    train, random = chosen_and_random(0)
    model, test = make_model(name).fit(train), random.take(np.arange(10_000, 15_000))
    metric = "log_loss" if model.has_probabilities else "rmse"
    samples = (random.take(np.arange(size) + size * number) for number in range(10))
    after = np.mean([rd.evaluate(model.calibrate(sample), test)[metric] for sample in samples])
    assert after < rd.evaluate(model, test)[metric] + (0.005 if size == 300 else 0.015)


@pytest.mark.parametrize("lacking", [1, 3, 5])
def test_a_level_that_the_sample_lacks_stays_possible(lacking):
    model = rd.ItemMode().fit(TRAIN)
    complete, partial = (
        rd.evaluate(model.calibrate(sample), TEST)["log_loss"]
        for sample in (SAMPLE, SAMPLE.take(SAMPLE.values != lacking))
    )
    assert partial < complete + 0.05


@pytest.mark.parametrize("shares", [[0.3, 0.7], [0.1, 0.2, 0.7], [0.1, 0.1, 0.1, 0.2, 0.5]])
@pytest.mark.parametrize("end", [0, -1])
def test_no_rating_at_an_end_of_the_scale_counts_for_more_than_one(shares, end):
    shares, rng = np.array(shares if end else shares[::-1]), np.random.default_rng(0)
    levels = np.arange(len(shares))
    train = rd.Ratings.from_matrix(rng.choice(levels, (50, 20), p=shares), levels=levels)
    other_shares = np.where(levels == levels[end], 0, shares)
    proba, truth = (
        np.tile(shares, (300, 1)),
        rng.choice(levels, 300, p=other_shares / other_shares.sum()),
    )
    with_none, with_one = (
        Calibration(**fit_proba_calibration(proba, sample, train)).probabilities(proba)[0, end]
        for sample in (truth, np.append(truth[1:], levels[end]))
    )
    assert 0 < with_none < with_one < 0.03


def test_mistakes():
    model = rd.ItemMode().fit(TRAIN)
    for cause, sample in {
        "another scale: it has the levels 2.0, 4.0": replace(SAMPLE, levels=2 * SAMPLE.levels),
        "another scale: it has the levels 0.0, 1.0": rd.binarize(SAMPLE),
        "3 rating.* repeat training ratings": TRAIN.take(np.arange(3)),
        "no ratings": rd.as_implicit(SAMPLE),
        "No user of the sample is known": replace(SAMPLE, users=SAMPLE.users + 1000),
        "Expected Ratings": SAMPLE.to_frame(),
    }.items():
        with pytest.raises(rd.InputError, match=cause):
            model.calibrate(sample)
    codes = 2 * TRAIN.level_codes + np.arange(len(TRAIN)) % 2
    out_of_ten = replace(TRAIN, levels=np.arange(1, 11), level_codes=codes)
    with pytest.raises(rd.DataError, match="another scale"):
        rd.ItemMode().fit(out_of_ten).calibrate(SAMPLE)
    with pytest.raises(rd.NotFittedError):
        rd.ItemMode().calibrate(SAMPLE)


def test_a_benchmark_corrects_every_model_and_never_scores_the_sample():
    def scores(**settings):
        models = "item-mode,baseline-only,popular"
        results = rd.benchmark(TRAIN, models, n_jobs=1, **settings).query("group == ''")
        return results.pivot(index="model", columns="metric", values="value")

    uncalibrated, by_share = scores(test=TEST), scores(test=TEST, calibrate=0.1)
    assert (by_share["n_test"] == 0.9 * len(TEST)).all()
    assert (by_share["rmse"] < uncalibrated["rmse"] - 0.2).sum() == 2
    with pytest.warns(rd.DataWarning, match="300 test rating.* also in the sample"):
        by_file = scores(test=RANDOM.take(np.arange(5000)), calibrate=SAMPLE)
    assert by_file["rmse"].equals(scores(test=TEST, calibrate=SAMPLE)["rmse"])
    with pytest.raises(rd.InputError, match="given test file"):
        scores(calibrate=0.1)
    with pytest.raises(rd.InputError, match="repeat training ratings"):
        scores(calibrate=TRAIN.take(np.arange(9)))


@pytest.mark.filterwarnings("ignore:.* have an unknown user")
def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, part in {"train": TRAIN, "sample": SAMPLE, "test": TEST}.items():
        rd.write_ratings(part, f"{name}.csv")
    for line in (
        "fit train.csv --model item-mode --calibrate sample.csv --out model",
        "benchmark train.csv --test test.csv --calibrate 0.1 --models item-mode --top-n 0",
    ):
        with pytest.raises(SystemExit, match=r"^0$"):
            main(line.split())
    assert "calibrated by the same sample" in capsys.readouterr().out
    expected = rd.ItemMode().fit(TRAIN).calibrate(SAMPLE).predict(*pairs(TEST))
    np.testing.assert_allclose(rd.load_model("model").predict(*pairs(TEST)), expected)
