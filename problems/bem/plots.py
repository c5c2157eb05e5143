"""Plots of a sweep. Each function returns a matplotlib figure, and touches no global state."""

from ._results.head_plots import plot_ears, plot_hrtf
from ._results.plots import plot_directivity, plot_response, plot_waveform
from ._results.radiator_plots import plot_directivity_map, plot_radiation
from ._results.slices import plot_slice

__all__ = [
    "plot_directivity",
    "plot_directivity_map",
    "plot_ears",
    "plot_hrtf",
    "plot_radiation",
    "plot_response",
    "plot_slice",
    "plot_waveform",
]
