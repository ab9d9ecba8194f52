"""Refusing a fit that would take too much of this machine's memory."""

import os
from contextlib import suppress
from pathlib import Path

from recsys_dpmcpm.errors import DataError, InputError

_SETTING = "RECSYS_DPMCPM_MAX_GB"
_SHARE = 1 / 3  # several fits may run at once


def cgroup_limits(root: Path) -> list[int]:
    """In bytes, of this process's group and of each above it, in either version of cgroups."""
    groups = {"": "/", "memory": "/"}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), group)
    limits = []
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = Path(groups[controller].lstrip("/"))
        for above in (own, *own.parents):
            with suppress(OSError, ValueError):  # "max" is no limit
                limits.append(int((root / "sys/fs/cgroup" / controller / above / file).read_text()))
    return limits


def _allowed_gigabytes() -> float:
    if chosen := os.environ.get(_SETTING):
        try:
            return float(chosen)
        except ValueError:
            raise InputError(f"{_SETTING} must be a number; got {chosen!r}.") from None
    sizes = []
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    sizes += cgroup_limits(Path("/"))
    return _SHARE * min(sizes, default=16e9) / 1e9


def check_memory(what: str, n_bytes: float, remedy: str) -> None:
    if n_bytes / 1e9 > (allowed := _allowed_gigabytes()):
        raise DataError(
            f"{what} would need about {n_bytes / 1e9:.3g} GB of memory, past the limit of "
            f"{allowed:.3g} GB. {remedy}, or raise the limit with {_SETTING}."
        )
