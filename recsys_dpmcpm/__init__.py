"""Latent class and factor models for rating matrices. The names below are the public interface.

They are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "data.datasets": "load_dataset",
    "data.discretize": "bin_ratings binarize round_up",
    "data.ratings": "Ratings",
    "data.reading.ratings_file": "read_ratings",
    "data.subset": "dense_subset",
    "data.writing": "write_ratings",
    "errors": "ConvergenceWarning DataError DataWarning DownloadError InputError ModelFileError "
    "NotFittedError",
    "evaluation.comparison": "compare",
    "evaluation.folder": "load_results",
    "evaluation.masks": "mask",
    "evaluation.metrics": "evaluate",
    "evaluation.ranking": "evaluate_ranking",
    "inference.associations": "associations",
    "inference.chain_statistics": "effective_sample_size r_hat",
    "inference.diagnostics": "diagnose",
    "inference.distribution": "JointDistribution",
    "inference.pooling": "pool",
    "integrations.sklearn": "DPMCPMImputer",
    "models.baselines": "EASE ItemMode Popular",
    "models.dpmcpm.model": "DPMCPM DPMPM",
    "models.mice.model": "MICE",
    "models.ordinal_mf.model": "OrdinalMF",
    "models.storage": "load_model",
    "models.surprise_model": "SurpriseModel",
    "plots.classes": "plot_associations plot_profiles plot_traces",
    "plots.heatmap": "plot_heatmap",
    "studies.benchmarking": "benchmark",
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
