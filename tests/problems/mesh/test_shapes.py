"""The generated bodies."""

import pytest

from paramsolve.problems.mesh import shapes


@pytest.mark.parametrize("name", shapes.SHAPES)
@pytest.mark.parametrize("count", [700, 9000])
def test_shapes_are_well_formed(name, count):
    mesh = shapes.SHAPES[name](count)
    assert mesh.repairs == ()
    assert mesh.min_angle > 28
    assert len(mesh.triangles) == pytest.approx(count, rel=0.2)
