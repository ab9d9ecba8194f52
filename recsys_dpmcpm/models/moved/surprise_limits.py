from recsys_dpmcpm.data.stars import Rescaling  # noqa: F401
