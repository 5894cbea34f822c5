"""How many cores this process may use."""

import math
import os
from functools import cache


def usable_cores() -> int:
    """Those it may be scheduled on, and no more than its container's quota pays for."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return min(cores, _quota() or cores)


@cache
def _quota() -> int | None:
    try:
        with open("/sys/fs/cgroup/cpu.max", encoding="ascii") as file:
            allowed, period = file.read().split()
        return math.ceil(int(allowed) / int(period))
    except (OSError, ValueError):  # No such file, or "max" for no quota.
        return None
