"""The files of a sweep: CSV tables, and VTU, FRD, WAV and SOFA files. Every write is atomic."""

from ._results.polars import frd_names, write_frd
from ._results.sofa import check_hrir, read_sofa_grid, write_hrir, write_hrtf
from ._results.tables import (
    write_far_field,
    write_mesh_error,
    write_pressure,
    write_radiation,
    write_response,
)
from ._results.vtu import write_vtu
from ._results.wav import read_wav, write_wav

__all__ = [
    "check_hrir",
    "frd_names",
    "read_sofa_grid",
    "read_wav",
    "write_far_field",
    "write_frd",
    "write_hrir",
    "write_hrtf",
    "write_mesh_error",
    "write_pressure",
    "write_radiation",
    "write_response",
    "write_vtu",
    "write_wav",
]
