"""Compiles the per-sample loops, and keeps the machine code on disk."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

# numba would import a part of this at a kernel's first run, perhaps in a reader's thread while the
# engine imports the whole. Those two can deadlock; two imports of the whole cannot.
import scipy.linalg  # noqa: F401
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counting, which would cost more
# than the arithmetic.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_PART_OPTIONS = {
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    **_OPTIONS,
}
_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (pipeline[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the interpreter lock."""
    options = {"nogil": True, **_OPTIONS}
    # numba files its cache under this name, and by itself notices edits only to the kernel's own
    # file. The code and constants that it takes from other files are compiled in too.
    function.__qualname__ += f"_{_digest_with_imports(function.__module__)}"
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write the cache, so every run compiles
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """A part of a kernel, compiled into it."""
    # By LLVM. numba's own inlining drops some stores to arrays within records as dead code.
    return cast(Function, numba.njit(**_PART_OPTIONS)(function))


def shared(function: Function) -> Function:
    """A plain function, for arrays, that kernels can also call on single values."""
    return cast(Function, register_jitable(**_PART_OPTIONS)(function))


@cache
def _digest_with_imports(module: str) -> str:
    """Of the module's source, and of every module of ours that it imports, directly or not."""
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources:
            sources[name] = _source(name)
            for parent, names in _IMPORT.findall(sources[name]):
                # Each imported name may be a module too.
                waiting += [parent, *(f"{parent}.{child}" for child in re.findall(r"\w+", names))]
    return hashlib.sha256("".join(sources.values()).encode()).hexdigest()[:12]


@cache
def _source(module: str) -> str:
    path = _ROOT / f"{module.replace('.', '/')}.py"
    return path.read_text("utf-8") if path.is_file() else ""
