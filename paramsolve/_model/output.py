"""Output models: y(mu) = L(mu) x(mu) at a cost independent of n."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from .. import storage
from .._errors import ApproximationError, InputError, are_finite, untraced
from .._ranges import Points, Range
from .._types import Array
from .combined import CombinedPatch
from .modes import Modes
from .poles import Poles, curve
from .reduced import ReducedModel

_FIRST_DEGREE, _MAX_DEGREE = 8, 512


def is_function(output: Any) -> bool:
    """Return whether an output map varies. An operator can be called too, and does not."""
    return callable(output) and not hasattr(output, "shape")


def _times(matrix: Any, vectors: Array) -> Array:
    """An operator that knows only single vectors cannot multiply none."""
    return matrix @ vectors if vectors.shape[1] else np.zeros((matrix.shape[0], 0))


class OutputMap:
    """A caller's L or function mu -> L(mu), checked, as the ``images`` of :meth:`OutputModel.from_images`."""

    def __init__(self, output: Any, n: int) -> None:
        self._n = n
        self._function = output if is_function(output) else None
        self._constant = None if self._function else self._checked(output)

    def _checked(self, matrix: Any) -> Any:
        matrix = matrix if hasattr(matrix, "shape") else np.asarray(matrix)
        matrix = matrix.reshape(1, -1) if len(matrix.shape) == 1 else matrix
        numeric = np.dtype(matrix.dtype).kind in "biufc"
        if matrix.shape[1:] != (self._n,) or not matrix.shape[0] or not numeric:
            hint = "; pass its transpose" if matrix.shape[:1] == (self._n,) else ""
            raise InputError(
                f"the output map must be numbers of shape (outputs, {self._n}), got {matrix.shape}{hint}"
            )
        return matrix

    def dense(self) -> Array:
        """Return an L that is no function as an array."""
        matrix: Any = self._constant
        if not (scipy.sparse.issparse(matrix) or hasattr(matrix, "__array__")):
            raise InputError("outputs that vary with p must be arrays or sparse matrices, and not operators")
        return np.asarray(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix)

    def mixed(self, weights: Array) -> Array | Callable[[complex], Array]:
        """Return the row of a combination of the outputs, or a function of mu that gives it."""

        def row(matrix: Any) -> Array:
            if not hasattr(matrix, "T"):
                raise NotImplementedError
            return np.ravel(matrix.T @ weights)

        function = self._function
        return (lambda mu: row(self._checked(function(mu)))) if function else row(self._constant)

    def __call__(self, mu: Array, vectors: Array) -> Array:
        if self._function is None:
            return np.array([_times(self._constant, vectors)] * len(mu))
        matrices = [self._checked(self._function(point)) for point in mu.tolist()]
        if len({matrix.shape for matrix in matrices}) > 1:
            raise InputError("the output map must have the same number of rows at every mu")
        return np.array([_times(matrix, vectors) for matrix in matrices])


class OutputModel:
    """A few linear outputs of a reduced model, such as a far field or the pressure at microphones.

    On each piece of the range, L(mu) applied to the basis is held as a Chebyshev series in the
    position along the piece. Calls take and return shapes as :class:`ReducedModel` does. Get one from
    :meth:`build`.
    """

    def __init__(
        self, coordinates: ReducedModel, series: list[Array], delays: Array, conjugate: bool
    ) -> None:
        self.coordinates = coordinates
        """A model of the coordinates in the basis, padded with zeros to the largest basis."""
        self.series = [np.ascontiguousarray(part) for part in series]
        """For each piece, shape (degree + 1, p, r + 1, outputs). The last row is independent of x.

        Combined right-hand sides may share one series, and have 1 in place of p.
        """
        self.delays = delays
        """Shape (outputs, p): y carries a factor exp(i mu delays)."""
        self.conjugate = conjugate
        """Whether y is conjugated at the end."""

    @classmethod
    def build(
        cls, model: ReducedModel, output: Any, tol: float = 1e-13, *, feedthrough: ArrayLike | None = None
    ) -> OutputModel:
        """Reduce an output map.

        Args:
            model: The model of x(mu).
            output: L, of shape (outputs, n), dense or sparse; or a smooth function mu -> L(mu). One row may
                have shape (n,).
            tol: The relative accuracy of the series for L(mu).
            feedthrough: D in y = L x + D, in the shape of y.
        """
        images = OutputMap(output, model.shape[0])
        if feedthrough is None:
            return cls.from_images(model, images, tol)
        count = images(model.pieces[0].at([0.5]), np.zeros((model.shape[0], 1))).shape[1]
        D = np.asarray(feedthrough)
        if D.shape != (count, *model.shape[1:]) or not are_finite(D):
            raise InputError(
                f"feedthrough must be finite, of shape {(count, *model.shape[1:])}; got shape {D.shape}"
            )
        return cls.from_images(
            model, images, tol, offset=lambda mu: np.array([D.reshape(count, -1)] * len(mu))
        )

    @classmethod
    def from_images(
        cls,
        model: ReducedModel,
        images: Callable[[Array, Array], Array],
        tol: float = 1e-13,
        *,
        offset: Callable[[Array], Array] | None = None,
        delays: ArrayLike = 0.0,
        conjugate: bool = False,
        noise: tuple[ArrayLike, ArrayLike] = (0.0, 0.0),
    ) -> OutputModel:
        """Reduce y(mu) = exp(i mu delays) (L(mu) x(mu) + offset(mu)), with L known by its action.

        Args:
            model: The model of x(mu).
            images: ``images(mu, vectors)`` is L(mu) @ vectors for each mu: (len(mu), outputs, k).
            tol: The relative accuracy of the series.
            offset: Returns shape (len(mu), outputs, p).
            delays: Broadcast to (outputs, p). A fast phase or decay put here needs no terms in the series.
            conjugate: Whether to conjugate y.
            noise: For each output, the rounding error of the images and of the offset. Without it, an
                output that is 0 but for rounding cannot be fitted.
        """
        size, count = max(len(patch.basis) for patch in model.blocks), int(np.prod(model.shape[1:]))
        series = []
        for piece, span in enumerate(model.pieces):
            patches = [patch for index, patch in model.numbered_blocks() if index == piece]
            vectors = np.vstack([patch.basis for patch in patches]).T
            fitted = expand(lambda mu, vectors=vectors: images(mu, vectors), curve(span), tol, noise[0])  # type: ignore[misc]
            constant = (
                expand(offset, curve(span), tol, noise[1]) if offset else np.zeros((1, fitted.shape[1], 1))
            )
            shared = isinstance(patches[0], CombinedPatch) and len(patches) == 1 and not offset
            shape = (max(len(fitted), len(constant)), 1 if shared else count, size + 1, fitted.shape[1])
            terms = np.zeros(shape, dtype=np.result_type(fitted, constant))
            terms[: len(constant), :, -1] = constant.swapaxes(1, 2)
            start = 0
            for patch in patches:
                r, columns = len(patch.basis), [0] if shared else patch.columns
                terms[: len(fitted), columns, :r] = fitted[:, None, :, start : start + r].swapaxes(2, 3)
                start += r
            series.append(terms)
        padded = [patch.with_basis(np.eye(len(patch.basis), size)) for patch in model.blocks]
        lags = np.array(np.broadcast_to(delays, (series[0].shape[3], count))) * 1.0
        return cls(ReducedModel(padded, (size, *model.shape[1:])), series, lags, conjugate)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of y at one mu: (outputs,), or (outputs, p)."""
        return (self.series[0].shape[3], *self.coordinates.shape[1:])

    @untraced()
    def __call__(self, mu: ArrayLike, *, extrapolate: bool = False) -> Array:
        """Return y(mu)."""
        points = np.ravel(mu).astype(np.result_type(np.asarray(mu), np.float64))
        c = self.coordinates(points, extrapolate=extrapolate)
        c = c.reshape(*c.shape[:2], self.delays.shape[1])
        c = np.concatenate([c, np.ones((len(c), 1, c.shape[2]))], axis=1)
        owner = self.coordinates.locate(points, extrapolate=extrapolate)
        y = np.empty((len(points), self.shape[0], c.shape[2]), dtype=np.result_type(c, points, *self.series))
        for piece, (span, terms) in enumerate(zip(self.coordinates.pieces, self.series, strict=True)):
            index = np.flatnonzero(owner == piece)
            T = chebyshev_terms(curve(span), points[index], len(terms))
            if terms.shape[1] < c.shape[2]:
                y[index] = np.tensordot(T, terms[:, 0], 1).swapaxes(1, 2) @ c[index]
                continue
            for column in range(c.shape[2]):
                mixed = T[:, :, None] * c[index, None, :, column]
                y[index, :, column] = np.tensordot(mixed, terms[:, column], 2)
        if self.delays.any():
            y = y * np.exp(1j * points[:, None, None] * self.delays)
        return (y.conj() if self.conjugate else y).reshape((*np.shape(mu), *self.shape))

    def modes(self, *, max_residual: float = 1e-3) -> Modes:
        """Return the poles of :meth:`ReducedModel.poles`, with the residues and the mode shapes of y."""
        poles = self.coordinates.poles(max_residual=max_residual)

        def analytic(mu: Array) -> Array:
            return self(mu.conj() if self.conjugate else mu, extrapolate=True)

        poles = Poles(poles.conj(), poles.residuals) if self.conjugate else poles
        return Modes(poles, analytic, self.shape, self.coordinates.pieces)

    def save(self, path: storage.Location) -> None:
        """Write the output model to an HDF5 file, atomically."""
        with storage.write_file(path, "output model") as file:
            self.coordinates.write(file.create_group("coordinates"))
            storage.put(file, delays=self.delays, conjugate=self.conjugate)
            storage.put(file.create_group("series"), **{str(k): terms for k, terms in enumerate(self.series)})

    @classmethod
    def load(cls, path: storage.Location) -> OutputModel:
        """Read an output model that :meth:`save` wrote."""
        with storage.open_file(path, "output model") as file:
            coordinates = ReducedModel.read(file["coordinates"])
            series = storage.get(file["series"], *map(str, range(len(coordinates.pieces))))
            delays, conjugate = storage.get(file, "delays", "conjugate")
            return cls(coordinates, series, delays, bool(conjugate))


def chebyshev_terms(span: Range, mu: Array, count: int) -> Array:
    """Return the polynomials that the coefficients of :func:`expand` multiply: shape (len(mu), count)."""
    position = span.locate(mu)
    return chebyshev.chebvander(2 * (position if np.iscomplexobj(mu) else position.real) - 1, count - 1)


def expand(function: Callable[[Array], Array], span: Range, tol: float, noise: ArrayLike = 0.0) -> Array:
    """Return Chebyshev coefficients, shape (terms, outputs, k), doubling the degree until they decay."""
    if isinstance(span, Points):
        return function(span.values)
    from scipy.fft import dct

    degree = _FIRST_DEGREE
    values = function(span.at((1 + np.cos(np.pi * np.arange(degree + 1) / degree)) / 2))
    while True:
        if not np.isfinite(values).all():
            raise InputError("the output map gave NaN or infinity on the range")
        terms = dct(values, type=1, axis=0) / degree
        terms[[0, -1]] /= 2
        sizes = abs(terms).max(axis=2, initial=0.0)
        needed = (sizes > np.maximum(max(tol, 4e-15) * sizes.sum(axis=0), noise)).any(axis=1)
        if not needed[-2:].any():
            return terms[: np.flatnonzero(needed).max(initial=0) + 1]
        if degree >= _MAX_DEGREE:
            raise ApproximationError(
                f"the output map is not resolved on {span} by {degree} Chebyshev terms; it must be smooth "
                "in mu. Raise tol, or take a fast common phase out of it"
            )
        between = function(span.at((1 + np.cos(np.pi * (np.arange(degree) + 0.5) / degree)) / 2))
        values = np.insert(
            values.astype(np.result_type(values, between)), np.arange(1, degree + 1), between, axis=0
        )
        degree *= 2
