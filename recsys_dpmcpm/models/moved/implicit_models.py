from recsys_dpmcpm.models.bpr import BPR  # noqa: F401
from recsys_dpmcpm.models.rivals.implicit import ALS, ItemKNN  # noqa: F401
