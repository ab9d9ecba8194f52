"""Checking that a fit's estimated memory is within this machine's limit."""

import os
from contextlib import suppress
from pathlib import Path

from recsys_dpmcpm.errors import DataError, InputError

_ENV_VARIABLE = "RECSYS_DPMCPM_MAX_GB"
_MAX_MEMORY_FRACTION = 1 / 3  # several fits may run at once


def cgroup_limits(root: Path) -> list[int]:
    """Return the memory limits in bytes of this process's cgroup (v1 or v2) and its ancestors."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    limits = []
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        cgroup = Path(groups[controller].lstrip("/"))
        for ancestor in (cgroup, *cgroup.parents):
            with suppress(OSError, ValueError):  # "max" is no limit
                limits.append(
                    int((root / "sys/fs/cgroup" / controller / ancestor / file).read_text())
                )
    return limits


def _allowed_gigabytes() -> float:
    """Return the limit set in the environment, or else a fraction of the machine's memory."""
    if override := os.environ.get(_ENV_VARIABLE):
        try:
            return float(override)
        except ValueError:
            raise InputError(f"{_ENV_VARIABLE} must be a number; got {override!r}.") from None
    sizes = []
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    sizes += cgroup_limits(Path("/"))
    return _MAX_MEMORY_FRACTION * min(sizes, default=16e9) / 1e9


def check_memory(subject: str, n_bytes: float, remedy: str) -> None:
    """Raise if `subject` needs more memory than is allowed, and suggest the `remedy`."""
    allowed = _allowed_gigabytes()
    if n_bytes / 1e9 > allowed:
        raise DataError(
            f"{subject} would need about {n_bytes / 1e9:.3g} GB of memory, past the limit of "
            f"{allowed:.3g} GB. {remedy}, or raise the limit with {_ENV_VARIABLE}."
        )
