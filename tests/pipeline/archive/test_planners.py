"""The command's batch has its cubes planned in forked processes."""

import os
import signal
import subprocess
import sys

import psutil
import pytest
import xarray

import fastrange
from fastrange.cores import available_cores
from tests.pipeline import scenes
from tests.pipeline.archive.test_batch import summary
from tests.pipeline.scenes import files_of

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        sys.platform != "linux" or available_cores() < 2, reason="planners need Linux and two cores"
    ),
]
WEATHER = ("--air-temperature", 290, "--humidity", 60, "--workers", 2)
# Each plan names its process in the folder $PLANS, and waits there for a file named "go".
WATCHED = """
import os, pathlib, time
from fastrange.cli import process
set_up = process._set_up_process
def set_up_and_watch():
    set_up()
    from fastrange.pipeline import plan
    known_in, folder = plan.known_in, pathlib.Path(os.environ["PLANS"])
    def watched(*arguments):
        (folder / str(os.getpid())).touch()
        while not (folder / "go").exists():
            time.sleep(0.02)
        return known_in(*arguments)
    plan.known_in = watched
process._set_up_process = set_up_and_watch
"""


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """In formats whose libraries have threads or open files of their own."""
    folder = tmp_path_factory.mktemp("planned")
    for name in "ab":
        fastrange.simulate(folder / f"{name}.zarr", shape=(12, 32), seed=ord(name))
    cube = xarray.open_zarr(folder / "a.zarr")[["radiance"]].load().drop_encoding()
    cube.attrs.clear()
    cube.to_netcdf(folder / "c.nc", encoding={"radiance": {"zlib": True}})
    cube.to_zarr(folder / "d.zarr", zarr_format=2)
    cube.isel(band=slice(100, 112)).to_netcdf(folder / "few-bands.nc")
    return folder


@pytest.fixture
def plans(tmp_path):
    (tmp_path / "plans").mkdir()
    return tmp_path / "plans"


@pytest.fixture
def job(archive, tmp_path, plans):
    words = "batch", archive, "-o", tmp_path / "out", *WEATHER
    with scenes.start(*words, before=WATCHED, environment={"PLANS": str(plans)}) as job:
        try:
            scenes.wait_until(lambda: len(os.listdir(plans)) == 2 or job.poll() is not None)
            job.planners = psutil.Process(job.pid).children()
            assert {str(each.pid) for each in job.planners} == set(os.listdir(plans))
            yield job
        finally:
            job.kill()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("killed", [0, 1, 2])
def test_results_notes_and_failures_are_those_of_threads(
    job, plans, archive, tmp_path, cli, killed
):
    for planner in job.planners[:killed]:
        planner.kill()
    (plans / "go").touch()
    errors = job.communicate(timeout=180)[1]
    assert job.returncode == 1 and "Traceback" not in errors
    assert f"{archive / 'b.zarr'}: calibration: air 2" in errors
    assert (plans / str(job.pid)).exists() == bool(killed)

    cli("batch", archive, "-o", tmp_path / "threads", *WEATHER)
    for name in "abcd":
        planned, threads = (tmp_path / top / f"{name}.zarr" for top in ("out", "threads"))
        assert files_of(planned) == files_of(threads) != {}
    reasons = {summary(tmp_path / top)["few-bands.zarr"]["reason"] for top in ("out", "threads")}
    assert len(reasons) == 1 and "at least 20 usable bands" in reasons.pop()


def test_a_planner_outlives_the_unforeseen():
    script = """
import os
from fastrange.pipeline.planners import open_planners
batch = os.getpid()
def only_here():
    return 1 / (os.getpid() == batch)
with open_planners(1) as planners:
    print(planners.call(only_here), planners.call(os.getpid) != batch)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=90
    )
    assert done.stdout.split() == ["1.0", "True"], done.stderr


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_planners_end_with_the_batch(job, ending):
    if ending != signal.SIGKILL:  # as a terminal and a job scheduler do
        for planner in job.planners:
            planner.send_signal(ending)
    job.send_signal(ending)
    errors = job.communicate(timeout=60)[1]
    assert job.returncode in (-signal.SIGKILL, 128 + ending) and "Traceback" not in errors
    scenes.wait_until(lambda: all(map(is_gone, job.planners)), 60)
