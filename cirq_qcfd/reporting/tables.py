"""Rows of results as text."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

Rows = Sequence[Mapping[str, Any]]


def as_table(rows: Rows) -> str:
    """Returns aligned columns, never cut to a terminal's width; floats get three digits."""
    columns = []
    for key, first in rows[0].items():
        cells = [
            key,
            *(f"{r[key]:.3g}" if isinstance(r[key], float) else str(r[key]) for r in rows),
        ]
        align = str.ljust if isinstance(first, str) else str.rjust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def as_csv(rows: Rows) -> str:
    """Returns comma-separated lines under a header."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().rstrip("\n")


def as_json(rows: Rows) -> str:
    """Returns a JSON list of objects."""
    return json.dumps(rows, indent=2)
