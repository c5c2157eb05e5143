"""A new equation is one class: these four go through a whole sweep with no other change.

They are the plainest forms of their equations, and take their parameters as constants.
"""

import numpy as np
import pytest
from scipy.special import eval_legendre, spherical_jn
from support import series

from paramsolve import storage
from paramsolve.problems.bem import BoundaryOperator, Mesh, PlaneWave, PointSource, Scattering, Sweep, shapes
from paramsolve.problems.bem._assembly.combination import Combination
from paramsolve.problems.bem._assembly.traces import ONE, Factor, Trace
from paramsolve.problems.bem._assembly.unit_mesh import UnitMesh
from paramsolve.problems.bem._formulations import choice
from paramsolve.problems.bem._formulations.burton_miller import BurtonMiller
from paramsolve.problems.bem._formulations.flux import Flux
from paramsolve.problems.bem._formulations.margins import Margins
from paramsolve.problems.bem._formulations.preconditioners import InverseMass
from paramsolve.problems.bem._formulations.protocol import Formulation

pytestmark = pytest.mark.filterwarnings("ignore::paramsolve.problems.bem.AcousticsWarning")

MINUS, UP = Factor(-1.0), PlaneWave((0, 0, 1))


class Plain(Formulation):
    """What the four have in common here: no walls, and nothing to store but their name."""

    scale, margins, key = Factor(0.5), BurtonMiller.margins, ()

    def __init__(self, unit):
        self.unit, self.hats, self.size = unit, unit.hats, unit.hats.size
        self.flux = Flux.on(unit, np.zeros(len(unit.mesh.triangles), dtype=bool))
        self.set_up()

    @classmethod
    def suits(cls, scene):
        return True

    @classmethod
    def build(cls, scene, lowest):
        return cls(UnitMesh(scene.mesh))

    def loads(self, kappa, sources, tol, layers):
        return np.concatenate([sources.tested(self.unit, test, kappa, tol) for test in self.tests], axis=1)

    def preconditioner(self, band):
        return lambda kappa, beta: lambda x: x

    def spectrum(self, kappa, admittances):
        return [(kappa / kappa.max()) ** power for power in range(3)]

    def defect(self, kappa, beta, x, velocities):
        return 1e-6 * x, np.ones((len(self.unit.mesh.triangles), x.shape[1]))

    def on_surface(self, x):
        return {"pressure": x[:, : self.hats.size]}

    def write(self, group):
        storage.put_text(group, equation=type(self).__name__)

    @classmethod
    def read(cls, group, unit):
        return cls(unit) if group.attrs.get("equation") == cls.__name__.encode() else None


class Interior(Plain):
    """A rigid room: (M / 2 + K) u = u_inc, and the walls add -D u. The medium is on the other side."""

    margins = Margins()

    def set_up(self):
        self.tests, self.trials = [Trace(self.hats, ONE)], [Trace(self.hats, derivative=ONE)]

    @classmethod
    def check(cls, scene):
        pass

    def silent(self, points):
        return ~self.unit.mesh.contains(points)

    def product(self, kappa, beta, x, layers):
        return [y + self.hats.times_mass(x) / 2 for y in layers(kappa, [x] * len(kappa))]

    def field(self, potentials, beta, x):
        return -potentials(self.trials[0], x)


class Penetrable(Plain):
    """A fluid body by Mueller's equations: two media, and two unknowns and two equations at each vertex."""

    ratios, density = (1.0, 1.3), 2.0

    def set_up(self):
        self.size *= 2
        self.tests = [Trace(self.hats, ONE), Trace(self.hats, derivative=ONE)]
        self.trials = [Trace(self.hats, derivative=MINUS), Trace(self.hats, ONE)]

    def product(self, kappa, beta, x, layers):
        g, count = self.density, len(kappa)
        weights = np.repeat([1, g], self.hats.size)[:, None]
        y = layers(np.outer(self.ratios, kappa).ravel(), [x] * count + [weights * x] * count)
        u, q = (self.hats.times_mass(part) for part in np.split(x, 2))
        jump = (1 + g) / 2 * np.vstack([u / g, q])
        return [outer - weights / g * inner + jump for outer, inner in zip(y[:count], y[count:], strict=True)]

    def preconditioner(self, band):
        inverse = InverseMass(self.hats)
        return lambda kappa, beta: lambda x: np.vstack([inverse(part) for part in np.split(x, 2)])

    def field(self, potentials, beta, x):
        return -np.dstack([potentials.matrix(trial) for trial in self.trials]) @ x


class Mixed(Plain):
    """The region "soft" has the flux as its unknown, and the rest, which is hard, has the pressure."""

    scale, coupling = Factor(1.0, -0.5), Factor(2.0, -1.0)

    def set_up(self):
        mesh = self.unit.mesh
        self.ends, dofs = np.unique(mesh.triangles[mesh.regions["soft"]]), np.full(mesh.triangles.shape, -1)
        dofs[mesh.regions["soft"]] = np.searchsorted(self.ends, mesh.triangles[mesh.regions["soft"]])
        self.tests = [Trace(self.hats, self.coupling, ONE)]
        self.trials = [Trace(self.hats, derivative=MINUS), Trace(self.unit.space(dofs), ONE)]

    def columns(self, x):
        columns = np.concatenate([x, x[..., self.ends, :]], axis=-2)
        columns[..., self.ends, :] = 0
        return columns

    def product(self, kappa, beta, x, layers):
        columns = self.columns(x)
        u, q = (
            self.hats.times_mass(columns[: self.size]),
            self.hats.mass_with(self.trials[1].space) @ columns[self.size :],
        )
        return [
            y + self.scale(k) * u + q / 2
            for k, y in zip(kappa, layers(kappa, [columns] * len(kappa)), strict=True)
        ]

    def field(self, potentials, beta, x):
        return -np.dstack([potentials.matrix(trial) for trial in self.trials]) @ self.columns(x)


class Sheet(Plain):
    """The region "sheet" alone, thin and rigid: W j = du_inc/dn, for a jump j that vanishes on the rim."""

    def set_up(self):
        mesh = self.unit.mesh
        self.free = np.setdiff1d(
            np.arange(self.size), np.delete(mesh.triangles, mesh.regions["sheet"], axis=0)
        )
        self.size = len(self.free)
        self.tests, self.trials = [Trace(self.hats, derivative=ONE)], [Trace(self.hats, derivative=MINUS)]

    def product(self, kappa, beta, x, layers):
        jump = np.zeros((self.hats.size, x.shape[1]), dtype=x.dtype)
        jump[self.free] = x
        return [y[self.free] for y in layers(kappa, [jump] * len(kappa))]

    def loads(self, kappa, sources, tol, layers):
        return super().loads(kappa, sources, tol, layers)[:, self.free]

    def field(self, potentials, beta, x):
        return -potentials.matrix(self.trials[0])[:, :, self.free] @ x


@pytest.fixture
def swept(monkeypatch, tmp_path):
    """Sweep by a formulation, through a stored operator, and return the sweep from its file."""

    def sweep(kind, mesh, source, band):
        monkeypatch.setattr(choice, "FORMULATIONS", (kind, *choice.FORMULATIONS))
        problem = Scattering(mesh, source, "hard")
        problem.assemble(band, 1e-3).save(tmp_path / "operator.h5")
        operator = BoundaryOperator.load(tmp_path / "operator.h5")
        assert operator.wavenumbers == pytest.approx(band)
        problem.sweep(band, 1e-3, operator=operator, checkpoint=tmp_path / "work").save(tmp_path / "sweep.h5")
        return Sweep.load(tmp_path / "sweep.h5")

    return sweep


def test_an_interior(swept):
    sweep, k, r = (
        swept(Interior, shapes.sphere(1300), PointSource((0, 0, 0)), (1.0, 1.8)),
        np.array([1, 1.4, 1.8]),
        0.5,
    )
    wall = -np.exp(1j * k) * (1j * k - 1) / (k * spherical_jn(0, k, True))
    exact = (np.exp(1j * k * r) / r + wall * spherical_jn(0, k * r)) / (4 * np.pi)
    pressure = sweep.total_field([[0, r, 0], [0, 2, 0]], k)
    assert pressure[:, 0] == pytest.approx(exact, rel=0.03)
    assert np.isnan(pressure[:, 1]).all()


def test_a_penetrable_body(swept):
    sweep, cosines = swept(Penetrable, shapes.sphere(1300), UP, (1.0, 2.0)), np.array([1, 0, -1])
    n, ratio = np.arange(12), Penetrable.ratios[1]
    for k in (1.0, 1.6, 2.0):
        inner = ratio * spherical_jn(n, ratio * k, True) / (Penetrable.density * spherical_jn(n, ratio * k))
        a = -(spherical_jn(n, k, True) - inner * spherical_jn(n, k)) / (
            series.hankel(n, k, True) - inner * series.hankel(n, k)
        )
        exact = eval_legendre(n, cosines[:, None]) @ ((2 * n + 1) * a) / (1j * k)
        found = sweep.far_field([[0, 0, 1], [1, 0, 0], [0, 0, -1]], k)[0]
        assert found == pytest.approx(exact, abs=0.02 * abs(exact).max())
    assert sweep.surface_pressure(1.5).shape == (1, len(sweep.mesh.vertices))


def test_soft_beside_hard(swept):
    ball = shapes.sphere(500)
    mesh = Mesh.combine({"soft": ball, "hard": ball.transformed(shift=(60, 0, 0))})
    exact = sum(series.far_field(1.0, [-1.0], admittance)[0] for admittance in (None, 0))
    assert swept(Mixed, mesh, UP, (0.98, 1.02)).backscatter(1.0) == pytest.approx(exact, rel=0.04)


def test_a_thin_sheet(swept):
    """Rayleigh's disc of radius 1 scatters 2 kappa^2 / (3 pi) along its axis. Its rim needs a fine mesh."""
    ball = shapes.sphere(1300)
    x, y, z = ball.vertices.T
    # Seen from above, the upper half of a ball is a disc whose triangles shrink towards the rim.
    mesh = Mesh(np.column_stack([x, y, np.minimum(z, 0)]), ball.triangles)
    mesh = mesh.with_regions({"sheet": (mesh.vertices[mesh.triangles, 2] == 0).all(axis=1)})
    k = np.array([0.05, 0.1])
    assert abs(swept(Sheet, mesh, UP, (0.05, 0.1)).backscatter(k)) == pytest.approx(
        2 * k**2 / (3 * np.pi), rel=0.05
    )


@pytest.mark.parametrize(
    ("test", "trial", "words"),
    [((ONE, ONE), (ONE, ONE), "split a trace"), ((Factor(0, 1), ONE), (Factor(0, 1), Factor()), "only one")],
)
def test_traces_that_no_kernel_integrates_are_refused(test, trial, words):
    with pytest.raises(ValueError, match=words):
        Combination.between(Trace(None, *test), Trace(None, *trial))
