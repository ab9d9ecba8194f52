"""Random variates, sixteen at a time.

A *stream* is a uint64 array whose one element counts through SplitMix64's sequence from a random
start. NumPy's generators give one variate a call, which cost more than the rest of a sweep.
"""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, inline
from recsys_dpmcpm.kernels.lanes import WIDTH, Lanes

# Giles (2010), "Approximating the erfinv function": single precision, highest power first.
_CENTRE = (
    *(2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087),
    *(-0.00125372503, -0.00417768164, 0.246640727, 1.50140941),
)
_TAILS = (
    *(-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773),
    *(-0.0076224613, 0.00943887047, 1.00167406, 2.83297682),
)


def new_stream(rng: np.random.Generator) -> Array:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inline
def uniforms(stream: Array) -> Lanes:
    counter = stream[0]
    stream[0] = counter + np.uint64(WIDTH // 2)
    return lanes.hashed_uniforms(counter)


@inline
def uniform(stream: Array) -> float:
    """One uniform with 46 random bits: enough to pick one of many users evenly."""
    pair = uniforms(stream)
    return float(np.float64(lanes.first(pair)) + (np.float64(lanes.last(pair)) - 0.5) * 2.0**-23)


@inline
def normal_quantile(p: Lanes) -> Lanes:
    """The inverse of the normal distribution function, for 3e-8 <= p < 1."""
    depth = 0.0 - lanes.log(4.0 * p * (1.0 - p))
    near, far = depth - 2.5, lanes.sqrt(lanes.maximum(depth, 0.0)) - 3.0
    centre, tails = lanes.fill(0.0), lanes.fill(0.0)
    for power in range(len(_CENTRE)):
        centre, tails = centre * near + _CENTRE[power], tails * far + _TAILS[power]
    return lanes.select_less(depth, 5.0, centre, tails) * (2.0 * p - 1.0) * 1.4142135623730951


@inline
def normals(stream: Array) -> Lanes:
    return normal_quantile(uniforms(stream))


@helper
def gammas(shape: Lanes, stream: Array) -> Lanes:
    """Unit-scale gamma variates by Marsaglia and Tsang's (2000) method, never below 1e-25."""
    centre = lanes.select_less(shape, 1.0, shape + 2 / 3, shape - 1 / 3)
    scale = 1.0 / lanes.sqrt(9.0 * centre)
    result = lanes.fill(-1.0)
    while lanes.count_less(result, 0.0):
        normal = normals(stream)
        step = lanes.maximum(normal * scale, -0.9999)
        cube = (1.0 + step) * (1.0 + step) * (1.0 + step)
        direct = 0.5 * normal * normal + centre * (1.0 - cube + lanes.log(cube))
        # The direct form cancels badly in float32 when the shape is large.
        series = centre * (step * step) * (step * step) * (-0.75 + step * (0.6 - 0.5 * step))
        bound = lanes.select_less(lanes.absolute(step), 0.05, series, direct)
        accepted = lanes.select_less(uniforms(stream), lanes.exp(bound), centre * cube, -1.0)
        result = lanes.select_less(result, 0.0, accepted, result)
    if lanes.count_less(shape, 1.0):
        shrink = lanes.exp(lanes.maximum(lanes.log(uniforms(stream)) / shape, -58.0))
        result = lanes.select_less(shape, 1.0, result * shrink, result)
    return lanes.maximum(result, 1e-25)


@inline
def gamma(shape: float, stream: Array) -> float:
    return float(np.float64(lanes.first(gammas(lanes.fill(shape), stream))))
