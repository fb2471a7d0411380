"""Regression coefficients integrated out of a Gaussian likelihood, from inner products alone."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular


def integrate_coefficients(gram: Array, variance: Array) -> tuple[Array, Array]:
    """For z = Xβ + N(0, A) with β ~ N(0, variance · I), where gram = [z X]' A⁻¹ [z X].

    Returns log p(z) + log det(2πA) / 2, and a matrix that mixes the columns [z X]. The first
    mixture is z − X·E[β]. The others are X times a square root of Cov(β).
    """
    size = len(gram) - 1
    factor = jnp.linalg.cholesky(gram[1:, 1:] + jnp.eye(size) / variance)
    root = solve_triangular(factor, jnp.eye(size), lower=True)
    whitened = root @ gram[1:, 0]
    log_determinant = size * jnp.log(variance) + 2 * jnp.log(jnp.diag(factor)).sum()
    mixing = jnp.block([[jnp.ones((1, 1)), -(whitened @ root)[None]], [jnp.zeros((size, 1)), root]])
    return (whitened @ whitened - gram[0, 0] - log_determinant) / 2, mixing
