"""How each canceller lets its taps vary over an interval."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_MAX_FUNCTIONS = 33  # bounds the joint equations, whose size grows as the square of this
# The rest are empirical. Quicker taps follow clutter better, and widen the notch.
_MIN_BATCH_BLOCKS = 8
_BATCHES_PER_CYCLE = 8  # clutter then turns by 45° within a batch
_SLIDING_WINDOW = 1.5  # its length [batches]
_EDGE_TAPER = 0.25  # batches over which the sliding windows fade at the interval's ends
# The notch's edge [cycles]. Polynomials of degree n follow about n / pi cycles.
_JOINT_NOTCH_MARGIN = 0.75
_NOTCH_PER_BATCH, _BATCH_NOTCH_MARGIN = 0.7, 1


@dataclass(frozen=True, kw_only=True, slots=True)
class Variation:
    """The taps at block ``b`` are the sum over ``p`` of ``functions[p, b] * taps[p]``.

    Attributes
    ----------
    functions : shape (n_functions, n_blocks)
    weights : shape (n_functions, n_blocks)
        Equation ``p`` asks that the residual, summed over blocks with ``weights[p]``, vanishes.
    joint
        Whether the equations are solved together, or each alone as if the taps stood still.
    notch_cycles
        Echoes that turn fewer times than this in an interval are taken for clutter.
    """

    functions: NDArray[np.float64]
    weights: NDArray[np.float64]
    joint: bool
    notch_cycles: float


def plan_variation(method: str, times: NDArray[np.float64], cycles: float) -> Variation:
    """The variation of a method, for clutter that turns up to `cycles` times in an interval.

    Parameters
    ----------
    method
        One of `dsp.clutter.canceller.METHODS`.
    times : shape (n_blocks,)
        The blocks' middles, from -1/2 to 1/2.
    cycles
        The clutter's largest Doppler [cycles per interval].
    """
    if method in ("eca-b", "eca-s") and cycles > 0:
        return _batches(times, math.ceil(_BATCHES_PER_CYCLE * cycles), sliding=method == "eca-s")
    if method in ("ls", "none") or cycles == 0:
        return _joint(np.ones((len(times), 1)), times)
    if method == "eca":  # Doppler taps, half a resolution cell apart, as cosine and sine pairs
        phases = np.pi * np.outer(times, np.arange(1, _limited(2 * cycles + 1, 2) + 1))
        return _joint(np.c_[np.ones(len(times)), np.cos(phases), np.sin(phases)], times)
    degree = _limited(np.pi * cycles + 1, 1)
    return _joint(np.polynomial.legendre.legvander(2 * times, degree), times)


def _limited(order: float, functions_each: int) -> int:
    count = 1 + functions_each * math.ceil(order)
    if count > _MAX_FUNCTIONS:
        raise ValueError(
            f"clutter that moves so fast needs {count} sets of taps, and the limit is "
            f"{_MAX_FUNCTIONS}; lower the clutter's Doppler, shorten the interval or use eca-s"
        )
    return math.ceil(order)


def _joint(columns: NDArray[np.floating], times: NDArray[np.float64]) -> Variation:
    # The taper keeps the equations close to Hermitian, and keeps aircraft out of the fit.
    taper = np.cos(np.pi * times)
    root = np.sqrt(taper)[:, None]
    functions = (np.linalg.qr(columns * root)[0] / root).T
    return Variation(
        functions=functions,
        weights=functions * taper,
        joint=True,
        notch_cycles=len(functions) / np.pi + _JOINT_NOTCH_MARGIN,
    )


def _batches(times: NDArray[np.float64], count: int, *, sliding: bool) -> Variation:
    count = max(1, min(count, len(times) // _MIN_BATCH_BLOCKS))
    position = (times + 0.5) * count
    if sliding:  # windows overlap by three quarters, and the taps glide from one to the next
        distance = position - np.arange(2 * count + 1)[:, None] / 2
        functions = np.clip(1 - 2 * np.abs(distance), 0, None)
        weights = np.cos(np.pi * np.clip(distance / _SLIDING_WINDOW, -0.5, 0.5)) ** 2
        from_end = np.minimum(position, count - position)
        weights *= np.sin(np.pi / 2 * np.clip(from_end / _EDGE_TAPER, 0, 1))
    else:
        distance = position - np.arange(count)[:, None] - 0.5
        functions = ((distance >= -0.5) & (distance < 0.5)).astype(float)
        weights = functions * np.cos(np.pi * distance)
    return Variation(
        functions=functions,
        weights=weights,
        joint=False,
        notch_cycles=_NOTCH_PER_BATCH * count + _BATCH_NOTCH_MARGIN,
    )
