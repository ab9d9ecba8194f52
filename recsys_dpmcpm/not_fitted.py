"""The error of a model that is used too early, which is also scikit-learn's."""

from sklearn import exceptions

from recsys_dpmcpm.errors import InputError


class NotFittedError(InputError, exceptions.NotFittedError):
    """A model was used before `fit`."""
