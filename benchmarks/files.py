"""What surrounds a sweep: reading a large Matrix Market file beside SciPy, and the outputs that grow most."""

from __future__ import annotations

import io
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
from common import WAVE
from directions import azimuths
from timing import header, isolated, peak_bytes, row, timed

from paramsolve.problems.bem import Scattering, export, plots, shapes
from paramsolve.problems.cli._matrix_files import read_matrices

ENTRIES = 2_800_000
READERS = {"SciPy": scipy.io.mmread, "ours": read_matrices}


def write_market(path: Path, symmetry: str, style: str) -> None:
    """Write a banded matrix of about 100 MB."""
    rng = np.random.default_rng(0)
    columns = np.arange(ENTRIES) // 20 + 1
    rows, values = columns + np.arange(ENTRIES) % 20, 1e8 * rng.standard_normal(ENTRIES)
    with path.open("w") as file:
        file.write(f"%%MatrixMarket matrix coordinate real {symmetry}\n{rows.max()} {rows.max()} {ENTRIES}\n")
        file.writelines(f"{i} {j} {x:{style}}\n" for i, j, x in zip(rows, columns, values, strict=True))


def memory(name: str, path: Path) -> int:
    """Return the memory that reading a file adds to a new process."""
    before = peak_bytes()
    READERS[name](path)
    return peak_bytes() - before


def least_times(path: Path) -> list[float]:
    """Return each reader's least of nine times. They take turns, so that both meet the same noise."""
    rounds = [[timed(partial(reader, path))[0] for reader in READERS.values()] for _ in range(9)]
    return np.min(rounds, axis=0).tolist()


def microphones(count: int, folder: Path) -> tuple[float, int]:
    """Return the time and the peak memory of a table at 500 frequencies."""
    sweep = Scattering(shapes.sphere(320), WAVE, "hard").sweep((1, 3), 1e-3)
    points, grid = np.random.default_rng(0).uniform(2, 5, (count, 3)), np.linspace(1, 3, 500)
    seconds, _ = timed(partial(export.write_pressure, folder / "pressure.csv", sweep, points, grid))
    return seconds, peak_bytes()


def main() -> None:
    """Print three tables."""
    with tempfile.TemporaryDirectory() as name:
        header("Matrix Market file", "MB", "Seconds", "Over SciPy's", "Memory (MB)", "Over SciPy's")
        for symmetry, style in ("general", ".16g"), ("general", ".15E"), ("symmetric", ".15E"):
            write_market(path := Path(name) / "K.mtx", symmetry, style)
            taken, held = isolated(least_times, path), [isolated(memory, reader, path) for reader in READERS]
            figures = taken[1], taken[1] / taken[0], held[1] / 1e6, held[1] / held[0]
            row(f"{symmetry}, as {1.5e8:{style}}", path.stat().st_size // 10**6, *figures)
        header("Microphones", "Seconds", "Peak (GB)")
        for count in 2000, 8000:
            seconds, peak = isolated(microphones, count, Path(name))
            row(count, seconds, peak / 1e9)
    mesh, grid, times = shapes.sphere(320), np.linspace(1, 3, 500), []
    for count in 360, 3600:
        sweep = Scattering(mesh, azimuths(count), "hard").sweep((1, 3), 1e-4)
        times.append(timed(partial(sweep.target_strength, grid), 3)[0])
    sweep = Scattering(mesh.transformed(0.1), WAVE, "hard").sweep(frequencies=(50, 2000), tol=1e-3)
    noise, point = np.random.default_rng(0).standard_normal(30 * 48_000), (0, 0, 1)
    seconds, heard = timed(lambda: sweep.time_response(point, noise, rate=48_000), 3)
    drawn = timed(lambda: plots.plot_waveform(heard, point).savefig(io.BytesIO()), 3)[0]
    header("Output", "Seconds", "Beside", "Ratio")
    row("target strength of 3,600 waves", times[1], "that of 360", times[1] / times[0])
    row("plot of 30 s of noise", drawn, "the response", drawn / seconds)
    short = sweep.time_response(point)
    least = timed(lambda: plots.plot_waveform(short, point).savefig(io.BytesIO()), 3)[0]
    row("the same", drawn, "the plot of an impulse response", drawn / least)


if __name__ == "__main__":
    main()
