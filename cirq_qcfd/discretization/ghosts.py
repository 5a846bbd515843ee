"""Boundary conditions, as rules that give a ghost point's value from its inner neighbour's."""

import attrs
import numpy as np

from cirq_qcfd._typing import Array
from cirq_qcfd.discretization.band import BandOperator
from cirq_qcfd.errors import InputError
from cirq_qcfd.problem.quantity import Quantity, evaluate
from cirq_qcfd.problem.sections import Boundary, End

Stencil = dict[int, Array]
"""The weight of point ``k + q`` in row k, by q. It may reach past the ends."""


@attrs.frozen
class Ghost:
    """The rule ``ghost = slope * inner + constant``."""

    slope: float
    constant: float

    def extrapolated(self, cells: int) -> "Ghost":
        """Returns the rule for the point that many cells out, on the line through both points."""
        return Ghost(cells * self.slope - (cells - 1), cells * self.constant)


@attrs.frozen
class Ends:
    """The left and right ghost rules at one instant; none on a periodic grid."""

    ghosts: tuple[Ghost, Ghost] | None

    @classmethod
    def at(cls, boundary: Boundary, t: float, dx: float) -> "Ends":
        """Evaluates the boundary conditions at time t."""
        if boundary.left is None or boundary.right is None:
            return cls(None)
        return cls((_ghost(boundary.left, "left", t, dx), _ghost(boundary.right, "right", t, dx)))

    def padded(self, field: Array) -> Array:
        """Returns the field with one more point at each end."""
        before, after = field[-1], field[0]
        if self.ghosts:
            left, right = self.ghosts
            before = left.slope * field[0] + left.constant
            after = right.slope * field[-1] + right.constant
        return np.concatenate([[before], field, [after]])

    def close(self, stencil: Stencil) -> tuple[BandOperator, Array]:
        """Returns the operator M and the vector m for which the stencil gives ``M y + m``."""
        size = stencil[0].size
        reach = max(map(abs, stencil))
        diagonals = {q: np.zeros(size) + stencil.get(q, 0) for q in range(-reach, reach + 1)}
        constant = np.zeros(size)
        for direction, ghost in zip((-1, 1), self.ghosts or (), strict=False):
            last = 0 if direction < 0 else size - 1
            for inset in range(reach):
                row = last - direction * inset
                for distance in range(inset + 1, reach + 1):
                    weight = diagonals[direction * distance][row]
                    rule = ghost.extrapolated(distance - inset)
                    diagonals[direction * distance][row] = 0
                    diagonals[last - row][row] += weight * rule.slope
                    constant[row] += weight * rule.constant
        return BandOperator.sum_of((size,), (((q,), p) for q, p in diagonals.items())), constant


def _ghost(end: End, side: str, t: float, dx: float) -> Ghost:
    def value_of(quantity: Quantity, key: str) -> float:
        return float(evaluate(quantity, f"boundary.{side}.{key}", t=t, dx=dx))

    outward = -dx if side == "left" else dx
    if end.dirichlet is not None:
        return Ghost(0.0, value_of(end.dirichlet, "dirichlet"))
    if end.neumann is not None:
        return Ghost(1.0, outward * value_of(end.neumann, "neumann"))
    assert end.robin is not None
    a, b, value = (value_of(quantity, f"robin.{key}") for key, quantity in end.robin)
    pivot = a + b / outward
    if abs(pivot) <= 1e-14 * abs(a):
        raise InputError(
            f"boundary.{side}.robin: a = {a:g} and b = {b:g} leave the end's value open "
            f"on this grid, at t = {t:g}"
        )
    return Ghost(b / outward / pivot, value / pivot)
