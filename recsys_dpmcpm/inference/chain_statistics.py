"""R-hat and effective sample size of a (chain, draw) array.

Both are the rank-normalised, split-chain forms of Vehtari, Gelman, Simpson, Carpenter and Buerkner
(2021), doi:10.1214/20-BA1221.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, stats

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.errors import InputError


def _halves(draws: ArrayLike) -> Array:
    chains = np.asarray(draws, float)
    if chains.ndim != 2 or chains.shape[1] < 4 or not np.isfinite(chains).all():
        raise InputError(
            f"Expected finite (chain, draw) values with at least 4 draws; got shape {chains.shape}."
        )
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Array) -> Array:
    ranks = stats.rankdata(chains).reshape(chains.shape)
    return np.asarray(stats.norm.ppf((ranks - 3 / 8) / (chains.size + 1 / 4)))


def _variances(chains: Array) -> tuple[float, float]:
    """Within chains, and of all draws as if the chains had mixed."""
    n, within = chains.shape[1], float(chains.var(axis=1, ddof=1).mean())
    return within, within * (n - 1) / n + float(chains.mean(axis=1).var(ddof=1))


def r_hat(draws: ArrayLike) -> float:
    """Measure how far MCMC chains disagree, by the rank-normalised, split R-hat.

    Parameters
    ----------
    draws : array of shape (n_chains, n_draws)

    Returns
    -------
    float
        sqrt(overall variance / variance within chains), for the centre or the tails, whichever is
        worse (Vehtari and others, 2021). It is near 1 if the chains agree, and 1 if constant.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.r_hat([[1, 2, 1, 2, 1, 2], [7, 8, 7, 8, 7, 8]]) > 1.1
    True
    """

    def ratio(chains: Array) -> float:
        if np.ptp(chains) == 0:
            return 0.0
        within, overall = _variances(_normal_scores(chains))
        return float(np.sqrt(overall / within)) if within > 1e-20 else np.inf

    chains = _halves(draws)
    return max(ratio(chains), ratio(np.abs(chains - np.median(chains)))) or 1.0


def effective_sample_size(draws: ArrayLike) -> float:
    """Estimate how many independent draws some MCMC chains are worth.

    Parameters
    ----------
    draws : array of shape (n_chains, n_draws)

    Returns
    -------
    float
        The bulk's size (Vehtari and others, 2021): draws / (1 + 2 x the autocorrelations), which
        are cut off by Geyer's monotone rule.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> rd.effective_sample_size([range(100)]) < 5
    True
    """
    chains = _halves(draws)
    if np.ptp(chains) == 0:
        return float(chains.size)
    chains = _normal_scores(chains)
    n, (within, overall) = chains.shape[1], _variances(chains)
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n)
    covariances = fft.irfft(np.abs(spectrum) ** 2)[:, :n].mean(axis=0) / n
    correlations = 1 - (within - covariances) / overall
    correlations[0] = 1
    n_pairs = max((n - 1) // 2, 1)
    pairs = correlations[: 2 * n_pairs].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else n_pairs - 1
    last = correlations[2 * stop] if pairs[stop] >= 0 else max(correlations[2 * stop], 0)
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + last
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
