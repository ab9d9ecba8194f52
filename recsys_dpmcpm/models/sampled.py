"""The base class of the models that are fitted by Markov chain Monte Carlo."""

import numpy as np

from recsys_dpmcpm.arrays import Array
from recsys_dpmcpm.models.predictor import Predictor


class SampledModel(Predictor):
    """A model fitted by Markov chains, which `diagnose` can check.

    Attributes
    ----------
    trace_ : dict of arrays of shape (n_chains, n_sweeps)
    burn_in_ : int
        The sweeps at the start of each trace that were dropped.
    """

    _stores_exposure = True

    trace_: dict[str, Array]
    burn_in_: int
    _kept_sweeps: Array

    def _state(self) -> dict[str, Array]:
        traces = {f"trace_{name}": trace for name, trace in self.trace_.items()}
        return {"burn_in": np.array(self.burn_in_), "kept_sweeps": self._kept_sweeps, **traces}

    def _restore(self, state: dict[str, Array]) -> None:
        self.burn_in_ = int(state["burn_in"])
        self._kept_sweeps = state["kept_sweeps"]
        self.trace_ = {
            name.removeprefix("trace_"): state[name] for name in state if name.startswith("trace_")
        }


def thinning_interval(model: SampledModel) -> int:
    """The sweeps between two kept draws."""
    return int(model._kept_sweeps[0]) + 1 - model.burn_in_
