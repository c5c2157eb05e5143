"""The plots of a comparison: a small panel for each method. matplotlib is imported on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ._compare import Comparison, Entry


def _panels(comparison: Comparison, label: str) -> tuple[Any, list[tuple[Any, Entry]]]:
    from matplotlib.figure import Figure

    shown = {name: entry for name, entry in comparison.entries.items() if entry.history}
    columns = max(min(len(shown), 3), 1)
    rows = max(-(-len(shown) // columns), 1)
    figure = Figure(figsize=(3.6 * columns + 0.4, 2.6 * rows + 0.7), dpi=110, layout="constrained")
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for panel, name in zip(panels, shown, strict=False):
        panel.set_title(name, fontsize=10, parse_math=False)
        panel.set(yscale="log", xlabel=label, ylim=(comparison.tol * 1e-4, 1e2))
        panel.axhline(comparison.tol, color="0.5", linewidth=0.8, label="tol")
        panel.grid(alpha=0.25)
    for panel in panels[len(shown) :]:
        panel.set_visible(False)
    figure.supylabel("relative residual", fontsize=10)
    return figure, list(zip(panels, shown.values(), strict=False))


def _with_legend(figure: Any) -> Any:
    lines = {line.get_label(): line for panel in figure.axes for line in panel.lines}
    figure.legend(lines.values(), lines.keys(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def plot_convergence(comparison: Comparison) -> Any:
    """Plot the largest residual and the inner tolerance by iteration."""
    figure, panels = _panels(comparison, "iteration")
    for panel, entry in panels:
        columns = {name: [getattr(step, name) for step in entry.history] for name in vars(entry.history[0])}
        steps = np.cumsum([kind != "initial" for kind in columns["kind"]])
        panel.plot(steps, columns["residual"], "o-", markersize=3, label="true residual")
        if "krylov" in columns["kind"]:
            panel.plot(steps, columns["pencil_residual"], "--", color="C3", label="pencil residual")
        panel.plot(steps, columns["inner_tolerance"], ":", color="k", label="inner tolerance")
        panel.xaxis.get_major_locator().set_params(integer=True)
    return _with_legend(figure)


def plot_range(comparison: Comparison) -> Any:
    """Plot the true and the computed residual of each final model."""
    figure, panels = _panels(comparison, "μ")
    for panel, entry in panels:
        along = (
            entry.points.imag if np.ptp(entry.points.imag) > np.ptp(entry.points.real) else entry.points.real
        )
        panel.plot(along, entry.residuals, label="true residual")
        if entry.computed is not None:
            panel.plot(along, entry.computed, "--", color="C3", label="computed residual")
        panel.set_ylim(
            comparison.tol * 1e-5, max(comparison.tol * 1e4, *(other.residual for _, other in panels))
        )
    return _with_legend(figure)
