"""The tensor beside an H-matrix at one frequency, and a product beside the memory's bandwidth."""

from __future__ import annotations

import argparse

import numpy as np
from common import WAVE, band, header, load, row, timed, warm_up

from paramsolve import Array
from paramsolve.backends import simd, threads
from paramsolve.backends.hierarchical import build_matrix
from paramsolve.problems.bem import Scattering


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
    tensor_seconds, operator = timed(lambda: problem.assemble(band(mesh)))
    tensor = operator.tensor
    matrix_seconds, matrix = timed(lambda: build_matrix(tensor.discretization, 25.0, 1e-5))
    header("", "H-tensor", "H-matrix", "Ratio")
    row("Build (s)", tensor_seconds, matrix_seconds, tensor_seconds / matrix_seconds)
    row("Memory (GB)", tensor.nbytes / 1e9, matrix.nbytes / 1e9, tensor.nbytes / matrix.nbytes)

    stored, computed, figures = tensor.slice(25.0), tensor.slice(25.0, store_far=False), []
    for count in (1, 2):
        threads.set_threads(count)
        read = timed(lambda count=count: threads.parallel_map(read_all, np.split(ones, count)), 8)[0]
        products = [timed(lambda A=A: A @ x, 20)[0] for A in (stored, computed)]
        sweep = timed(lambda: problem.sweep(band(mesh)))[0]
        figures.append(
            [ones.nbytes / read / 1e9, stored.nbytes / products[0] / 1e9, 1e3 * products[1], sweep]
        )
    header("", "1 thread", "2 threads", "Speed-up")
    names = [
        "Reading memory (GB/s)",
        "Product, far blocks stored (GB/s)",
        "Product, far blocks computed (ms)",
        "Whole sweep (s)",
    ]
    for name, one, two in zip(names, *figures, strict=True):
        row(name, one, two, two / one if "GB/s" in name else one / two)


if __name__ == "__main__":
    main()
