"""Radial basis function interpolation with a polynomial tail (de Winter, 2024, section 2.3.2)."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from corebridge.engine.space import Array

# Each takes the squared distance, and has the sign that makes it conditionally positive definite.
KERNELS: dict[str, Callable[[Array], Array]] = {
    "cubic": lambda r2: r2 * np.sqrt(r2),
    "gaussian": lambda r2: np.exp(-r2),
    "multiquadric": lambda r2: -np.sqrt(1.0 + r2),
    "inverse-quadratic": lambda r2: 1.0 / (1.0 + r2),
    "inverse-multiquadric": lambda r2: 1.0 / np.sqrt(1.0 + r2),
    "thin-plate": lambda r2: 0.5 * r2 * np.log(r2 + 1e-300),
}

_TAIL_RIDGE = 1e-9  # keeps the system regular when the points do not determine the tail


class Rbf:
    """Interpolates values Y (n, q) at points U (n, d) of the unit cube, which it scales to [-1, 1].

    One factorisation serves every column of Y. `smoothing` is added to the kernel's diagonal: the default only
    guards against near-duplicate points, and a larger one regresses through noise.
    """

    def __init__(
        self, U: Array, Y: Array, *, kernel: str = "cubic", tail: str = "linear", smoothing: float = 1e-10
    ) -> None:
        self.kernel, self.tail, self.smoothing = kernel, tail, smoothing
        self._centres = 2.0 * U - 1.0
        n = len(U)
        rows = self._rows(U)
        system = np.zeros((rows.shape[1], rows.shape[1]))
        system[:n], system[n:, :n] = rows, rows[:, n:].T
        system[np.diag_indices_from(system)] += np.where(np.arange(len(system)) < n, smoothing, -_TAIL_RIDGE)
        self._factors = lapack.dgetrf(system)[:2]
        self._mean = Y.mean(axis=0)
        self._weights = self._solve(np.vstack([Y - self._mean, np.zeros((len(system) - n, Y.shape[1]))]))

    def predict(self, U: Array) -> Array:
        """(p, q) at points U (p, d)."""
        return np.asarray(self._rows(U) @ self._weights + self._mean)

    def predict_with_uncertainty(self, U: Array) -> tuple[Array, Array]:
        """(p, q), and (p,): |phi(0) - v' A^-1 v|, which is zero at the fitted points and grows away from them."""
        rows = self._rows(U)
        explained = np.einsum("ij,ji->i", rows, self._solve(rows.T))
        return rows @ self._weights + self._mean, np.abs(KERNELS[self.kernel](np.zeros(1)) - explained) + self.smoothing

    def leave_one_out(self) -> Array:
        """(n, q): each value less its prediction from all the other points, in closed form (Rippa, 1999)."""
        return np.asarray(self._weights[: len(self._centres)] * self.leave_one_out_uncertainty()[:, None])

    def leave_one_out_uncertainty(self) -> Array:
        """(n,): the uncertainty at each point, had it been left out."""
        return 1.0 / np.maximum(np.abs(self._inverse_diagonal), 1e-100)

    @cached_property
    def _inverse_diagonal(self) -> Array:
        return self._solve(np.eye(len(self._weights), len(self._centres))).diagonal().copy()

    def _solve(self, right: Array) -> Array:
        return np.asarray(lapack.dgetrs(*self._factors, right)[0])

    def _rows(self, U: Array) -> Array:
        Z = 2.0 * U - 1.0
        return np.hstack([KERNELS[self.kernel](squared_distances(Z, self._centres)), tail_terms(Z, self.tail)])


def squared_distances(A: Array, B: Array) -> Array:
    """(a, b) between the rows of A (a, d) and B (b, d)."""
    squares = A @ (-2.0 * B.T)
    squares += np.einsum("ij,ij->i", A, A)[:, None]
    squares += np.einsum("ij,ij->i", B, B)
    return np.asarray(np.abs(squares, out=squares))


def tail_terms(Z: Array, tail: str) -> Array:
    """(n, t): the polynomial's terms at Z (n, d). A tail is "linear", "squares" (added to those) or "quadratic"."""
    terms = [np.ones((len(Z), 1)), Z]
    if tail in ("squares", "quadratic"):
        terms.append(Z * Z)
    if tail == "quadratic":
        first, second = _pairs(Z.shape[1])
        terms.append(Z[:, first] * Z[:, second])
    return np.concatenate(terms, axis=1)


@cache
def _pairs(dimension: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(dimension, 1)
