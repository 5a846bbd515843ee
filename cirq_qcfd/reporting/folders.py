"""Output folders, in which nothing is replaced by accident or left half written."""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from cirq_qcfd.errors import InputError


def check_folder(folder: Path, names: Sequence[str], *, overwrite: bool) -> None:
    """Raises an `InputError` if those files could not, or must not, be written to the folder."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"{nearest} is not a folder that can be written to")
    if not overwrite and any((folder / name).exists() for name in names):
        raise InputError(f"{folder} holds earlier results; choose another folder, or --overwrite")


@contextlib.contextmanager
def staged_files(folder: Path, names: Sequence[str], *, overwrite: bool) -> Iterator[list[Path]]:
    """Yields a scratch path for each name, and moves them into the folder once all are whole."""
    check_folder(folder, names, overwrite=overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as scratch:
        yield [Path(scratch, name) for name in names]
        for name in names:
            Path(scratch, name).replace(folder / name)
