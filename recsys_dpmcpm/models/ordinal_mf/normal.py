"""The standard normal CDF, interval probabilities and truncated draws, on SIMD vectors."""

from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, inline
from recsys_dpmcpm.kernels.lanes import Lanes
from recsys_dpmcpm.kernels.variates import normal_quantile

INFINITY = 1e4  # stands for infinity in the two outermost cut points

# A least-squares fit of erfcx(|x| / sqrt 2) / 2t in t = 1 / (1 + |x| / 4), lowest power first.
# Its relative error is about 1e-6 for every x.
_MILLS_RATIO_COEFFICIENTS = (
    *(0.0997356405, 0.0997228017, 0.0938732015, 0.077000215, 0.0847254449),
    *(-0.0163564524, 0.113175283, -0.0560924166, 0.00421591535),
)


@inline
def _tail_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return (factor, power) such that P(Z > |x|) = factor * exp(power)."""
    t = 1.0 / (1.0 + lanes.absolute(x) * 0.25)
    square = t * t
    c = _MILLS_RATIO_COEFFICIENTS
    # The polynomial's terms are paired, as latency limits the speed.
    low = (c[0] + c[1] * t) + (c[2] + c[3] * t) * square
    high = (c[4] + c[5] * t) + (c[6] + c[7] * t + c[8] * square) * square
    return t * (low + high * (square * square)), -0.5 * x * x


@inline
def cdf(x: Lanes) -> Lanes:
    """Return the standard normal CDF."""
    factor, power = _tail_parts(x)
    tail = factor * lanes.exp(power)
    return lanes.select_less(x, 0.0, tail, 1.0 - tail)


@inline
def _log_tail(x: Lanes) -> Lanes:
    """Return log P(Z > |x|)."""
    factor, power = _tail_parts(x)
    return lanes.log(factor) + power


@inline
def _reflect_left(low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
    """Return the interval or its mirror image, whichever is lower: float32 is precise there."""
    return lanes.minimum(low, 0.0 - high), lanes.minimum(high, 0.0 - low)


@inline
def interval_probability(low: Lanes, high: Lanes) -> Lanes:
    """Return P(low < Z < high), never below 1e-30."""
    left, right = _reflect_left(low, high)
    return lanes.maximum(cdf(right) - cdf(left), 1e-30)


@helper
def _tail_quantile(left: Lanes, right: Lanes, uniform: Lanes) -> Lanes:
    """Invert the truncated CDF in log space, by Newton's method.

    This is for a draw more than 4 standard deviations below the mean.
    """
    log_cdf_if_positive = lanes.log(lanes.maximum(cdf(right), 0.5))
    log_cdf_right = lanes.select_less(right, 0.0, _log_tail(right), log_cdf_if_positive)
    cdf_ratio = lanes.exp(_log_tail(left) - log_cdf_right)
    log_p = lanes.minimum(log_cdf_right + lanes.log(cdf_ratio + uniform * (1.0 - cdf_ratio)), -5.0)
    x = 0.0 - lanes.sqrt(-2.0 * log_p - lanes.log(-12.566370614359172 * log_p))
    for _ in range(3):
        x += (_log_tail(x) - log_p) / (x + 1.0 / x)
    return x


@inline
def truncated_normal(low: Lanes, high: Lanes, uniform: Lanes) -> Lanes:
    """Draw from the standard normal truncated to (low, high), by inverting the CDF at `uniform`."""
    left, right = _reflect_left(low, high)
    cdf_left = cdf(left)
    p = lanes.minimum(cdf_left + uniform * (cdf(right) - cdf_left), 0.9999999)
    x = normal_quantile(lanes.maximum(p, 1e-6))
    if lanes.count_less(p, 1e-6):
        x = lanes.select_less(p, 1e-6, _tail_quantile(left, right, uniform), x)
    x = lanes.minimum(lanes.maximum(x, left), right)
    return lanes.select_less(left, low, 0.0 - x, x)
