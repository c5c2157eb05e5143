"""The estimated error of a sweep's mesh over its band."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from paramsolve import Array


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """Errors at rising wavenumbers, with a power law between each two. Beyond the ends it is constant."""

    wavenumbers: Array
    errors: Array

    def __call__(self, wavenumbers: Array) -> Array:
        at, known, values = (
            np.log(np.maximum(x, 1e-300)) for x in (wavenumbers, self.wavenumbers, self.errors)
        )
        return np.exp(np.interp(at, known, values))

    @property
    def worst(self) -> tuple[float, float]:
        """Where the error is largest, and its size there."""
        return float(self.wavenumbers[np.argmax(self.errors)]), float(self.errors.max())

    @property
    def matters(self) -> bool:
        """Whether there is any. The far field of a piston in a baffle follows from its velocity alone."""
        return bool(self.errors.max() > 1e-12)
