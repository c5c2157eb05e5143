"""On a first start, compile the kernels that a job needs on all cores."""

from __future__ import annotations

import numpy as np

from paramsolve.backends.hierarchical import Layout, kernel_calls
from paramsolve.backends.simd import compile_ahead

from .._assembly import galerkin, potentials
from .._assembly.excitation import POINT
from .._assembly.layers import LayerOperator
from .job import MeshStage

# With fewer unknowns, all blocks are dense as a rule.
_FAR_FROM = 1000


def compile_for(stage: MeshStage, matrix: LayerOperator, layout: Layout) -> None:
    """Compile what the tensor of a stage will most likely call. A wrong guess costs only time."""
    far, mesh = layout.shape[0] >= _FAR_FROM, stage.formulation.unit.triangles
    entries = float(layout.near_entries.sum() if far else np.prod(layout.shape) * len(layout.images))
    vectors = stage.columns * len(stage.formulation.parities)
    calls = [] if stage.job.operator else galerkin.kernel_calls(mesh, matrix.band[1], matrix.dtype)
    calls += potentials.kernel_calls(stage.formulation.unit.hats, True)
    if (stage.excitation.kinds == POINT).any():
        calls += potentials.kernel_calls(stage.formulation.unit.hats, False)
    calls += matrix.kernel.calls(matrix.dtype, vectors) if far else []
    compile_ahead(calls + kernel_calls(matrix.dtype, entries, vectors, far)[::-1])
