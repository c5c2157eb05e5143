"""Write the results of a sweep as CSV tables, and as VTU, FRD, WAV and SOFA files. Every write is atomic."""

from ._results.polars import write_frd
from ._results.sofa import write_hrir, write_hrtf
from ._results.tables import (
    write_far_field,
    write_mesh_error,
    write_pressure,
    write_radiation,
    write_response,
)
from ._results.vtu import write_vtu
from ._results.wav import write_wav

__all__ = [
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
