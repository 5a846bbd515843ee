"""A case's coefficients on its grid, at one instant."""

import attrs
import numpy as np

from cirq_qcfd._typing import Array
from cirq_qcfd.discretization.ghosts import Ends
from cirq_qcfd.errors import InputError
from cirq_qcfd.problem.case import Case
from cirq_qcfd.problem.quantity import evaluate


@attrs.frozen(eq=False)
class Coefficients:
    """Values at the N points, but for the diffusivity, which is on the N + 1 faces."""

    inertia: Array
    capacity: Array
    diffusivity: Array
    velocity: Array
    reaction: Array
    source: Array

    @classmethod
    def at(cls, case: Case, t: float, field: Array, ends: Ends) -> "Coefficients":
        """Evaluates the equation at time t, with ``y`` the given field between the given ends."""
        x, dx = case.x, case.dx
        values = {
            key: evaluate(quantity, f"equation.{key}", x=x, t=t, y=field, dx=dx)
            for key, quantity in case.equation
            if key != "diffusivity"
        }
        values["diffusivity"] = face_diffusivity(case, t, ends.padded(field))
        for key in ("inertia", "capacity", "diffusivity"):
            if (least := values[key].min()) < 0:
                raise InputError(f"equation.{key}: must not be negative, but is {least:g}")
        return cls(**values)


def initial_profile(case: Case, key: str = "value") -> Array:
    """Returns the initial ``value`` or ``rate`` on the grid; zero if the case gives none."""
    quantity = getattr(case.initial, key, 0.0)
    return evaluate(quantity, f"initial.{key}", x=case.x, t=0.0, dx=case.dx)


def face_diffusivity(case: Case, t: float, padded_field: Array) -> Array:
    """Returns the diffusivity on the N + 1 faces, given the field with its ghost points."""
    quantity, x, dx = case.equation.diffusivity, case.x, case.dx
    periodic = case.boundary.periodic
    if isinstance(quantity, tuple):
        return _midpoints(np.pad(quantity, 1, mode="wrap" if periodic else "edge"))
    faces, field = np.append(x[0] - dx / 2, x + dx / 2), _midpoints(padded_field)
    if periodic:
        faces[0] = faces[-1]
    return evaluate(quantity, "equation.diffusivity", x=faces, t=t, y=field, dx=dx)


def _midpoints(values: Array) -> Array:
    return (values[:-1] + values[1:]) / 2
