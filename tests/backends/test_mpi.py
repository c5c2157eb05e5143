"""A tensor that ranks share, as its leader sees it."""

import pytest
from support.ranks import launch


@pytest.mark.slow
def test_the_leader_holds_several_slices_and_all_ranks_free_the_dropped_ones(tmp_path):
    code = """
import weakref
import numpy as np, paramsolve, pytest
from paramsolve.backends.hierarchical import HMatrix, PointMatrix, build_tensor
from paramsolve.backends.mpi import MPITeam

t, team, x = np.linspace(0, 9, 400), MPITeam(), np.exp(1j * np.arange(400))
kernel = lambda mu, x, y: np.exp(1j * mu * (r := np.linalg.norm(x - y, axis=-1))) / r
matrix = PointMatrix(np.column_stack([np.cos(t), np.sin(t), t / 3]), kernel, symmetric=True)

alive, counts, times, start = weakref.WeakSet(), [], HMatrix.times, HMatrix.__init__
HMatrix.__init__ = lambda self, *given: alive.add(self) or start(self, *given)
HMatrix.times = lambda self, *given: counts.append(len({each._mu for each in alive})) or times(self, *given)

def work(tensor):
    slices = {mu: tensor.slice(mu) for mu in (1.0, 1.5, 1.7)}
    slices[2.0] = tensor.slice(2.0, reuse=slices.pop(1.0))
    del slices[1.5]
    slices[1.2] = tensor.slice(1.2, store_far=False)
    with pytest.raises(paramsolve.InputError, match="outside the tensor's band"):
        tensor.slice(3.0)
    with pytest.raises(paramsolve.InputError, match="outside the tensor's band"):
        tensor.checked(3.0)
    return {mu: each @ x for mu, each in slices.items()}

products = team.lead(build_tensor(matrix, (1, 2), 1e-5, team=team), work)
assert len(products) == 3 and counts == [3, 3, 3]
for mu, y in products.items():
    exact = matrix.entries(matrix.column_sites, matrix.column_sites, np.array([mu]))[0] @ x
    assert np.linalg.norm(y - exact) <= 1e-5 * np.linalg.norm(exact)
"""
    done = launch(2, ["-m", "mpi4py", "-c", code], tmp_path)
    assert done.returncode == 0, done.stderr
