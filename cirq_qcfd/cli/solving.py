"""The commands that list, solve and estimate cases."""

import json
import sys
from pathlib import Path
from typing import Annotated

import rich.console
import rich.progress
import typer

import cirq_qcfd
from cirq_qcfd.cli.options import CaseArgument, Format, FormatOption, SetOption, case_from, items
from cirq_qcfd.errors import InputError, suggest
from cirq_qcfd.reporting import tables

_TABLE_ROWS = 6


def cases(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the built-in cases, or print one's file."""
    files = cirq_qcfd.built_in_cases()
    if name is None:
        print(tables.as_table([{"case": n, "title": cirq_qcfd.load_case(n).title} for n in files]))
    elif name in files:
        print(files[name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"unknown case {name!r}; {suggest(name, files)}")


def solve(
    source: CaseArgument,
    settings: SetOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write; runs/NAME by default.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace earlier results in DIR.")
    ] = False,
) -> None:
    """Solve a case, and compare it with finite differences."""
    from cirq_qcfd.reporting.folders import check_folder
    from cirq_qcfd.reporting.run_files import RUN_FILES

    case = case_from(source, settings)
    folder = out or Path("runs", Path(source).stem)
    check_folder(folder, RUN_FILES, overwrite=overwrite)
    console = rich.console.Console(stderr=True, soft_wrap=True)
    try:
        with rich.progress.Progress(
            console=console, redirect_stdout=False, transient=True, disable=not console.is_terminal
        ) as bar:
            task = bar.add_task("Solving", total=case.time.steps + 1 if case.time else None)
            solution = cirq_qcfd.solve(case, on_step=lambda step: bar.advance(task))
    except cirq_qcfd.BlowUpError as error:
        print(f"error: {error}", file=sys.stderr)
        if error.solution.steps:
            cirq_qcfd.save_run(error.solution, folder, overwrite=overwrite)
            print(f"The steps before that are in {folder}", file=sys.stderr)
        raise typer.Exit(1) from None
    cirq_qcfd.save_run(solution, folder, overwrite=overwrite)
    _print_errors(solution)
    print(f"Plot: {folder / 'solution.png'}")


def estimate(
    source: CaseArgument,
    target: Annotated[str, typer.Option(metavar="T1,T2", help="Names or files.")],
    settings: SetOption = None,
    precision: Annotated[float, typer.Option(help="The cost's relative standard error.")] = 1e-3,
    output_format: FormatOption = Format.table,
) -> None:
    """Tell what one step of a case costs on each target."""
    result = cirq_qcfd.estimate(case_from(source, settings), items(target), precision=precision)
    if output_format == "json":
        print(json.dumps({"terms": result.terms, "totals": result.totals}, indent=2))
    elif output_format == "csv":
        totals = {row["target"]: row for row in result.totals}
        print(tables.as_csv([row | totals[row["target"]] for row in result.terms]))
    else:
        print(tables.as_table(result.terms), tables.as_table(result.totals), sep="\n\n")


def _print_errors(solution: "cirq_qcfd.Solution") -> None:
    last = len(solution.steps) - 1
    errors, distances = solution.l2_errors, solution.trace_distances
    rows = [
        {
            "step": number,
            "t": solution.steps[number].t,
            "l2 error": errors[number],
            "trace distance": distances[number],
            "iterations": solution.steps[number].iterations,
        }
        for number in sorted({round(i * last / (_TABLE_ROWS - 1)) for i in range(_TABLE_ROWS)})
    ]
    missed = sum(not step.converged for step in solution.steps)
    print(tables.as_table(rows))
    print(f"\nMean l2 error {solution.mean_l2:.2e}, mean trace distance {solution.mean_trace:.2e}")
    print(
        f"{len(solution.ansatz.angles)} angles, {solution.seconds:.2f} s, "
        f"{sum(step.circuits for step in solution.steps):,} circuits on a device, "
        + (f"{missed} of {last + 1} steps did not converge" if missed else "every step converged")
    )
