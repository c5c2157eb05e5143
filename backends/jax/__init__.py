"""Derivatives by JAX: of stored models in their arguments, and of whole sweeps in their matrices.

Needs the ``jax`` extra, and JAX in 64-bit mode.

May touch: paramsolve, backends.
"""

from paramsolve import needs_extra

with needs_extra("jax", "Differentiable evaluation"):
    from ._host import Pullback, with_adjoint
    from ._models import JaxModel, to_jax
    from ._parametric import JaxParametricModel
    from ._response import response

__all__ = ["JaxModel", "JaxParametricModel", "Pullback", "response", "to_jax", "with_adjoint"]
