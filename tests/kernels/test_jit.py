"""Caching and threading, which only a fresh process can show."""

import os
import subprocess
import sys

from fastrange.cores import available_cores, cgroup_quotas
from fastrange.kernels import jit

TINY_KERNEL = """
import numpy as np
from numba import prange
from fastrange.kernels.jit import kernel_threads, parallel_kernel

@parallel_kernel
def fill(out):
    for index in prange(out.size):
        out[index] = index

def total(_=None):
    out = np.zeros(100_000)
    with kernel_threads(2):
        fill(out)
    return out.sum()
"""


def run(tmp_path, code, **environment):
    (tmp_path / "tiny.py").write_text(TINY_KERNEL)
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=tmp_path,
        env={k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_second_process_loads_the_compiled_kernel(tmp_path):
    (tmp_path / "kept.py").write_text(TINY_KERNEL)
    code = "import kept; kept.total(); print(sum(kept.fill.stats.cache_hits.values()))"
    assert [run(tmp_path, code), run(tmp_path, code)] == [["0"], ["1"]]


def test_kernels_run_where_nothing_is_writable(tmp_path):
    # Files in the way of each cache folder stop even root.
    blocked = tmp_path / "__pycache__"
    blocked.write_text("")
    code = "import tiny; print(tiny.total(), tiny.fill.stats.cache_path)"
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked / "cache"))
    assert run(tmp_path, code, **places) == ["4999950000.0", "None"]


def test_threads_share_the_workqueue_layer(tmp_path):
    code = (
        "import tiny; from concurrent.futures import ThreadPoolExecutor as Pool; "
        "print(*set(Pool(4).map(tiny.total, range(200))))"
    )
    assert run(tmp_path, code, NUMBA_THREADING_LAYER="workqueue") == ["4999950000.0"]


def test_an_edit_of_a_callee_changes_the_cache_key(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    (tmp_path / "caller.py").write_text("from fastrange.callee import step\n")
    digests = set()
    for body in ("step = 1", "step = 2"):
        (tmp_path / "callee.py").write_text(body)
        jit._source_digest.cache_clear()
        digests.add(jit._source_digest(tmp_path / "caller.py"))
    assert len(digests) == 2


def test_slurm_limits_the_cores(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cores() == 1


def test_cgroup_quotas_of_both_versions_and_of_parents(tmp_path):
    files = {
        "membership": "0::/job/step\n4:cpu,cpuacct:/old\n",
        "cpu.max": "max 100000",
        "job/cpu.max": "350000 100000",
        "job/step/cpu.max": "max 100000",
        "cpu/old/cpu.cfs_quota_us": "50000",
        "cpu/old/cpu.cfs_period_us": "100000",
        "cpu/cpu.cfs_quota_us": "-1",
        "cpu/cpu.cfs_period_us": "100000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert sorted(cgroup_quotas(tmp_path, tmp_path / "membership")) == [1, 3]
