"""Write the results of a sweep as CSV tables and as VTU files for ParaView. Every write is atomic."""

from ._results.tables import write_far_field, write_mesh_error, write_pressure, write_response
from ._results.vtu import write_vtu

__all__ = ["write_far_field", "write_mesh_error", "write_pressure", "write_response", "write_vtu"]
