import numba
import numpy as np
import pytest
from scipy import special, stats

from recsys_dpmcpm.kernels import lanes, variates


def over_lanes(function, values):
    @numba.njit
    def run(values, stream):
        for offset in range(0, len(values), 16):
            lanes.store(values, offset, function(lanes.load(values, offset), stream))

    values = np.array(values, np.float32)
    run(values, variates.new_stream(np.random.default_rng(0)))
    return values.astype(float)


def test_exp_matches_numpy_and_is_zero_far_below():
    x = np.append(np.linspace(-79, 80, 1598, dtype=np.float32), [-81, -np.inf])
    actual = over_lanes(numba.njit(lambda x, _: lanes.exp(x)), x)
    np.testing.assert_allclose(actual[:-2], np.exp(x[:-2]), rtol=1e-6)
    assert actual[-2:].tolist() == [0, 0]


def test_log_matches_numpy():
    x = np.geomspace(1e-36, 1e36, 1600).astype(np.float32)
    actual = over_lanes(numba.njit(lambda x, _: lanes.log(x)), x)
    np.testing.assert_allclose(actual, np.log(x.astype(float)), rtol=1e-6, atol=1e-7)


def test_normal_quantile_matches_scipy():
    tail = np.geomspace(3e-8, 0.5, 800)
    p = np.concatenate([tail, 1 - np.maximum(tail, 1e-7)]).astype(np.float32)
    actual = over_lanes(numba.njit(lambda p, _: variates.normal_quantile(p)), p)
    np.testing.assert_allclose(actual, special.ndtri(p.astype(float)), atol=5e-5)


def test_uniforms_are_even_and_unrelated():
    actual = over_lanes(numba.njit(lambda _, stream: variates.uniforms(stream)), np.zeros(160_000))
    assert actual.min() > 0 and actual.max() < 1
    assert stats.kstest(actual, "uniform").pvalue > 0.001
    between_lanes = np.corrcoef(actual.reshape(-1, 32).T) - np.eye(32)
    assert np.abs(between_lanes).max() < 0.06


def test_gammas_follow_their_law_from_tiny_to_huge_shapes():
    shapes = np.geomspace(0.2, 1e6, 16)
    actual = over_lanes(variates.gammas, np.tile(shapes, 40_000)).reshape(-1, 16)
    for lane, shape in enumerate(shapes):
        assert stats.kstest(actual[:, lane], stats.gamma(shape).cdf).pvalue > 0.0005
        assert actual[:, lane].var() == pytest.approx(shape, rel=0.1)
