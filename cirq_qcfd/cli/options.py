"""Options that several commands share."""

import enum
from typing import Annotated

import typer

import cirq_qcfd
from cirq_qcfd.reporting import tables

WRITERS = {"table": tables.as_table, "csv": tables.as_csv, "json": tables.as_json}


class Format(enum.StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[Format, typer.Option("--format")]
CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A file or a built-in name.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, such as grid.qubits=8."),
]


def case_from(source: str, settings: list[str] | None) -> "cirq_qcfd.Case":
    """Loads a case with its ``--set`` overrides."""
    from cirq_qcfd.problem.case_file import parse_override

    return cirq_qcfd.load_case(source, dict(map(parse_override, settings or [])))


def items(text: str) -> list[str]:
    """Splits a comma-separated list."""
    return [item.strip() for item in text.split(",")]
