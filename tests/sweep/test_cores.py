"""How many threads a build starts."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from stoptables.sweep.workers import start_threads

COUNT = "from stoptables.sweep.workers import start_threads\nwith start_threads(None) as pool: print(pool.count())"
# In a mount namespace of its own, plain files stand in for the control groups, of either version.
ONE_CPU = """
mount -t tmpfs none /sys/fs/cgroup && cd /sys/fs/cgroup || exit 77
v1=$(sed -n 's/^[0-9]*:cpu\\(,cpuacct\\)*://p' /proc/self/cgroup) v2=$(sed -n 's/^0:://p' /proc/self/cgroup)
mkdir -p "cpu$v1" ".$v2"
echo 100000 | tee "cpu$v1/cpu.cfs_quota_us" > "cpu$v1/cpu.cfs_period_us"
echo cpu > ".$v2/cgroup.controllers"
echo 100000 100000 > ".$v2/cpu.max"
exec "$@"
"""


def test_a_containers_cpu_quota_limits_the_threads(monkeypatch):
    monkeypatch.delenv("POLARS_MAX_THREADS", raising=False)
    if not (Path("/sys/fs/cgroup").is_dir() and shutil.which("unshare")) or len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs Linux and two cores")
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", ONE_CPU, "sh", sys.executable, "-c", COUNT]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode == 77 or done.stderr.startswith("unshare:"):
        pytest.skip("needs a mount namespace")
    assert done.stdout == "1\n", done.stderr


def test_a_large_pool_for_polars_adds_no_threads():
    environment = {**os.environ, "POLARS_MAX_THREADS": str(os.cpu_count() + 1)}
    assert 1 <= int(subprocess.check_output([sys.executable, "-c", COUNT], env=environment)) <= os.cpu_count()


def test_a_number_that_is_asked_for_is_kept():
    with start_threads(os.cpu_count() + 1) as pool:
        assert pool.count() == os.cpu_count() + 1
