"""pyFFTW plans that numba kernels can execute: measured once per machine, kept once per thread.

An interval takes thousands of short transforms. Called from Python, each would take back the
interpreter's lock, and two threads would spend a third of their time waiting on each other.
"""

import contextlib
import ctypes
import functools
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyfftw
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from numerics.jit import kernel

_MAX_PLANS = 32  # per thread; one processing chain uses under ten
_MIXED_RADIX_COST = 1.33  # FFTW's time per sample, over that at a power of two; empirical
_planner = threading.Lock()  # FFTW's planner and its wisdom are global
_per_thread = threading.local()
_LOCK_WAIT_S = 60.0  # several times the longest measurement; then the holder is taken to hang


class Plan(NamedTuple):
    """An unnormalised complex64 transform of each row of `source` into `target`.

    `source` starts as zeros and is never overwritten, so padding stays in place between calls.
    """

    source: NDArray[np.complex64]
    target: NDArray[np.complex64]
    function: int
    fftw: int


@ctypes.CFUNCTYPE(None, ctypes.py_object)
def _execute_through_python(fftw: pyfftw.FFTW) -> None:
    fftw.execute()


def _entry_point() -> int:
    """The address of a C function that executes a pyFFTW object.

    pyFFTW offers ``execute_nogil`` to compiled code, as the fifth entry of its table of methods.
    In a release whose table has not been checked, the call goes through Python, which is slower.
    """
    if not pyfftw.__version__.startswith("0.15."):
        return ctypes.cast(_execute_through_python, ctypes.c_void_p).value or 0
    signature = ctypes.PYFUNCTYPE(
        ctypes.POINTER(ctypes.c_size_t), ctypes.py_object, ctypes.c_char_p
    )
    return int(
        signature(("PyCapsule_GetPointer", ctypes.pythonapi))(pyfftw.FFTW.__pyx_vtable__, None)[4]
    )


@intrinsic
def _call(context: Any, function: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.FunctionType(ir.VoidType(), [args[1].type]).as_pointer()
        builder.call(builder.inttoptr(args[0], pointer), [args[1]])
        return context.get_dummy_value()

    return types.void(types.intp, types.intp), generate


@kernel(inline="always")
def execute(plan: Plan) -> None:
    """Transform `plan.source` into `plan.target`."""
    _call(plan.function, plan.fftw)  # type: ignore[call-arg]


@kernel(inline="always")
def copy(source: NDArray[np.complex64], target: NDArray[np.complex64]) -> None:
    """Fill `target` from the start of `source`; numba's slice assignment does not vectorise.

    For kernels only: both must be contiguous, and `source` at least as long as `target`.
    """
    given, wanted = source.view(np.float32), target.view(np.float32)
    for i in range(len(wanted)):
        wanted[i] = given[i]


def batch_plan(owner: str, rows: int, size: int, *, inverse: bool = False) -> Plan:
    """This thread's plan, valid until it has asked for many others.

    Parameters
    ----------
    owner
        Keeps different callers' arrays apart.
    rows, size
        The shape of the plan's arrays: `rows` transforms of `size` points.
    """
    plans = _per_thread.__dict__.setdefault("plans", {})
    key = (owner, rows, size, inverse)
    if key not in plans:
        if len(plans) >= _MAX_PLANS:
            del plans[next(iter(plans))]
        source, target = (pyfftw.empty_aligned((rows, size), "complex64", n=64) for _ in range(2))
        direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
        fftw = _plan(source, target, direction)
        source[...] = 0
        plans[key] = Plan(source, target, _entry_point(), id(fftw)), fftw
    plans[key] = plans.pop(key)  # the least recently used comes first
    return plans[key][0]


def fast_sizes(at_least: int) -> list[int]:
    """The next transform sizes of the forms 2^k, 1.25 * 2^k and 1.5 * 2^k, smallest first."""
    power = 1 << max(at_least - 1, 16).bit_length()
    sizes = (power * 5 // 8, power * 3 // 4, power, power * 5 // 4, power * 3 // 2, power * 2)
    return [size for size in sizes if size >= at_least]


def relative_cost(size: int) -> float:
    """About how long one transform takes; powers of two are a third quicker per sample."""
    return size * size.bit_length() * (1.0 if size.bit_count() == 1 else _MIXED_RADIX_COST)


def wisdom_file() -> Path:
    """Where measured plans are kept between runs."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(cache or Path.home() / ".cache") / "commensal" / "fftw-wisdom"


def _plan(
    source: NDArray[np.complex64], target: NDArray[np.complex64], direction: str
) -> pyfftw.FFTW:
    """The plan that is on file, or else a new one, which is put there.

    Two measurements can choose plans that round differently. Only the first process to need a
    transform measures it, so that all those that share the file give the same result to the bit.
    """
    plan = functools.partial(pyfftw.FFTW, source, target, axes=(1,), direction=direction)
    with _planner:
        _load_wisdom()
        with contextlib.suppress(RuntimeError):  # it is not on file
            return plan(flags=("FFTW_MEASURE", "FFTW_WISDOM_ONLY"))
        with _wisdom_locked():
            _load_wisdom()
            measured = plan()
            _save_wisdom()
        return measured


@contextlib.contextmanager
def _wisdom_locked() -> Iterator[None]:
    import filelock

    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError, RuntimeError):  # without a cache we only plan again
            path = wisdom_file()
            path.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(filelock.FileLock(path.with_suffix(".lock"), timeout=_LOCK_WAIT_S))
        yield


def _load_wisdom() -> None:
    with contextlib.suppress(OSError, RuntimeError):  # FFTW itself ignores damaged wisdom
        pyfftw.import_wisdom((b"", wisdom_file().read_bytes(), b""))


def _save_wisdom() -> None:
    with contextlib.suppress(OSError, RuntimeError):
        path = wisdom_file()
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_bytes(pyfftw.export_wisdom()[1])
        partial.replace(path)
