"""Time a whole sweep beside one NGSolve frequency, and measure its memory.

NGSolve comes with the ``benchmark`` extra. With --no-peer, this measures how a sweep scales.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np
from common import WAVE, band, load, warm_up
from timing import header, isolated, peak_bytes, row, timed

from paramsolve import Array
from paramsolve.backends.threads import get_threads
from paramsolve.problems.bem import Scattering


def ngsolve_frequency(vertices: Array, triangles: Array, kappa: float) -> float:
    """Return the seconds that NGSolve takes to assemble and solve the same equation to 1e-5."""
    import ngsolve as ng
    from netgen import meshing
    from ngsolve.bem import HelmholtzCF

    surface = meshing.Mesh(dim=3)
    surface.AddPoints(np.array(vertices))
    surface.Add(meshing.FaceDescriptor(surfnr=1, domin=1, bc=1))
    surface.AddElements(dim=2, index=1, data=np.array(triangles, dtype=np.int32), base=0)
    mesh = ng.Mesh(surface)
    ng.SetNumThreads(get_threads())

    def solve() -> None:
        u, v = ng.H1(mesh, order=1, complex=True, definedon=mesh.Boundaries(".*")).TnT()
        layers = HelmholtzCF(u * ng.ds, kappa, fmm_minorder=6, fmm_order_factor=1.0) * v * ng.ds
        mass = ng.BilinearForm(u * v * ng.ds).Assemble().mat
        b = ng.LinearForm(-ng.exp(1j * kappa * ng.z) * v * ng.ds).Assemble().vec
        inverse = mass.Inverse(inverse="sparsecholesky")
        tol = 1e-5 * (inverse * b).Evaluate().Norm()
        ng.solvers.GMRes(A=0.5 * mass + layers.mat, b=b, pre=inverse, tol=tol, maxsteps=300, printrates=False)

    with ng.TaskManager():
        return timed(solve)[0]


def sweep(name: str, low: float, high: float) -> tuple[float, ...]:
    """Return the figures of one sweep with default settings."""
    warm_up()
    mesh = load(name)
    seconds, result = timed(lambda: Scattering(mesh, WAVE).sweep(band(mesh, low, high)))
    statistics, peak = result.statistics, peak_bytes()
    far = timed(lambda: result.far_field((0, 0, -1), np.linspace(*result.wavenumbers, 1000)))[0]
    memory = peak / 1e9, statistics.expected_bytes / 1e9
    return seconds, statistics.build_seconds, result.solves, statistics.bands, *memory, 100 * far / seconds


def product_error(name: str, low: float, high: float) -> float:
    """Return the worst error of a product over tol, in 192 rows that are integrated to 1e-8."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from support.dense import errors_against_dense_rows

    mesh = load(name)
    return errors_against_dense_rows(Scattering(mesh, WAVE), band(mesh, low, high), 1e-5, 192)[0] / 1e-5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "meshes",
        nargs="*",
        default=["icosphere:20480"],
        help="icosphere:TRIANGLES, SHAPE:TRIANGLES or a file",
    )
    parser.add_argument("--band", type=float, nargs=2, default=(20, 30), help="in wavenumber times diameter")
    parser.add_argument("--no-peer", action="store_true")
    parser.add_argument("--check", action="store_true", help="compare products with dense rows")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    titles = [
        "Mesh",
        "Triangles",
        "Sweep (s)",
        "Build (s)",
        "Solves",
        "Tensors",
        "Peak (GB)",
        "Expected (GB)",
        "Far field (%)",
    ]
    titles += ["NGSolve (s)", "NGSolve frequencies"] * (not given.no_peer) + [
        "Product error / tol"
    ] * given.check
    header(*titles)
    for name in given.meshes:
        mesh, runs, peers = load(name), [], []
        middle = float(np.mean(band(mesh, *given.band)))
        # The two take turns, so that a slow spell of the machine meets both.
        for _ in range(given.repeats):
            runs.append(isolated(sweep, name, *given.band))
            peers += (
                [] if given.no_peer else [isolated(ngsolve_frequency, mesh.vertices, mesh.triangles, middle)]
            )
        figures = min(runs)
        figures += (min(peers), figures[0] / min(peers)) if peers else ()
        figures += (isolated(product_error, name, *given.band),) if given.check else ()
        row(Path(name).name.partition(":")[0], f"{len(mesh.triangles):,}", *figures)


if __name__ == "__main__":
    main()
