"""Variational quantum solvers for transport equations, as a Cirq plugin.

The public API is what ``__init__.pyi`` lists; the modules behind it are internal. Names load on
first use, so that the command line can answer without the seconds that importing Cirq takes.
"""

import sys

import lazy_loader

from cirq_qcfd._serialization import register_resolver as _register_resolver

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

if "cirq" in sys.modules:
    _register_resolver()
