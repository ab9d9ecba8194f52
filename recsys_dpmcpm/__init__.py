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
    "errors": "DataError DataWarning DownloadError InputError NotFittedError",
    "evaluation.masks": "mask",
    "evaluation.metrics": "evaluate",
    "models.baselines": "ItemMode",
    "models.dpmcpm.model": "DPMCPM DPMPM",
    "models.mice.model": "MICE",
    "plots.heatmap": "plot_heatmap",
    "models.surprise_model": "SurpriseModel",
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
