"""Figures of solutions. Made without pyplot, they need no display and leave no global state."""

import os

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cirq_qcfd.errors import InputError
from cirq_qcfd.solver.solution import Solution

_PROFILES = 5
_MARKERS = 64


def plot_solution(solution: Solution, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draws the field, its profiles beside the classical ones, and the errors.

    The figure is also saved if a ``path`` is given.
    """
    evolves = len(solution.steps) > 1
    figure = Figure(figsize=(14 if evolves else 10, 4.2), layout="constrained")
    figure.suptitle(solution.case.title, parse_math=False)
    if evolves:
        field, profiles, errors = figure.subplots(1, 3)
        mesh = field.pcolormesh(solution.x, solution.t, solution.y, shading="nearest")
        figure.colorbar(mesh, label="y")
        field.set(title="Variational field", xlabel="x", ylabel="t")
        errors.plot(solution.t, solution.l2_errors, ".-", label="$l_2$ error")
        errors.plot(solution.t, solution.trace_distances, ".-", label="trace distance")
        errors.set(xlabel="t")
    else:
        profiles, errors = figure.subplots(1, 2)
        errors.plot(solution.x, np.abs(solution.y - solution.y_fd)[0], ".-", label="|y - y_fd|")
        errors.set(xlabel="x")
    _draw_profiles(profiles, solution)
    if (solution.l2_errors > 0).any():
        errors.set_yscale("log", nonpositive="mask")
    errors.set(title="Error against finite differences")
    errors.legend()
    return saved(figure, path)


def _draw_profiles(axes: Axes, solution: Solution) -> None:
    shown = np.unique(np.linspace(0, len(solution.steps) - 1, _PROFILES).round().astype(int))
    colors = matplotlib.colormaps["plasma"](np.linspace(0, 0.8, len(shown)))
    stride = max(1, solution.x.size // _MARKERS)
    for step, color in zip(shown, colors, strict=True):
        label = f"t = {solution.t[step]:.3g}" if solution.case.time else "steady"
        axes.plot(solution.x, solution.y[step], color=color, label=label)
        axes.plot(
            solution.x, solution.y_fd[step], "o", color=color, ms=4, mfc="none", markevery=stride
        )
    axes.set(title="Variational (lines), finite differences (circles)", xlabel="x", ylabel="y")
    axes.legend()


def saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    """Returns the figure, having saved it if there is a path."""
    if path is not None:
        try:
            figure.savefig(path, dpi=110)
        except ValueError as error:  # How Matplotlib refuses a file type.
            raise InputError(f"{path}: {error}") from None
    return figure
