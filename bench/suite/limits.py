"""What this machine can do at best, and the solver's work in the same unit."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from . import kernels
from .trial import CASES, Trial, cores, size


def _on_every_core(work: Callable[[np.ndarray], object], parts: np.ndarray) -> list:
    with ThreadPoolExecutor(len(parts)) as pool:
        return list(pool.map(work, parts))


def multiply_adds() -> Trial:
    import numba
    from llvmlite.binding import get_host_cpu_features

    from fastrange.kernels.simd.lanes import WIDTH
    from fastrange.kernels.simd.rows import load, local_rows, numbers_of, store

    has_avx512 = get_host_cpu_features().get("avx512f")
    chains, rounds = 12 if has_avx512 else 6, size(50_000_000, 1000)  # as registers allow

    @numba.njit(nogil=True)
    def spin(values: np.ndarray) -> float:
        numbers, sums = numbers_of(values), local_rows(chains)
        factor = load(numbers, 0)
        for chain in range(chains):
            sums[chain] = load(numbers, chain)
        for _ in range(rounds):
            for chain in range(chains):
                sums[chain] = sums[chain] * factor + factor
        for chain in range(chains):
            store(numbers, chain * WIDTH, sums[chain])
        return values.sum()

    def run() -> list:
        return _on_every_core(spin, np.full((cores(), chains * WIDTH), 0.5, np.float32))

    run()
    return Trial(run, cores() * chains * WIDTH * rounds, "op")


def read_bandwidth() -> Trial:
    parts = np.ones((cores(), size(100_000_000, 1000)), np.int16)
    return Trial(partial(_on_every_core, np.max, parts), parts.nbytes, "B")


def band_operations(shapes: int, powers: int) -> int:
    """Multiplications and multiply-adds for one band in one evaluation of the solver.

    Counted from the source; each is one operation, as in `multiply_adds`. Additions and divisions
    have units of their own, and are left out.
    """
    columns = shapes + 3
    tables, model, kalman_filter, smoother = 4 * powers + shapes - 1, 20, 18, 8
    raw_columns, column_filters = 6 + shapes, 4 * (columns - 1)
    products = columns + columns * (columns + 1) // 2
    return tables + model + kalman_filter + smoother + raw_columns + column_filters + products


def solver_operations(physics: str) -> Trial:
    from fastrange.kernels.solver.model import STEPS
    from fastrange.methods.hyperspectral.solver import fit_spectra, kernel_spectra

    made, radiance, _ = kernels.estimator(physics, kernels.IMAGE)
    spectra = kernel_spectra(radiance)
    solve = partial(fit_spectra, made.tables, spectra, predictor=made.predictor, threads=cores())
    powers, columns, _ = made.tables.packed.chain.shape
    evaluations = float(np.nanmean(solve().summary[:, STEPS], dtype=np.float64))
    return Trial(
        lambda: {"fit": solve(), "evaluations": evaluations},
        evaluations * spectra.size * band_operations(columns - 3, powers),
        "op",
        figures=("evaluations",),
    )


CASES.update(
    {
        "limit/multiply-adds": multiply_adds,
        "limit/solver-beer": partial(solver_operations, "beer"),
        "limit/solver-lines": partial(solver_operations, "lines"),
        "limit/read-bandwidth": read_bandwidth,
    }
)
