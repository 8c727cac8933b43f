"""Imports Sionna RT, if it can run on this machine."""

from importlib import import_module
from typing import Any

# With LLVM 14 to 16, Sionna RT 2.2 aborts the whole process while it compiles; 17 to 19 work.
_OLDEST_LLVM = 17
_REMEDY = (
    "Install a recent one (apt-get install libllvm19, or brew install llvm) and restart Python. "
    "If another is still found, set DRJIT_LIBLLVM_PATH to the new library's file"
)


def require() -> Any:
    """The module ``sionna.rt``, or an ``ImportError`` with the remedy if it cannot run here."""
    try:
        # By name, since mypy cannot parse the stubs that Dr.Jit ships.
        dr = import_module("drjit")
        if not dr.has_backend(dr.JitBackend.CUDA):
            _check_llvm(dr)
        mi, rt = import_module("mitsuba"), import_module("sionna.rt")
    except ModuleNotFoundError as error:
        raise ImportError(
            f"Tracing needs Sionna RT, and {error.name} is not installed: pip install sionna-rt, "
            "in the version of your Sionna"
        ) from error
    # A machine with a GPU may still have been told to trace on its CPU.
    if mi.variant().startswith("llvm"):
        _check_llvm(dr)
    return rt


def _check_llvm(dr: Any) -> None:
    found = dr.detail.llvm_version()[0] if dr.has_backend(dr.JitBackend.LLVM) else None
    if found is None or found < _OLDEST_LLVM:
        raise ImportError(
            f"Without a GPU, Sionna RT needs LLVM {_OLDEST_LLVM} or later, but found "
            f"{'none' if found is None else f'LLVM {found}'}. {_REMEDY}"
        )
