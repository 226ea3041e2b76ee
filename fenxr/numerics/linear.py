"""Matrix-free least squares, for many days at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fenxr.numerics.passes import Array

Operator = Callable[[Array], Array]


def matvec(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def solve_each(
    matrix: Operator, right: Array, precondition: Operator, steps: int, tol: float = 0.0
) -> Array:
    """Solve one positive semidefinite system for each row of `right`, by conjugate gradient.

    Each row has its own step lengths and stops on its own, so a day's result does not depend on
    which days it is solved with. SciPy's solver would couple them.
    """
    solution, residual = np.zeros_like(right), right.copy()
    direction = precondition(residual)
    size = np.vecdot(residual, direction)
    enough = tol**2 * size
    for left in reversed(range(steps)):
        active = size > enough
        if not active.any():
            break
        image = matrix(direction)
        length = _ratio(size, np.vecdot(direction, image), active)
        solution += length * direction
        if not left:
            break
        residual -= length * image
        steepest = precondition(residual)
        size, before = np.vecdot(residual, steepest), size
        direction = steepest + _ratio(size, before, active) * direction
    return solution


def _ratio(top: Array, bottom: Array, active: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=active & (bottom > 0))[:, None]
