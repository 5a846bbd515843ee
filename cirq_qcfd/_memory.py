"""Refuses work that cannot fit in memory, before anything is allocated."""

import os

from cirq_qcfd.errors import InputError


def check_memory(needed_bytes: int, what: str, remedy: str) -> None:
    """Raises an `InputError` if the machine is known to have less memory."""
    if not hasattr(os, "sysconf"):
        return
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed_bytes > installed:
        sizes = f"{needed_bytes >> 30} GiB, and this machine has {installed >> 30}"
        raise InputError(f"{what} need {sizes}; {remedy}")
