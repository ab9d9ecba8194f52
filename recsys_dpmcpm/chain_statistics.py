"""R-hat and effective sample size of a (chain, draw) array.

Both are the rank-normalised, split-chain forms of Vehtari, Gelman, Simpson, Carpenter and Buerkner
(2021), doi:10.1214/20-BA1221.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, stats

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.errors import InputError


def _split_chains(draws: ArrayLike) -> Array:
    """Validate the draws, and split each chain into two halves."""
    chains = np.asarray(draws, float)
    if chains.ndim != 2 or chains.shape[1] < 4 or not np.isfinite(chains).all():
        raise InputError(
            f"Expected finite (chain, draw) values with at least 4 draws; got shape {chains.shape}."
        )
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _rank_normalize(chains: Array) -> Array:
    """Replace each draw by the normal quantile of its rank among all draws."""
    ranks = stats.rankdata(chains).reshape(chains.shape)
    return np.asarray(stats.norm.ppf((ranks - 3 / 8) / (chains.size + 1 / 4)))


def _variances(chains: Array) -> tuple[float, float]:
    """Return the within-chain variance, and the estimate of the marginal posterior variance."""
    n = chains.shape[1]
    within = float(chains.var(axis=1, ddof=1).mean())
    between = float(chains.mean(axis=1).var(ddof=1))
    return within, within * (n - 1) / n + between


def r_hat(draws: ArrayLike) -> float:
    """Measure how far MCMC chains disagree, by the rank-normalised, split R-hat.

    Parameters
    ----------
    draws : array of shape (n_chains, n_draws)

    Returns
    -------
    float
        sqrt(overall variance / variance within chains), for the bulk or the tails, whichever is
        worse (Vehtari et al., 2021). It is near 1 if the chains agree, and 1 if constant.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.r_hat([[1, 2, 1, 2, 1, 2], [7, 8, 7, 8, 7, 8]]) > 1.1
    True
    """

    def scale_reduction(chains: Array) -> float:
        if np.ptp(chains) == 0:
            return 0.0
        within, overall = _variances(_rank_normalize(chains))
        return float(np.sqrt(overall / within)) if within > 1e-20 else np.inf

    chains = _split_chains(draws)
    folded = np.abs(chains - np.median(chains))
    return max(scale_reduction(chains), scale_reduction(folded)) or 1.0


def effective_sample_size(draws: ArrayLike) -> float:
    """Estimate how many independent draws some MCMC chains are worth.

    Parameters
    ----------
    draws : array of shape (n_chains, n_draws)

    Returns
    -------
    float
        The bulk effective sample size (Vehtari et al., 2021): draws / (1 + 2 x the sum of the
        autocorrelations), with the sum truncated by Geyer's initial monotone sequence.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.effective_sample_size([range(100)]) < 5
    True
    """
    chains = _split_chains(draws)
    if np.ptp(chains) == 0:
        return float(chains.size)
    chains = _rank_normalize(chains)
    n = chains.shape[1]
    within, overall = _variances(chains)
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n)
    autocovariances = fft.irfft(np.abs(spectrum) ** 2)[:, :n].mean(axis=0) / n
    autocorrelations = 1 - (within - autocovariances) / overall
    autocorrelations[0] = 1
    n_pairs = max((n - 1) // 2, 1)
    pair_sums = autocorrelations[: 2 * n_pairs].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(pair_sums <= 0)) if (pair_sums <= 0).any() else n_pairs - 1
    last_term = (
        autocorrelations[2 * stop] if pair_sums[stop] >= 0 else max(autocorrelations[2 * stop], 0)
    )
    autocorrelation_time = 2 * np.minimum.accumulate(pair_sums[:stop]).sum() - 1 + last_term
    return float(chains.size / max(autocorrelation_time, 1 / np.log10(chains.size)))
