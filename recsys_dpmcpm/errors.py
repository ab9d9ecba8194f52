"""The errors and warnings that a user's input can cause."""


class InputError(ValueError):
    """Something the caller gave cannot be used. The message names the cause."""


class DataError(InputError):
    """Ratings or a table cannot be read or used as they are."""


class DownloadError(InputError):
    """A data set is not on this machine and could not be fetched."""


class ModelFileError(InputError):
    """A model file is damaged, foreign, or from a newer release."""


class NotFittedError(InputError, AttributeError):
    """A model was used before `fit`."""


class DataWarning(UserWarning):
    """The data was usable, but not all of it as given: rows were skipped, or ids are unknown."""


class ConvergenceWarning(UserWarning):
    """A sampler's chains disagree."""
