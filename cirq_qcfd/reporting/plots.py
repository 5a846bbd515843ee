"""Figures. They are made without pyplot, so they need no display and leave no global state."""

import itertools
import os
from collections.abc import Mapping, Sequence
from typing import Any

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
    return _saved(figure, path)


def plot_counts(
    rows: Sequence[Mapping[str, Any]], path: str | os.PathLike[str] | None = None
) -> Figure:
    """Draws the rows of `count_qnpus` against the register size, one column of plots a target."""
    targets = list(dict.fromkeys(row["target"] for row in rows))
    figure = Figure(figsize=(1 + 4.5 * len(targets), 7), layout="constrained")
    grid = figure.subplots(2, len(targets), sharex=True, sharey="row", squeeze=False)
    for target, column in zip(targets, grid.T, strict=True):
        for name, (axes, key) in itertools.product(
            dict.fromkeys(row["qnpu"] for row in rows),
            zip(column, ("gates", "two_qubit"), strict=True),
        ):
            line = [row for row in rows if (row["target"], row["qnpu"]) == (target, name)]
            points = sorted((row["qubits"], row[key]) for row in line)
            axes.plot(*zip(*points, strict=True), "o-", label=name)
        column[0].set_title(target, parse_math=False)
        column[1].set(xlabel="register qubits n")
        column[1].xaxis.get_major_locator().set_params(integer=True)
    grid[0, 0].set(ylabel="gates")
    grid[1, 0].set(ylabel="two-qubit gates")
    grid[0, 0].legend()
    return _saved(figure, path)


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


def _saved(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        try:
            figure.savefig(path, dpi=110)
        except ValueError as error:  # How Matplotlib refuses a file type.
            raise InputError(f"{path}: {error}") from None
    return figure
