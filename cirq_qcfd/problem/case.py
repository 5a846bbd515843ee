"""A whole problem, and the grid and times that follow from it."""

import warnings
from typing import Self

import numpy as np
import pydantic

from cirq_qcfd._files import Section
from cirq_qcfd._typing import Array
from cirq_qcfd.errors import InputError, InterpolationWarning
from cirq_qcfd.problem.quantity import evaluate, variables_of
from cirq_qcfd.problem.sections import (
    AnsatzSettings,
    Boundary,
    Equation,
    Grid,
    Initial,
    Scheme,
    SolverSettings,
    Time,
)
from cirq_qcfd.problem.table import Table


class Case(Section):
    """An equation with its grid, boundary and solver settings. Without ``time`` it is steady.

    Each section may be given as its class or as a dictionary. In a steady case ``initial`` is
    the first guess for coefficients that depend on ``y``.
    """

    title: str = ""
    equation: Equation
    grid: Grid
    boundary: Boundary
    initial: Initial | None = None
    time: Time | None = None
    scheme: Scheme = Scheme()
    ansatz: AnsatzSettings = AnsatzSettings()
    solver: SolverSettings = SolverSettings()

    @property
    def dx(self) -> float:
        """The grid spacing."""
        left, right = self.grid.domain
        return (right - left) / (2**self.grid.qubits + self._has_ghost_points)

    @property
    def x(self) -> Array:
        """The grid points; point k is amplitude k of the register."""
        cells = np.arange(2.0**self.grid.qubits) + self._has_ghost_points
        return self.grid.domain[0] + cells * self.dx

    @property
    def dt(self) -> float:
        """The time step, or 0 in a steady case."""
        return float(evaluate(self.time.step, "time.step", dx=self.dx)) if self.time else 0.0

    @property
    def max_iterations(self) -> int:
        """How many iterations a step may take."""
        if self.solver.optimizer != "gauss-newton":
            default = 300
        elif self.solver.backend == "circuits":
            default = 50
        else:
            default = 500 if self.time else 4000  # A steady case has no warm start.
        return self.solver.max_iterations or default

    @property
    def tolerance(self) -> float:
        """On the relative error for Gauss-Newton, and on the gradient's norm for BFGS."""
        return self.solver.tolerance or (1e-12 if self.solver.optimizer == "gauss-newton" else 1e-7)

    @property
    def _has_ghost_points(self) -> bool:
        return self.grid.ghost_points or not self.boundary.periodic

    @pydantic.model_validator(mode="after")
    def _check_time(self) -> Self:
        rates = [key for key in ("inertia", "capacity") if getattr(self.equation, key) != 0]
        if self.time is None:
            if rates:
                raise InputError(f"equation.{rates[0]} needs a [time] section")
        elif not rates:
            raise InputError("[time] needs equation.inertia or equation.capacity")
        elif self.initial is None:
            raise InputError("[time] needs an [initial] section")
        elif self.dt <= 0:
            raise InputError(f"time.step: must be positive, not {self.dt:g}")
        if self.initial and self.initial.rate != 0 and "inertia" not in rates:
            raise InputError("initial.rate needs equation.inertia")
        return self

    @pydantic.model_validator(mode="after")
    def _check_tabulated_values(self) -> Self:
        x = self.x
        for name, section in (("equation", self.equation), ("initial", self.initial or ())):
            for key, value in section:
                if isinstance(value, tuple) and len(value) != x.size:
                    raise InputError(f"{name}.{key}: {len(value)} values for {x.size} grid points")
                if isinstance(value, Table):
                    self._check_table(value, f"{name}.{key}")
        return self

    def _check_table(self, table: Table, key: str) -> None:
        x, slack = self.x, 1e-3 * self.dx  # Room for points that were saved with few digits.
        if table.x[0] > x[0] + slack or table.x[-1] < x[-1] - slack:
            raise InputError(
                f"{key}: the table covers x = {table.x[0]:g} to {table.x[-1]:g}, "
                f"but the grid runs from {x[0]:g} to {x[-1]:g}"
            )
        if not table.has_points(x, slack):
            message = f"{key}: the table's points are not the grid's; interpolating linearly"
            warnings.warn(message, InterpolationWarning, stacklevel=2)

    @property
    def is_nonlinear(self) -> bool:
        """Whether a coefficient or the source depends on ``y``."""
        return any("y" in variables_of(value) for _, value in self.equation)
