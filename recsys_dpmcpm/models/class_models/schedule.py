"""Running a class model's chains for a fixed number of sweeps, or until they have converged."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.chain_statistics import effective_sample_size, r_hat
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.errors import ConvergenceWarning

# Stricter than `diagnose`, since repeated checks would pass a looser test by chance.
_MAX_R_HAT = 1.05
_MIN_EFFECTIVE_SIZE = 100  # of all chains together; with fewer, R-hat is itself unreliable
_MIN_CHECKED_SWEEPS = 100

Traces = dict[str, Array]  # each (n_chains, n_sweeps)


class Schedule(NamedTuple):
    """Drop `burn_in` sweeps, and then keep `n_draws` draws, `thin` sweeps apart."""

    burn_in: int
    n_draws: int
    thin: int

    @property
    def n_sweeps(self) -> int:
        return self.burn_in + self.n_draws * self.thin

    @property
    def kept_sweeps(self) -> Array:
        return self.burn_in + self.thin * np.arange(1, self.n_draws + 1) - 1


# Continues all chains by a schedule, whose draws replace any earlier ones, and returns the traces
# of those sweeps. Each chain reports its finished sweeps to the callback.
RunChains = Callable[[Schedule, Callable[[int], object]], Traces]


def run_fixed(run: RunChains, schedule: Schedule, n_chains: int, progress: bool) -> Traces:
    with tqdm(total=n_chains * schedule.n_sweeps, unit="sweep", disable=not progress) as bar:
        return run(schedule, bar.update)


def run_until_converged(
    run: RunChains, first: Schedule, max_sweeps: int, progress: bool
) -> tuple[Traces, Schedule]:
    """Double the chains' length until its second half passes the convergence test.

    Returns all the traces, and the schedule that they add up to. Its draws span that second half.
    """
    thin = max(first.thin, _odd_quotient(max(first.burn_in, _MIN_CHECKED_SWEEPS), first.n_draws))
    schedule = first._replace(thin=thin)
    with tqdm(unit="sweep", desc="Sampling", disable=not progress) as bar:
        traces = run(schedule, bar.update)
        while True:
            problem = _describe_problem(traces, schedule.burn_in)
            n_done = schedule.n_sweeps
            thin = _odd_quotient(n_done, first.n_draws)
            if problem is None or n_done + first.n_draws * thin > max_sweeps:
                break
            bar.set_postfix_str(f"after {n_done:,} in each chain, {problem}")
            more = run(Schedule(0, first.n_draws, thin), bar.update)
            traces = {name: np.hstack([traces[name], more[name]]) for name in traces}
            schedule = Schedule(n_done, first.n_draws, thin)
        bar.set_postfix_str(f"after {n_done:,} in each chain, {problem or 'they agree'}")
    if problem is not None:
        warn(
            f"The chains still disagree after {n_done:,} sweeps each: {problem}. Predictions "
            "suffer least, and the consensus less than the number of classes. To go on for longer, "
            f"set max_sweeps={4 * max(max_sweeps, n_done)}.",
            ConvergenceWarning,
        )
    return traces, schedule


def _odd_quotient(n_sweeps: int, n_draws: int) -> int:
    """Return the spacing of draws over about `n_sweeps`. Over-relaxed draws need an odd one."""
    return n_sweeps // n_draws | 1


def _describe_problem(traces: Traces, burn_in: int) -> str | None:
    """Name the first trace that fails the test after the burn-in, or return None if all pass."""
    for name, trace in traces.items():
        kept = trace[:, burn_in:]
        if (value := r_hat(kept)) > _MAX_R_HAT:
            return f"the R-hat of {name} is {value:.2f}"
        if np.ptp(kept) and (value := effective_sample_size(kept)) < _MIN_EFFECTIVE_SIZE:
            return f"the effective sample size of {name} is {value:.0f}"
    return None
