"""Metrics, model comparison and tuning. Nothing here touches a file or a process."""
