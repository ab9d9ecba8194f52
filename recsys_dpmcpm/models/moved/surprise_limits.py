from recsys_dpmcpm.models.rivals.surprise_limits import Rescaling  # noqa: F401
