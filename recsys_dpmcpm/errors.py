"""The errors and warnings that a user's input can cause."""

from importlib import import_module
from typing import cast


class InputError(ValueError):
    """Something the caller gave cannot be used. The message names the cause."""


class DataError(InputError):
    """Ratings or a table cannot be read or used as they are."""


class NoRatingsError(DataError):
    """A table holds no rating and no event. That is allowed in a history or an update."""


class DownloadError(InputError):
    """A data set is not on this machine and could not be fetched."""


class ModelFileError(InputError):
    """A model file is damaged, foreign, or from a newer release."""


class DataWarning(UserWarning):
    """The data was usable, but not all of it as given: rows were skipped, or ids are unknown."""


class ConvergenceWarning(UserWarning):
    """A sampler's chains disagree."""


def __getattr__(name: str) -> type:
    """Import `NotFittedError` lazily, since scikit-learn would slow down `--help`."""
    if name != "NotFittedError":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return cast(type, import_module("recsys_dpmcpm.not_fitted").NotFittedError)
