"""Batched FFTW plans: measured once per machine, and kept once per thread."""

import contextlib
import os
import threading
from pathlib import Path

import pyfftw

_MAX_PLANS = 32
_planner = threading.Lock()  # FFTW's planner and its wisdom are global
_per_thread = threading.local()
_known_wisdom: bytes | None = None


def batch_plan(
    owner: str, shape: tuple[int, ...], *, inverse: bool = False, on: pyfftw.FFTW | None = None
) -> pyfftw.FFTW:
    """This thread's unnormalised complex64 transform along the last axis of `shape`.

    The plan owns its ``input_array``, which starts as zeros and is never overwritten, so padding
    stays in place between calls. `owner` keeps different users' arrays apart. With `on`, the
    transform works in place on the first rows of that plan's output.
    """
    plans = _per_thread.__dict__.setdefault("plans", {})
    key = (owner, shape, inverse, on)
    if key not in plans:
        if len(plans) >= _MAX_PLANS:
            plans.clear()
        if on is None:
            source, target = (pyfftw.empty_aligned(shape, "complex64", n=64) for _ in range(2))
        else:
            source = target = on.output_array[: shape[0]]
        direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
        with _planner:
            _load_wisdom()
            plans[key] = pyfftw.FFTW(source, target, axes=(-1,), direction=direction)
            _save_wisdom()
        source[...] = 0
    return plans[key]


def fast_sizes(at_least: int) -> list[int]:
    """The next transform sizes of the forms 2^k, 1.25 * 2^k and 1.5 * 2^k, smallest first."""
    power = 1 << max(at_least - 1, 16).bit_length()
    sizes = (power * 5 // 8, power * 3 // 4, power, power * 5 // 4, power * 3 // 2, power * 2)
    return [size for size in sizes if size >= at_least]


def relative_cost(size: int) -> float:
    """About how long one transform takes; powers of two are a third quicker per sample."""
    return size * size.bit_length() * (1.0 if size.bit_count() == 1 else 1.33)


def wisdom_file() -> Path:
    """Where measured plans are kept between runs."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(cache or Path.home() / ".cache") / "commensal" / "fftw-wisdom"


def _load_wisdom() -> None:
    global _known_wisdom
    if _known_wisdom is None:
        with contextlib.suppress(OSError, RuntimeError):  # FFTW itself ignores damaged wisdom
            pyfftw.import_wisdom((b"", wisdom_file().read_bytes(), b""))
        _known_wisdom = pyfftw.export_wisdom()[1]


def _save_wisdom() -> None:
    global _known_wisdom
    wisdom = pyfftw.export_wisdom()[1]
    if len(wisdom) != len(_known_wisdom or b""):
        _known_wisdom = wisdom
        with contextlib.suppress(OSError, RuntimeError):  # without a cache we only plan again
            path = wisdom_file()
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(f".{os.getpid()}")
            partial.write_bytes(wisdom)
            partial.replace(path)
