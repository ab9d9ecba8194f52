"""Pickled models may name the would-rate model by this path."""

from recsys_dpmcpm.recommending.would_rate import WouldRate as Exposure  # noqa: F401
