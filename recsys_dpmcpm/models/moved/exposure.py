from recsys_dpmcpm.recommending.would_rate import WouldRate as Exposure  # noqa: F401
