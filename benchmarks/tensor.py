"""The tensor beside an H-matrix, and its products beside the machine's limits."""

from __future__ import annotations

import argparse

import numpy as np
from common import WAVE, band, load, warm_up
from timing import header, row, timed

from paramsolve import Array
from paramsolve.backends import simd, threads
from paramsolve.backends.hierarchical import build_matrix
from paramsolve.problems.bem import Scattering

# Counted in the source, for a pair of skeleton points: 90 for its four entries, 64 to use each twice.
FLOPS_PER_PAIR = 154


@simd.jit
def read_all(array: Array) -> float:
    """Sum an array as fast as memory can deliver it."""
    first = second = simd.splat(0.0, array)
    for i in range(0, len(array), 2 * simd.WIDTH):
        simd.prefetch(array, i + 1024)
        first, second = first + simd.load(array, i), second + simd.load(array, i + simd.WIDTH)
    return float(simd.total(first + second))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", nargs="?", default="icosphere:20480")
    mesh = load(parser.parse_args().mesh)
    problem, x, ones = (
        Scattering(mesh, WAVE),
        np.ones(len(mesh.vertices), dtype=complex),
        np.ones(1 << 28, dtype=np.float32),
    )
    warm_up()
    small = Scattering(load("hull:700"), WAVE).assemble((0.5, 0.6)).tensor
    build_matrix(small.discretization, small.band[0], 1e-5) @ np.ones(small.shape[1])
    tensor_seconds, operator = timed(lambda: problem.assemble(band(mesh)))
    tensor = operator.tensor
    matrix_seconds, matrix = timed(lambda: build_matrix(tensor.discretization, 25.0, 1e-5))
    header("", "H-tensor", "H-matrix", "Ratio")
    row("Build (s)", tensor_seconds, matrix_seconds, tensor_seconds / matrix_seconds)
    row("Memory (GB)", tensor.nbytes / 1e9, matrix.nbytes / 1e9, tensor.nbytes / matrix.nbytes)

    stored, computed, spare = (tensor.slice(25.0, store_far=store) for store in (True, False, False))
    pairs = (stored.nbytes - computed.nbytes) / (8 * tensor.dtype.itemsize)
    square = np.ones((700, 700), dtype=np.float32)
    # For each row: the work, its amount in the row's unit, and how often to time it in each of three turns.
    tasks = {
        "Reading memory (GB/s)": (
            lambda: threads.parallel_map(read_all, np.split(ones, 2)),
            ones.nbytes / 1e9,
            4,
        ),
        "BLAS sgemm (GFLOP/s)": (
            lambda: threads.parallel_map(lambda a: a @ a, [square] * 2),
            4 * 700**3 / 1e9,
            15,
        ),
        "Product, far blocks stored (GB/s)": (lambda: stored @ x, stored.nbytes / 1e9, 15),
        "Product, far blocks computed (GFLOP/s)": (lambda: computed @ x, FLOPS_PER_PAIR * pairs / 1e9, 15),
        "Slice of the near field (GB/s)": (
            lambda: tensor.slice(25.0, store_far=False, reuse=spare),
            tensor.nbytes / 1e9,
            5,
        ),
        "Whole sweep (1/min)": (lambda: problem.sweep(band(mesh)), 60.0, 1),
    }
    header("", "1 thread", "2 threads", "Speed-up")
    for name, (work, amount, repeats) in tasks.items():
        best = {1: np.inf, 2: np.inf}
        # The two counts take turns, so that a slow spell of the machine meets both.
        for count in [1, 2] * 3:
            threads.set_threads(count)
            with threads.serial_blas():
                best[count] = min(best[count], timed(work, repeats)[0])
        row(name, amount / best[1], amount / best[2], best[1] / best[2])


if __name__ == "__main__":
    main()
