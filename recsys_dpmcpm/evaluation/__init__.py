"""Masks, splits, metrics, comparisons and tuning. Nothing here touches a file or a process."""
