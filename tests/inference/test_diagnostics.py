import warnings

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats

import recsys_dpmcpm as rd


@pytest.mark.parametrize("memory", [-0.5, 0, 0.9, 0.999])
@pytest.mark.parametrize("shape", [(4, 200), (2, 51)])
@pytest.mark.parametrize("whole_numbers", [False, True])
def test_against_arviz(memory, shape, whole_numbers):
    draws = signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=shape))
    draws = draws.round() if whole_numbers else draws
    assert rd.r_hat(draws) == pytest.approx(array_stats.rhat(draws))
    assert rd.effective_sample_size(draws) == pytest.approx(array_stats.ess(draws))


def test_constant_chains():
    assert rd.r_hat(np.ones((2, 10))) == 1
    assert rd.r_hat(np.repeat([[3], [4]], 10, axis=1)) == np.inf


def test_silent_when_chains_agree_and_helpful_when_not(planted):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert rd.diagnose(rd.DPMCPM(random_state=0).fit(planted))["r_hat"].max() < 1.1
    hasty = rd.DPMCPM(start="singletons", burn_in=0, n_draws=8, thin=1, random_state=0)
    with pytest.warns(rd.ConvergenceWarning, match='refit with burn_in="auto"'):
        rd.diagnose(hasty.fit(planted))


def test_rubins_rules_by_hand():
    pooled = rd.pool([1, 2, 3], [0.5, 0.5, 0.5])
    total, df = 0.5 + 4 / 3, 2 * (1 + 0.5 / (4 / 3)) ** 2
    assert pooled[:3] == pytest.approx((2, total**0.5, df))
    assert pooled.high == pytest.approx(2 + stats.t.ppf(0.975, df) * total**0.5)
    assert rd.pool([1, 2, 3], [0.5] * 3, complete_df=10).degrees_of_freedom < df
    assert rd.pool([1, 1], [1, 1]).high == pytest.approx(2.96, abs=0.001)
    with pytest.raises(rd.InputError, match="at least two"):
        rd.pool([1], [1])


def test_draws_that_alternate_are_worth_more_and_still_show_a_stuck_chain():
    """Over-relaxed draws are such a series. Its true size is n (1 - a) / (1 + a)."""
    noise = np.random.default_rng(0).normal(size=(4, 2000))
    draws = signal.lfilter([1], [1, 0.4], noise)
    assert rd.effective_sample_size(draws) == pytest.approx(8000 * 1.4 / 0.6, rel=0.15)
    strong = signal.lfilter([1], [1, 0.85], noise)[:, 100:400]
    assert 1200 < rd.effective_sample_size(strong) <= 1200 * np.log10(1200)
    assert rd.r_hat(strong) < 1.05 < 1.1 < rd.r_hat(strong + np.array([[0], [0], [0], [3]]))
