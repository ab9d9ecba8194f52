from recsys_dpmcpm.models.rivals.myfm import MyFM  # noqa: F401
