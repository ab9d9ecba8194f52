"""`NotFittedError`, which has its own module because it imports scikit-learn."""

from sklearn import exceptions

from recsys_dpmcpm.errors import InputError


class NotFittedError(InputError, exceptions.NotFittedError):
    """A model was used before `fit`."""
