"""The standard normal distribution on intervals, sixteen at a time."""

from recsys_dpmcpm.kernels import lanes
from recsys_dpmcpm.kernels.jit import helper, inline
from recsys_dpmcpm.kernels.lanes import Lanes
from recsys_dpmcpm.kernels.variates import normal_quantile

FAR = 1e4  # stands for infinity at the two ends of the scale

# A least-squares fit of erfcx(|x| / sqrt 2) / 2t in t = 1 / (1 + |x| / 4), lowest power first.
# Its relative error is about 1e-6 for every x.
_MILLS = (
    *(0.0997356405, 0.0997228017, 0.0938732015, 0.077000215, 0.0847254449),
    *(-0.0163564524, 0.113175283, -0.0560924166, 0.00421591535),
)


@inline
def _tail_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """The mass beyond |x| is `factor * exp(power)`. Latency sets the pace, so terms are paired."""
    t = 1.0 / (1.0 + lanes.absolute(x) * 0.25)
    square = t * t
    c = _MILLS
    low = (c[0] + c[1] * t) + (c[2] + c[3] * t) * square
    high = (c[4] + c[5] * t) + (c[6] + c[7] * t + c[8] * square) * square
    return t * (low + high * (square * square)), -0.5 * x * x


@inline
def cdf(x: Lanes) -> Lanes:
    factor, power = _tail_parts(x)
    tail = factor * lanes.exp(power)
    return lanes.select_less(x, 0.0, tail, 1.0 - tail)


@inline
def _log_tail(x: Lanes) -> Lanes:
    factor, power = _tail_parts(x)
    return lanes.log(factor) + power


@inline
def _on_the_left(low: Lanes, high: Lanes) -> tuple[Lanes, Lanes]:
    """The interval or its mirror image, whichever lies where float32 resolves the mass."""
    return lanes.minimum(low, 0.0 - high), lanes.minimum(high, 0.0 - low)


@inline
def mass(low: Lanes, high: Lanes) -> Lanes:
    """The probability of an interval, never below 1e-30."""
    left, right = _on_the_left(low, high)
    return lanes.maximum(cdf(right) - cdf(left), 1e-30)


@helper
def _far_quantile(left: Lanes, right: Lanes, uniform: Lanes) -> Lanes:
    """The same inversion in log space, by Newton's method, for a draw beyond 4 deviations."""
    top = lanes.select_less(right, 0.0, _log_tail(right), lanes.log(lanes.maximum(cdf(right), 0.5)))
    share = lanes.exp(_log_tail(left) - top)
    target = lanes.minimum(top + lanes.log(share + uniform * (1.0 - share)), -5.0)
    x = 0.0 - lanes.sqrt(-2.0 * target - lanes.log(-12.566370614359172 * target))
    for _ in range(3):
        x += (_log_tail(x) - target) / (x + 1.0 / x)
    return x


@inline
def truncated(low: Lanes, high: Lanes, uniform: Lanes) -> Lanes:
    """A standard normal draw within (low, high), by inverting the distribution function."""
    left, right = _on_the_left(low, high)
    below = cdf(left)
    share = lanes.minimum(below + uniform * (cdf(right) - below), 0.9999999)
    x = normal_quantile(lanes.maximum(share, 1e-6))
    if lanes.count_less(share, 1e-6):
        x = lanes.select_less(share, 1e-6, _far_quantile(left, right, uniform), x)
    x = lanes.minimum(lanes.maximum(x, left), right)
    return lanes.select_less(left, low, 0.0 - x, x)
