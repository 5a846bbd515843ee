"""The sections of a case. Each class is one table of the case file, with the same keys."""

from typing import Annotated, Any, Literal, Self

import pydantic

from cirq_qcfd._files import Section
from cirq_qcfd.errors import InputError
from cirq_qcfd.problem.quantity import BoundaryValue, Coefficient, Profile, TimeStep

MAX_QUBITS = 20
MAX_DEPTH = 10_000
MAX_STEPS = 1_000_000


def _refuse_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"expected a number, not {str(value).lower()}")
    return value


_Integer = Annotated[int, pydantic.BeforeValidator(_refuse_bool)]
_Real = Annotated[float, pydantic.BeforeValidator(_refuse_bool)]


class Equation(Section):
    """``inertia y_tt + capacity y_t - (diffusivity y_x)_x + velocity y_x + reaction y = source``.

    Each coefficient is a number, a formula of ``x``, ``t``, ``y`` and ``dx``, a callable whose
    parameters have those names, or an array with one value a grid point.
    """

    inertia: Coefficient = 0.0
    capacity: Coefficient = 0.0
    diffusivity: Coefficient = 0.0
    velocity: Coefficient = 0.0
    reaction: Coefficient = 0.0
    source: Coefficient = 0.0


class Grid(Section):
    """``2**qubits`` evenly spaced points on ``domain``.

    A grid with ends has a ghost point on each. ``ghost_points`` spaces a periodic grid in the
    same way, as the paper does; its period is then one cell short of the domain.
    """

    qubits: _Integer = pydantic.Field(ge=2, le=MAX_QUBITS)
    domain: tuple[_Real, _Real] = (0.0, 1.0)
    ghost_points: bool = False

    @pydantic.field_validator("domain")
    @classmethod
    def _check_domain(cls, domain: tuple[float, float]) -> tuple[float, float]:
        if domain[0] >= domain[1]:
            raise InputError(f"the left end must lie below the right, not {list(domain)}")
        return domain


class Robin(Section):
    """``a y + b y_x = value`` at an end, with the slope taken along +x at both ends."""

    a: BoundaryValue
    b: BoundaryValue
    value: BoundaryValue


class End(Section):
    """The condition at one end: a value, a slope along +x, or a mix. Each may vary with ``t``."""

    dirichlet: BoundaryValue | None = None
    neumann: BoundaryValue | None = None
    robin: Robin | None = None

    @pydantic.model_validator(mode="after")
    def _check_one_condition(self) -> Self:
        if sum(condition is not None for _, condition in self) != 1:
            raise InputError("needs exactly one of dirichlet, neumann and robin")
        return self


class Boundary(Section):
    """Either ``periodic``, or a condition at the ``left`` and at the ``right`` end."""

    periodic: bool = False
    left: End | None = None
    right: End | None = None

    @pydantic.model_validator(mode="after")
    def _check_ends(self) -> Self:
        for side, end in (("left", self.left), ("right", self.right)):
            if self.periodic and end is not None:
                raise InputError(f"periodic = true leaves no room for {side}")
            if not self.periodic and end is None:
                raise InputError(f"{side} is missing; give both ends, or periodic = true")
        return self


class Initial(Section):
    """The field at t = 0 and, where there is inertia, its ``rate`` of change."""

    value: Profile
    rate: Profile = 0.0


class Time(Section):
    """``steps`` implicit Euler steps of length ``step``, a number or a formula of ``dx``."""

    step: TimeStep
    steps: _Integer = pydantic.Field(ge=1, le=MAX_STEPS)


class Scheme(Section):
    """How convection is differenced.

    ``blend`` is the share of ``cds`` in the scheme of that name. ``implicit`` takes convection
    at the new time; left out, that is so in steady cases only.
    """

    convection: Literal["uds", "cds", "luds", "quick", "blend"] = "uds"
    blend: _Real = pydantic.Field(default=0.5, ge=0, le=1)
    implicit: bool | None = None
    form: Literal["advective"] = "advective"
    time: Literal["euler"] = "euler"


class AnsatzSettings(Section):
    """The built-in ansatz. An ``"auto"`` depth gives about two angles a grid point."""

    kind: Literal["brick"] = "brick"
    depth: Annotated[_Integer, pydantic.Field(ge=0, le=MAX_DEPTH)] | Literal["auto"] = "auto"

    @pydantic.field_validator("depth", mode="wrap")
    @classmethod
    def _name_both_forms(cls, depth: Any, handler: pydantic.ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(depth)
        except pydantic.ValidationError:
            raise InputError(
                f'expected "auto" or a whole number from 0 to {MAX_DEPTH}, not {depth!r}'
            ) from None


class SolverSettings(Section):
    """The back end and the optimiser. The reference manual has the defaults that depend on them.

    ``shots``, ``target``, ``noise`` and trained ``potentials`` need the back end ``circuits``.
    """

    backend: Literal["qsim", "circuits"] = "qsim"
    optimizer: Literal["gauss-newton", "bfgs", "paper"] = "gauss-newton"
    seed: _Integer = pydantic.Field(default=0, ge=0)
    tolerance: _Real | None = pydantic.Field(default=None, gt=0, lt=1)
    max_iterations: _Integer | None = pydantic.Field(default=None, ge=1)
    shots: _Integer | None = pydantic.Field(default=None, ge=1, le=10**15)
    target: str | None = None
    noise: bool = False
    potentials: Literal["exact", "trained"] = "exact"
    hadamard_tests: Literal["lean", "textbook"] = "lean"

    @pydantic.model_validator(mode="after")
    def _check_combination(self) -> Self:
        for key in ("shots", "target", "noise", "potentials"):
            if self.backend != "circuits" and getattr(self, key) not in (None, False, "exact"):
                raise InputError(f'{key} needs backend = "circuits"')
        if self.noise and not (self.target and self.shots):
            raise InputError("noise needs a target and shots")
        return self
