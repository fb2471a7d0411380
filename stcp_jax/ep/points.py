"""The two ends of a search for a mode of ψ, as the host holds them."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from stcp_jax.ep.change_model import ChangeModel
from stcp_jax.ep.factors import Factors
from stcp_jax.ep.propagation import Approximation


class Start(NamedTuple):
    """Where a run of EP, or a search for a mode, begins."""

    model: ChangeModel
    t0: int
    free: Float[np.ndarray, " free"]
    approximation: Approximation
    precision: Float[np.ndarray, "free free"]  # a guess at minus the Hessian
    far: bool = False  # whether a mode may lie far off, so that the surrogate should go ahead

    def handed_over(self) -> "Start":
        """For the other solver, to which only the cavities mean something."""
        return self._replace(approximation=Approximation.at(*self.approximation[:2]))


class Mode(NamedTuple):
    """Where it ends."""

    model: ChangeModel
    t0: int
    free: Float[np.ndarray, " free"]
    approximation: Approximation
    precision: Float[np.ndarray, "free free"]
    log_density: float  # log p(y, free | t0); −∞ where EP broke down
    gradient: Float[np.ndarray, " free"]
    factors: Factors
    converged: bool  # whether EP did
    finished: bool  # whether the search stopped before its last step
    measured: bool = False  # whether `precision` is from differences, and not only from BFGS

    @property
    def log_mass(self) -> float:
        """Laplace's integral around this mode: log density − log det(precision / 2π) / 2."""
        return self.log_density - np.linalg.slogdet(self.precision / (2 * math.pi))[1] / 2

    @property
    def gain(self) -> float:
        """What a Newton step would add to the log density: g'·precision⁻¹·g / 2."""
        return float(self.gradient @ np.linalg.solve(self.precision, self.gradient)) / 2

    @property
    def potential(self) -> float:
        """What an unfinished search may yet add. Early on, BFGS much understates it."""
        return 0.0 if self.finished else 5 * self.gain

    def squared_distance(self, free: Float[np.ndarray, " free"]) -> float:
        offset = free - self.free
        return float(offset @ self.precision @ offset)

    def start(self, **changes: Any) -> Start:
        return Start(*self[:5])._replace(**changes)
