"""Convergence diagnostics of a model's MCMC chains."""

import pandas as pd

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.chain_statistics import effective_sample_size, r_hat
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.errors import ConvergenceWarning, InputError
from recsys_dpmcpm.models.base import fitted_ratings
from recsys_dpmcpm.models.class_models.base import ClassModel
from recsys_dpmcpm.models.sampled import SampledModel, thinning_interval

MAX_R_HAT = 1.1


def invariant_traces(model: SampledModel) -> dict[str, Array]:
    """Return the traces that do not depend on class labels or on the rotation of factors."""
    fitted_ratings(model)
    if not isinstance(model, SampledModel):
        raise InputError(f"{model!r} keeps no traces. DPMCPM, DPMPM, OrdinalDPM and OrdinalMF do.")
    is_fixed = getattr(model, "alpha", None) != "infer"
    return {name: trace for name, trace in model.trace_.items() if name != "alpha" or not is_fixed}


def diagnose(model: SampledModel) -> pd.DataFrame:
    """Check whether a model's MCMC chains have converged. `fit` itself does not check.

    Parameters
    ----------
    model : OrdinalMF, OrdinalDPM, DPMCPM or DPMPM
        A fitted model.

    Returns
    -------
    DataFrame
        The mean, R-hat and effective sample size, after the burn-in, of the log likelihood, the
        number of classes and an inferred alpha. If an R-hat passes 1.1, a `ConvergenceWarning` says
        what to do.

    Examples
    --------
    >>> import recsys_dpmcpm as rd
    >>> ratings = rd.Ratings.from_matrix([[5, 5, 1]] * 20 + [[1, 1, 5]] * 20)
    >>> model = rd.DPMCPM(random_state=0).fit(ratings)
    >>> rd.diagnose(model).index.tolist()
    ['k', 'log_likelihood']
    """
    kept = {name: trace[:, model.burn_in_ :] for name, trace in invariant_traces(model).items()}
    table = pd.DataFrame(
        [(trace.mean(), r_hat(trace), effective_sample_size(trace)) for trace in kept.values()],
        pd.Index(list(kept), name="quantity"),
        ["mean", "r_hat", "effective_sample_size"],
    )
    if table["r_hat"].max() > MAX_R_HAT:
        warn(
            f"The chains disagree on {table['r_hat'].idxmax()} (R-hat {table['r_hat'].max():.2f}, "
            f"above {MAX_R_HAT}). Predictions average over the chains and suffer least. Before "
            f"relying on classes or intervals, refit with {_advise(model)}.",
            ConvergenceWarning,
        )
    return table


def _advise(model: SampledModel) -> str:
    """Return the parameters that make the model's chains longer."""
    if not isinstance(model, ClassModel):
        # Eleven keeps an odd `thin` odd, which over-relaxed draws need.
        return (
            f"burn_in={10 * max(model.burn_in_, 20)}, thin={11 * thinning_interval(model)}, and "
            "with more n_chains if they still disagree"
        )
    if model.burn_in != "auto":
        return 'burn_in="auto" (--param burn_in=auto), which goes on until they agree'
    return f"max_sweeps={8 * model.trace_['k'].shape[1]}"
