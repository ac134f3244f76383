import subprocess
import sys

import pytest

from arealis.data import InputError
from arealis.fits.engine import limits, resources
from arealis.models import knorr_held

MB = 10**6


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out a process's cgroups, on a host with 64 cores."""

    def make(cgroup, mounts, files):
        mounts = [f"30 1 0:1 {root} {tmp_path / point} rw shared:9 - {rest}" for root, point, rest in mounts]
        for name, text in (files | {"cgroup": cgroup, "mountinfo": "\n".join(mounts)}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(limits, "PROC", tmp_path)
        monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)

    return make


def test_a_slurm_job_under_cgroups_v2(machine):
    files = {
        "fs/job/memory.max": 200 * MB,
        "fs/job/memory.current": 150 * MB,
        "fs/job/memory.stat": f"anon {50 * MB}\ninactive_file {70 * MB}\nactive_file {30 * MB}",
        "fs/job/cpu.max": "250000 100000",
        "fs/job/step/memory.max": "max",
        "fs/job/step/cpu.max": "max 100000",
        "fs/other/memory.max": MB,
    }
    machine("0::/job/step", [("/", "fs", "cgroup2 cgroup2 rw")], files)
    assert (limits.available_memory(), limits.available_cores()) == (150 * MB, 3)


def test_a_container_under_cgroups_v1(machine):
    files = {
        "memory/task/memory.limit_in_bytes": 200 * MB,
        "memory/task/memory.usage_in_bytes": 90 * MB,
        "memory/task/memory.stat": f"total_inactive_file {10 * MB}\ntotal_active_file 0",
        "cpu/cpu.cfs_quota_us": 50000,
        "cpu/cpu.cfs_period_us": 100000,
        "cpu/task/cpu.cfs_quota_us": -1,
        "cpu/task/cpu.cfs_period_us": 100000,
    }
    mounts = [("/box", "memory", "cgroup cgroup rw,memory"), ("/box", "cpu", "cgroup cgroup rw,cpu,cpuacct")]
    machine("4:memory:/box/task\n2:cpu,cpuacct:/box/task\n0::/", mounts, files)
    assert (limits.available_memory(), limits.available_cores()) == (120 * MB, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_ulimit_v():
    script = f"""
import resource, runpy, psutil
limit = psutil.Process().memory_info().vms + {300 * MB}
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
print(runpy.run_path({limits.__file__!r})["available_memory"]())
"""
    found = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert 250 * MB < int(found.stdout) <= 300 * MB


def test_draws_in_files_count_against_a_limit_on_addresses(lattice, monkeypatch):
    spec = knorr_held.describe(lattice(3, 3, 4))
    monkeypatch.setattr(resources, "bytes_on_disk", lambda *_: 10**12)
    monkeypatch.setattr(resources, "available_memory", lambda: 1000 * MB)
    resources.check_memory(spec, 4, 10**6, 0)
    monkeypatch.setattr(resources, "address_room", lambda: 1000 * MB)
    with pytest.raises(InputError, match=r"1\.0 GB is free\. Use at most \d+ draws"):
        resources.check_memory(spec, 4, 10**6, 0)
