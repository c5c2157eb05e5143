"""A new equation is one class, which goes through a whole sweep with no other change."""

import numpy as np
import pytest
from scipy.special import spherical_jn

from paramsolve import storage
from paramsolve.problems.bem import BoundaryOperator, PointSource, Scattering, Sweep, shapes
from paramsolve.problems.bem._assembly.domain import Domain
from paramsolve.problems.bem._assembly.traces import ONE, ZERO, Combination, Factor, Trace
from paramsolve.problems.bem._assembly.unit_mesh import UnitMesh
from paramsolve.problems.bem._formulations import choice
from paramsolve.problems.bem._formulations.flux import Flux
from paramsolve.problems.bem._formulations.functions import on_faces
from paramsolve.problems.bem._formulations.protocol import Formulation


class Room(Formulation):
    """A rigid room by an equation of the second kind: (M / 2 - K) u = u_inc, and the walls add D u."""

    key, parities = (), np.ones((1, 1))

    def __init__(self, unit, surface):
        self.unit, self.surface, self.size = unit, surface, unit.hats.size
        self.flux = Flux(unit, np.full(unit.mesh.triangles.shape, -1))
        hats = on_faces(unit.mesh.triangles, surface.front == 0)
        tests, trials = [(hats, ONE, ZERO)], [(hats, ZERO, Factor(-1.0))]
        self.domains = [Domain.of(unit, surface, 0, tests, trials, Factor(0.5))]

    @classmethod
    def suits(cls, scene):
        return scene.surface.interior

    @classmethod
    def build(cls, scene, lowest):
        return cls(UnitMesh(scene.surface.mesh), scene.surface)

    def for_sources(self, scene):
        return self

    def product(self, kappa, beta, x, layers):
        return [y + self.unit.hats.mass @ x / 2 for y in layers(kappa, [x] * len(kappa))]

    def loads(self, kappa, sources, tol, layers):
        return sources.tested(self.unit, self.domains[0].tests[0], kappa, tol)

    def preconditioner(self, band):
        return lambda kappa, beta: lambda x: x

    def spectrum(self, kappa, admittances):
        return [np.ones(len(kappa)), kappa / kappa.max()]

    def field(self, potentials, beta, x, medium):
        return -potentials(self.domains[0].trials[0], x)

    def defect(self, kappa, beta, x, velocities):
        return 1e-6 * x, np.ones((len(self.unit.mesh.triangles), x.shape[1]))

    def on_surface(self, x):
        return {"pressure": x}

    def write(self, group):
        storage.put_text(group, equation="room")

    @classmethod
    def read(cls, group, unit, surface):
        return cls(unit, surface) if group.attrs.get("equation") == b"room" else None


def test_a_new_equation_is_swept_through_stored_operators_and_checkpoints(monkeypatch, tmp_path):
    monkeypatch.setattr(choice, "FORMULATIONS", (Room, *choice.FORMULATIONS))
    problem, band = Scattering(shapes.sphere(1300), PointSource((0, 0, 0)), "hard", interior=True), (1.0, 1.8)
    problem.assemble(band, 1e-3).save(tmp_path / "operator.h5")
    operator = BoundaryOperator.load(tmp_path / "operator.h5")
    problem.sweep(band, 1e-3, operator=operator, checkpoint=tmp_path / "work").save(tmp_path / "sweep.h5")
    sweep, k, r = Sweep.load(tmp_path / "sweep.h5"), np.array([1, 1.4, 1.8]), 0.5
    wall = -np.exp(1j * k) * (1j * k - 1) / (k * spherical_jn(0, k, True))
    exact = (np.exp(1j * k * r) / r + wall * spherical_jn(0, k * r)) / (4 * np.pi)
    assert isinstance(sweep._fields.formulation, Room)
    assert sweep.total_field([0, r, 0], k)[:, 0] == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize(
    ("test", "trial", "words"),
    [((ONE, ONE), (ONE, ONE), "split a trace"), ((Factor(0, 1), ONE), (Factor(0, 1), Factor()), "only one")],
)
def test_traces_that_no_kernel_integrates_are_refused(test, trial, words):
    with pytest.raises(ValueError, match=words):
        Combination.between(Trace(None, *test), Trace(None, *trial))
