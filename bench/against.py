"""Time the hyperspectral solver and the first run against another checkout, in alternating runs.

    git worktree add ../old ed5d76d
    python -m bench.against ../old [frame] [hard] [fit] [first] [batch] [pool] [quadspectral]
                                   [scattered] [foreign] [foreign-quadspectral]

`frame` is the simulator's full frame, and `hard` has no sky and no two surfaces alike. Each
checkout makes them in its own air, and ranges them with `fastrange.hyperspectral` on one thread.
`fit` is what calibrating adds to a quadspectral run of that frame.
The others time `fastrange batch` from start to exit, on simulated frames in different weathers:
with default settings, with `--pool` against the other's `--tv`, and with a sensor's calibration.
In the `foreign` cases both range the other's frame, whose air ours has to work to match.
"""

import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from timeit import timeit

HERE = Path(__file__).parents[1]
ROUNDS = {"frame": 7, "hard": 5, "fit": 7, "first": 1, "batch": 5, "pool": 3}
ROUNDS |= {"quadspectral": 5, "scattered": 3, "foreign": 5, "foreign-quadspectral": 3}
FRAMES = {"batch": 12, "pool": 12, "quadspectral": 48, "scattered": 48}
FRAMES |= {"foreign": 12, "foreign-quadspectral": 48}
READINGS = ["--air-temperature=290", "--humidity=60"]


def _python(checkout: Path, *words: object, **variables: str) -> dict:
    """Arguments for `subprocess` that run Python with the checkout's package."""
    path = os.pathsep.join([str(checkout), str(HERE / "bench")])
    return {
        "args": [sys.executable, "-P", *map(str, words)],
        "env": os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"} | variables,
    }


def _serve(case: str) -> None:
    """Range the scene for each line of input, and print the seconds."""
    from suite import scenes

    import fastrange

    radiance, air, _ = scenes.solver_scene("frame" if case == "fit" else case)
    solve = partial(fastrange.hyperspectral, radiance, air, threads=1)
    run = partial(fastrange.run, radiance, wavelengths=air.wavelength_um, method="quadspectral")
    run = partial(run, air_temperature=290, radiance_units="microflicks", workers=1)
    (partial(run, humidity=60) if case == "fit" else solve)()
    print(flush=True)
    for turn, _ in enumerate(sys.stdin, 1):
        if case == "fit":  # in new weathers, so that no atmosphere is reused
            seconds = timeit(partial(run, humidity=60 + turn / 100), number=1)
            seconds -= timeit(partial(run, humidity=60 - turn / 100, calibrate=False), number=1)
        else:
            seconds = timeit(solve, number=1)
        print(seconds, flush=True)


@contextmanager
def _solver(checkout: Path, case: str) -> Iterator[Callable[[], float]]:
    how = _python(checkout, __file__, "--serve", case)
    with subprocess.Popen(**how, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:

        def run() -> float:
            print(file=child.stdin, flush=True)
            return float(child.stdout.readline())

        child.stdout.readline()
        yield run


@contextmanager
def _first_run(checkout: Path) -> Iterator[Callable[[], float]]:
    """`fastrange run` from weather on a small cube, with an empty compile cache."""
    with tempfile.TemporaryDirectory() as folder:
        cube, command = Path(folder, "cube.zarr"), partial(_python, checkout, "-m", "fastrange")
        call = partial(subprocess.run, check=True, capture_output=True)
        call(**command("simulate", "-o", cube, "--shape", 32, 128))

        def run() -> float:
            empty, start = tempfile.mkdtemp(dir=folder), time.perf_counter()
            call(
                **command("run", cube, "-o", f"{empty}/out.zarr", *READINGS, NUMBA_CACHE_DIR=empty)
            )
            return time.perf_counter() - start

        yield run


def _as_envi(cube: Path) -> None:
    """The archive's format, beside the zarr cube."""
    import zarr

    store = zarr.open_group(cube)
    rows, columns, bands = store["radiance"].shape
    store["radiance"][:].transpose(2, 0, 1).astype("<f4", "C").tofile(cube.with_suffix(".bsq"))
    cube.with_suffix(".hdr").write_text(
        f"ENVI\nsamples = {columns}\nlines = {rows}\nbands = {bands}\ndata type = 4\n"
        f"interleave = bsq\nbyte order = 0\nwavelength units = Micrometers\n"
        f"wavelength = {{{', '.join(map(str, store['wavelength'][:]))}}}\n"
    )


@contextmanager
def _batch(checkout: Path, case: str, other: Path) -> Iterator[Callable[[], float]]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def call(*words: object, by: Path = checkout) -> None:
            command = _python(by, "-m", "fastrange", *words)
            subprocess.run(**command, cwd=folder, check=True, capture_output=True)

        call("simulate", "-o", "frame.zarr", by=other if case.startswith("foreign") else checkout)
        _as_envi(folder / "frame.zarr")
        (folder / "cubes").mkdir()
        rows, chance = ["cube,air_temperature,humidity"], random.Random(0)
        for number in range(FRAMES[case]):
            for suffix in ("hdr", "bsq"):
                os.link(folder / f"frame.{suffix}", folder / f"cubes/{number}.{suffix}")
            kelvin, percent = 290 + number / 500, 60.0  # no two share an atmosphere
            if case == "scattered":  # nor its slopes, and the fit has further to go
                kelvin, percent = chance.gauss(kelvin, 0.7), chance.gauss(percent, 3)
            rows.append(f"{number}.hdr,{kelvin},{percent}")
        (folder / "weather.csv").write_text("\n".join(rows))
        call("run", "frame.hdr", "-o", "sensor.zarr", *READINGS)
        flags = {
            "batch": [],
            "foreign": [],
            "pool": ["--pool" if checkout == HERE else "--tv"],
        }.get(case, ["--method=quadspectral", "--calibration=sensor.zarr"])
        call("run", "frame.hdr", "-o", "warm.zarr", *READINGS, *flags)  # compiles the kernels

        def run() -> float:
            os.sync()  # so that neither waits for what the other wrote
            start = time.perf_counter()
            call("batch", "cubes", "-o", "out", "--weather=weather.csv", *flags)
            seconds = time.perf_counter() - start
            shutil.rmtree(folder / "out")
            return seconds

        yield run


def main(other: str, *cases: str) -> None:
    theirs = Path(other).resolve()
    for case in cases or ROUNDS:
        timer = partial(partial(_batch, other=theirs) if case in FRAMES else _solver, case=case)
        timer = _first_run if case == "first" else timer
        with ExitStack() as stack:
            runs = [stack.enter_context(timer(checkout)) for checkout in (theirs, HERE)]
            rounds = [[run() for run in runs] for _ in range(ROUNDS[case])]
        there_s, here_s = map(median, zip(*rounds, strict=True))
        ratios = [there / here for there, here in rounds]
        print(
            f"{case}: {there_s:.3f} s there, {here_s:.3f} s here, "
            f"{median(ratios):.2f} times as fast ({min(ratios):.2f} to {max(ratios):.2f})",
            flush=True,
        )


if __name__ == "__main__":
    _serve(sys.argv[2]) if sys.argv[1] == "--serve" else main(*sys.argv[1:])
