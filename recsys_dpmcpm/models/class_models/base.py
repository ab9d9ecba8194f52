"""The base class of the models that put each user in one of an unknown number of classes."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array, check_shape
from recsys_dpmcpm.checks import check_count, check_flag
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.class_models.posterior import ClassDraws, Posterior
from recsys_dpmcpm.models.class_models.schedule import (
    RunChains,
    Schedule,
    run_fixed,
    run_until_converged,
)
from recsys_dpmcpm.models.sampled import SampledModel

# By default burn_in="auto" stops at about a minute for each chain, but within these limits.
_MAX_CHAIN_SECONDS = 60
_DEFAULT_MAX_SWEEPS = (2_000, 200_000)


class ClassModel(SampledModel):
    """A Dirichlet-process mixture of users."""

    burn_in: int | str | None
    max_sweeps: int | None
    progress: bool
    _labels: Array  # (n_chains, n_draws, n_users); each draw's run from 0 without a gap

    def posterior(self) -> Posterior:
        """Summarise the classes of all the draws of all the chains.

        It is only as good as the chains' convergence, so fit with `burn_in="auto"` for it.

        Returns
        -------
        Posterior

        Examples
        --------
        >>> import recsys_dpmcpm as rd
        >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 30 + [[1, 1, 5]] * 20)
        >>> model = rd.DPMCPM(burn_in="auto", random_state=0).fit(ratings)
        >>> model.posterior().labels.value_counts().to_dict()
        {1: 30, 2: 20}
        """
        fitted_ratings(self)
        draws = ClassDraws(
            self._training_index(), self._labels, self._iter_memberships, self._iter_profiles
        )
        return self._cached("posterior", lambda: Posterior(draws))

    def _record_fitted_params(self) -> None:
        super()._record_fitted_params()
        self._fitted_params["progress"] = False  # a loaded model must not print unasked

    def _check_burn_in(self, default: int) -> int:
        """Validate the sampling options, and return the burn-in that the chains begin with."""
        check_flag("progress", self.progress)
        if self.max_sweeps is not None:
            check_count("max_sweeps", self.max_sweeps)
            if self.burn_in != "auto":
                raise InputError('max_sweeps limits burn_in="auto", so set that too.')
        if isinstance(self.burn_in, str) and self.burn_in != "auto":
            raise InputError(f'burn_in must be a whole number or "auto"; got {self.burn_in!r}.')
        if self.burn_in is None or self.burn_in == "auto":
            return default
        return check_count("burn_in", self.burn_in, 0)

    def _sample(
        self, run: RunChains, schedule: Schedule, n_chains: int, sweep_seconds: float
    ) -> None:
        """Run the chains and record their traces. `sweep_seconds` is estimated, not timed."""
        if self.burn_in == "auto":
            lowest, highest = _DEFAULT_MAX_SWEEPS
            affordable = min(max(int(_MAX_CHAIN_SECONDS / sweep_seconds), lowest), highest)
            max_sweeps = self.max_sweeps or affordable
            self.trace_, schedule = run_until_converged(run, schedule, max_sweeps, self.progress)
        else:
            self.trace_ = run_fixed(run, schedule, n_chains, self.progress)
        self.burn_in_, self._kept_sweeps = schedule.burn_in, schedule.kept_sweeps

    def _check_labels(self, labels: Array) -> Array:
        """Validate the label draws of a model file."""
        shape = (len(self.trace_["k"]), len(self._kept_sweeps), self.ratings_.n_users)
        check_shape(labels, shape)
        if labels.min() < 0 or labels.max() >= shape[2]:
            raise ValueError("a class label is out of range")
        if not all(np.bincount(draw).all() for draw in labels.reshape(-1, shape[2])):
            raise ValueError("a class has no members")
        return labels.astype(np.int32)

    def _iter_memberships(self, user_items: sparse.csr_array | None) -> Iterator[Array]:
        """See `ClassDraws.iter_memberships`."""
        raise NotImplementedError

    def _iter_profiles(self, transfers: Sequence[Array]) -> Iterator[tuple[Array, Array]]:
        """See `ClassDraws.iter_profiles`."""
        raise NotImplementedError
