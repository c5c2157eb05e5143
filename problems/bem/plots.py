"""Plots of a sweep. Each function returns a matplotlib figure, and touches no global state."""

from ._results.plots import plot_directivity, plot_response, plot_slice

__all__ = ["plot_directivity", "plot_response", "plot_slice"]
