from recsys_dpmcpm.models.rivals.implicit import ALS, BPR, ItemKNN  # noqa: F401
