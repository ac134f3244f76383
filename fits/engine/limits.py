"""What this process may use of its machine, under a container, a scheduler such as SLURM, or ulimit."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

PROC = Path("/proc/self")
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
"""In cgroups v2 and v1: the limit, the usage, and the prefix of the figures in memory.stat."""


def available_cores() -> int:
    """The cores that the process may run on, or as many as its CPU quota would keep busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _cgroups("cpu"):
        for names in ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"):
            with suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def available_memory() -> int:
    """The bytes that the process can still take before it meets any of its limits."""
    import psutil

    room = psutil.virtual_memory().available, *_cgroup_room(), address_room(), _ulimit_room("DATA", "data")
    return max(min(room), 0)


def address_room() -> int:
    """What ``ulimit -v`` leaves. It counts mapped files too, though they take no memory."""
    return _ulimit_room("AS", "vms")


def _ulimit_room(kind: str, usage: str) -> int:
    if sys.platform == "linux":
        import resource

        import psutil

        limit, _ = resource.getrlimit(getattr(resource, f"RLIMIT_{kind}"))
        if limit != resource.RLIM_INFINITY:
            return max(limit - getattr(psutil.Process().memory_info(), usage), 0)
    return sys.maxsize


def _cgroup_room() -> Iterator[int]:
    """Each limit less its usage. Cached files count as usage, but are given up on demand."""
    for group in _cgroups("memory"):
        for limit, usage, prefix in _MEMORY_FILES:
            try:
                room = int((group / limit).read_text())
            except (OSError, ValueError):
                continue
            with suppress(OSError, ValueError, KeyError):
                room -= int((group / usage).read_text())
                stat = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                room += int(stat[f"{prefix}inactive_file"]) + int(stat[f"{prefix}active_file"])
            yield room


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of the process's own cgroup and of those above it, whose limits all bind it."""
    try:
        lines, mounts = (os.fsdecode((PROC / name).read_bytes()) for name in ("cgroup", "mountinfo"))
    except OSError:
        return
    own = {}
    for _, names, path in (line.split(":", 2) for line in lines.splitlines()):
        if not names or controller in names.split(","):
            own["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    for mount in map(str.split, mounts.splitlines()):
        root, point, kind, options = mount[3], Path(mount[4]), mount[-3], mount[-1].split(",")
        if kind in own and (kind == "cgroup2" or controller in options):
            inside = own[kind].relative_to(root) if own[kind].is_relative_to(root) else PurePosixPath()
            yield from (point / part for part in (inside, *inside.parents))
