"""Uniform, normal and gamma random variates for the kernels, sixteen at a time.

A *stream* is the generator's state: a uint64 array whose one element counts through SplitMix64's
sequence from a random start. NumPy's generators give one variate a call, which cost more than the
rest of a sweep.
"""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, inline
from recsys_dpmcpm.kernels.lanes import WIDTH, Lanes

# Polynomial coefficients for the central region and the tails, highest power first. From Giles
# (2010), "Approximating the erfinv function", single precision.
_ERFINV_CENTRAL = (
    *(2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087),
    *(-0.00125372503, -0.00417768164, 0.246640727, 1.50140941),
)
_ERFINV_TAIL = (
    *(-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773),
    *(-0.0076224613, 0.00943887047, 1.00167406, 2.83297682),
)


def new_stream(rng: np.random.Generator) -> Array:
    """Return a new stream, seeded from `rng`."""
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inline
def uniforms(stream: Array) -> Lanes:
    """Draw a vector of uniform variates, strictly inside (0, 1)."""
    counter = stream[0]
    stream[0] = counter + np.uint64(WIDTH // 2)
    return lanes.hashed_uniforms(counter)


@inline
def uniform(stream: Array) -> float:
    """Draw one uniform variate with 46 random bits: enough to pick one of many users evenly."""
    vector = uniforms(stream)
    return float(
        np.float64(lanes.first(vector)) + (np.float64(lanes.last(vector)) - 0.5) * 2.0**-23
    )


@inline
def normal_quantile(p: Lanes) -> Lanes:
    """Return the inverse of the standard normal CDF, for 3e-8 <= p < 1."""
    w = 0.0 - lanes.log(4.0 * p * (1.0 - p))
    w_central = w - 2.5
    w_tail = lanes.sqrt(lanes.maximum(w, 0.0)) - 3.0
    central, tail = lanes.fill(0.0), lanes.fill(0.0)
    for power in range(len(_ERFINV_CENTRAL)):
        central = central * w_central + _ERFINV_CENTRAL[power]
        tail = tail * w_tail + _ERFINV_TAIL[power]
    return lanes.select_less(w, 5.0, central, tail) * (2.0 * p - 1.0) * 1.4142135623730951


@inline
def normals(stream: Array) -> Lanes:
    """Draw a vector of standard normal variates, by inversion."""
    return normal_quantile(uniforms(stream))


@helper
def gammas(shape: Lanes, stream: Array) -> Lanes:
    """Draw a vector of Gamma(`shape`, 1) variates, never below 1e-25.

    This is Marsaglia and Tsang's (2000) rejection sampler, which proposes d * v, where v = (1 + c *
    normal)^3.
    """
    d = lanes.select_less(shape, 1.0, shape + 2 / 3, shape - 1 / 3)
    c = 1.0 / lanes.sqrt(9.0 * d)
    result = lanes.fill(-1.0)  # negative until the lane accepts a proposal
    while lanes.count_less(result, 0.0):
        normal = normals(stream)
        t = lanes.maximum(normal * c, -0.9999)
        v = (1.0 + t) * (1.0 + t) * (1.0 + t)
        direct = 0.5 * normal * normal + d * (1.0 - v + lanes.log(v))
        # The direct form cancels badly in float32 when the shape is large.
        series = d * (t * t) * (t * t) * (-0.75 + t * (0.6 - 0.5 * t))
        log_acceptance = lanes.select_less(lanes.absolute(t), 0.05, series, direct)
        accepted = lanes.select_less(uniforms(stream), lanes.exp(log_acceptance), d * v, -1.0)
        result = lanes.select_less(result, 0.0, accepted, result)
    if lanes.count_less(shape, 1.0):  # Gamma(a) = Gamma(a + 1) x uniform^(1 / a)
        correction = lanes.exp(lanes.maximum(lanes.log(uniforms(stream)) / shape, -58.0))
        result = lanes.select_less(shape, 1.0, result * correction, result)
    return lanes.maximum(result, 1e-25)


@inline
def gamma(shape: float, stream: Array) -> float:
    """Draw one Gamma(`shape`, 1) variate."""
    return float(np.float64(lanes.first(gammas(lanes.fill(shape), stream))))
