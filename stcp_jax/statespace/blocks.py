"""The n × n blocks of a state's covariance: full, or diagonal in a shared eigenbasis.

Series are rows, of shape (column, n). The Kalman recursions are written once, for both kinds.
"""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from stcp_jax.runtime.compiling import hold


def total(terms: Iterable[Array]) -> Any:
    """Their sum, or 0 if there are none."""
    return sum(terms)


# Either kind of block, and a stack of series.
Block = Float[Array, "*block"]
Series = Float[Array, "column n"]


class Full:
    """Blocks of shape (n, n)."""

    @staticmethod
    def product(left: Float[Array, "a b"], right: Float[Array, "b c"]) -> Float[Array, "a c"]:
        """left · right, where `left` is a block or a stack of series."""
        return jnp.matmul(left, right, precision="highest")

    @staticmethod
    def transpose(block: Float[Array, "a b"]) -> Float[Array, "b a"]:
        # Held in memory: XLA would fold it into its users, whose CPU kernels are then far slower.
        return Full.hold(Full.hold(block).T)

    @staticmethod
    def product_transposed(
        left: Float[Array, "a n"], right: Float[Array, "n n"]
    ) -> Float[Array, "a n"]:
        """left · right'."""
        return Full.product(left, right.T)

    @staticmethod
    def inner(left: Float[Array, "a n"], right: Float[Array, "a n"]) -> Float[Array, "n n"]:
        """left' · right, of two blocks."""
        return Full.product(Full.transpose(left), right)

    outer = inner  # Σ over columns of left ⊗ right, of two stacks of series

    @staticmethod
    def scale_rows(scale: Float[Array, " n"], block: Float[Array, "n n"]) -> Float[Array, "n n"]:
        """diag(scale) · block."""
        return scale[:, None] * block

    @staticmethod
    def from_diagonal(values: Float[Array, " n"]) -> Float[Array, "n n"]:
        return np.eye(len(values), dtype=values.dtype) * values

    @staticmethod
    def diagonal(block: Float[Array, "n n"]) -> Float[Array, " n"]:
        return lax.slice(block.ravel(), (0,), (block.size,), (len(block) + 1,))

    @staticmethod
    def invert(block: Float[Array, "n n"]) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
        """For a positive definite block L·L', its inverse and diag(L)², whose product is det."""
        # LAPACK stores by columns, so both transposes are free.
        factor = lax.linalg.cholesky(lax.optimization_barrier(block).T, symmetrize_input=False)
        identity = np.eye(len(block), dtype=block.dtype)
        root = lax.linalg.triangular_solve(factor, identity, left_side=False, lower=True)
        root = Full.transpose(root)
        return Full.product_transposed(root, root), Full.diagonal(factor.T) ** 2

    hold = staticmethod(hold)


class Diagonal:
    """Blocks of shape (n,)."""

    @staticmethod
    def product(left: Float[Array, "*a n"], right: Float[Array, " n"]) -> Float[Array, "*a n"]:
        return left * right

    product_transposed = inner = scale_rows = product

    @staticmethod
    def outer(left: Series, right: Series) -> Float[Array, " n"]:
        return jnp.sum(left * right, axis=0)

    @staticmethod
    def transpose(block: Float[Array, " n"]) -> Float[Array, " n"]:
        return block

    from_diagonal = diagonal = transpose

    @staticmethod
    def hold(arrays: Any) -> Any:
        return arrays

    @staticmethod
    def invert(block: Float[Array, " n"]) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        return 1 / block, block


Algebra = type[Full] | type[Diagonal]
