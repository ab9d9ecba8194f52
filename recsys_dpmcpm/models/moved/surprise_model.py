from recsys_dpmcpm.models.rivals.surprise import SurpriseModel  # noqa: F401
