"""The frequency response of a system: a grid that resolves its peaks, its tables, and its Bode plot."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from paramsolve import Array, LogInterval, OutputModel, Points, Range, Singularity

from ._exports.entries import unlabelled

# Points beside a pole, in half-widths of its peak.
_BESIDE = np.array([0, 0.1, 0.25, 0.5, 1, 2, 4])
# A cell is halved, so many times at most, while some output changes by more than this part of its size.
_HALVINGS, _CHANGE = 10, 0.25
# Outputs below this part of their peak are not accurate enough to be resolved.
_SMALLEST = 1e-6
# Many outputs have many dips, so halving adds no more than this many points for each one that there is.
_MOST = 4
CURVES = 10
"""So many are drawn."""
MAX_VALUES = 20_000_000
"""Of the even rows of a table. Halving adds none beyond that."""


def resolved(
    outputs: OutputModel, span: Range, count: int, poles: Array, singular: Sequence[Singularity]
) -> tuple[Array, Array]:
    """Return values of omega that show every peak and dip, and the outputs there.

    None lies in the window of a singular point, where the model does not hold.
    """
    centers, radii = np.array([(point.mu.real, point.radius) for point in singular]).reshape(-1, 2).T

    def usable(omega: Array) -> Array:
        omega = np.unique(omega[(omega >= span.start) & (omega <= span.stop)])
        return omega[(abs(omega[:, None] - centers) > radii).all(axis=1)]

    if isinstance(span, Points):
        return span.values, outputs(span.values)
    peaks = poles.real[:, None] + abs(poles.imag)[:, None] * np.append(_BESIDE, -_BESIDE[1:])
    edges = centers[:, None] + radii[:, None] * [-1.01, 1.01]
    omega = usable(np.concatenate([span.at(np.linspace(0, 1, count)), peaks.ravel(), edges.ravel()]))
    y = outputs(omega)
    limit = max(min((1 + _MOST) * len(omega), MAX_VALUES * len(y) // max(y.size, 1)), len(omega))
    for _ in range(_HALVINGS):
        sizes = np.maximum(abs(y), _SMALLEST * abs(y).max(axis=0) + 1e-300)
        change = (abs(np.diff(y, axis=0)) / np.minimum(sizes[1:], sizes[:-1])).max(axis=(1, 2))
        cells = np.argsort(-change)[: min(np.sum(change > _CHANGE), limit - len(omega))]
        if not len(new := np.setdiff1d(usable((omega[cells] + omega[cells + 1]) / 2), omega)):
            break
        order = np.argsort(omega := np.append(omega, new))
        omega, y = omega[order], np.concatenate([y, outputs(new)])[order]
    return omega, y


def _write(path: Path, columns: dict[str, Array]) -> None:
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.15g", ",", header=",".join(columns), comments="")


def write_response(path: Path, omega: Array, y: Array, residuals: Array) -> None:
    """Write a row for each omega, with four columns for each pair of an output and an input."""
    columns = {"frequency_hz": omega / (2 * np.pi), "omega": omega, "residual": residuals}
    for output, load in np.ndindex(y.shape[1:]):
        values = y[:, output, load]
        parts = {
            "re": values.real,
            "im": values.imag,
            "abs": abs(values),
            "phase_deg": np.angle(values, deg=True),
        }
        columns |= {f"y{output + 1}_u{load + 1}_{name}": part for name, part in parts.items()}
    _write(path, columns)


def write_poles(path: Path, poles: Array, residuals: Array) -> None:
    """Write a row for each pole in omega. That in s is i times it."""
    natural = abs(poles)
    columns = {
        "frequency_hz": natural / (2 * np.pi),
        "omega": natural,
        "damping_ratio": poles.imag / np.maximum(natural, 1e-300),
        "s_re": -poles.imag,
        "s_im": poles.real,
        "residual": residuals,
    }
    _write(path, columns)


def write_residues(path: Path, poles: Array, residues: Array) -> None:
    """Write a row for each pole in s, with its residue for each pair of an output and an input."""
    columns = {"frequency_hz": abs(poles) / (2 * np.pi), "s_re": poles.real, "s_im": poles.imag}
    for output, load in np.ndindex(residues.shape[1:]):
        name, values = f"y{output + 1}_u{load + 1}", residues[:, output, load]
        columns |= {f"{name}_re": values.real, f"{name}_im": values.imag}
    _write(path, columns)


def write_unknowns(path: Path, labels: Array) -> None:
    """Write the node and the direction of each row of the model."""
    nodes, directions = unlabelled(labels)
    _write(path, {"row": np.arange(len(labels)) + 1, "node": nodes, "direction": directions})


def plot_bode(span: Range, omega: Array, y: Array, hertz: bool, title: str) -> Any:
    """Draw the size and the phase of the first few responses."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 6), dpi=120, layout="constrained")
    size, phase = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    along, style = omega / (2 * np.pi) if hertz else omega, "o" if len(omega) == 1 else "-"
    for output, load in list(np.ndindex(y.shape[1:]))[:CURVES]:
        values, label = y[:, output, load], f"output {output + 1}, input {load + 1}"
        decibels = 20 * np.log10(np.where(values == 0, np.nan, abs(values)))
        size.plot(along, decibels, style, linewidth=0.9, label=label)
        phase.plot(along, np.degrees(np.unwrap(np.angle(values))), style, linewidth=0.9)
    size.set(
        title=title,
        ylabel="size (dB re 1 unit of output per input)",
        xscale="log" if isinstance(span, LogInterval) else "linear",
    )
    phase.set(xlabel="frequency (Hz)" if hertz else "ω (rad/s)", ylabel="phase (degrees), for exp(+iωt)")
    for panel in (size, phase):
        panel.grid(alpha=0.3)
        panel.margins(x=0)
    figure.legend(loc="outside right upper", frameon=False, fontsize=8)
    return figure
