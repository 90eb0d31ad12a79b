"""Clutter cancellation on plain arrays."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.clutter.synthesis import ClutterModel
from dsp.correlation import correlate_blocks
from dsp.radar.arguments import Channels, check_not_negative, check_positive
from dsp.radar.plan import IntervalShape, default_clutter_range_m, plan_radar
from dsp.samples import Samples

_LONGEST_FIT_S = 4.0  # the longest usual interval; a fit's cost grows with its length squared


def cancel_clutter(
    reference: ArrayLike,
    surveillance: ArrayLike,
    rate_hz: float,
    *,
    clutter_range_m: float | None = None,
    clutter_doppler_hz: float = 0.5,
    canceller: str = "eca-p",
) -> NDArray[np.complexfloating]:
    """Remove the direct signal and clutter: the least-squares fit of delayed reference copies.

    The channels must be in step to within 8 samples; `detect` finds an offset by itself. DC is
    removed too. Over 4 s, the arrays are fitted in equal parts.

    Parameters
    ----------
    reference : array_like, complex, shape (n,)
        The channel that points at the transmitter.
    surveillance : array_like, complex, shape (n,) or (n_channels, n)
        The channels that point at the sky.
    rate_hz : float
        Sample rate [Hz].
    clutter_range_m : float, optional
        Farthest bistatic range to cancel [m]. By default 150 km below 480 kS/s, else 60 km.
    clutter_doppler_hz : float
        How fast the clutter sways [Hz]. Echoes slower than a few times this are removed with it.
    canceller : {"eca-p", "ls", "eca", "eca-b", "eca-s", "cg", "none"}
        How the taps vary in time: ``eca-p`` as polynomials, and ``ls`` not at all.

    Returns
    -------
    ndarray
        What is left of `surveillance`, in its shape, units and precision. Clutter stays in the
        first few samples, where it copies the reference from before its start.

    Examples
    --------
    >>> import numpy as np, commensal
    >>> rng = np.random.default_rng(0)
    >>> reference, noise = rng.normal(size=(2, 100_000, 2)) @ [1, 1j]
    >>> surveillance = 100 * reference + 10 * np.roll(reference, 5) + noise
    >>> clean = commensal.cancel_clutter(reference, surveillance, 200e3, clutter_range_m=40e3)
    >>> print(f"{surveillance.std():.0f} before, {clean.std():.1f} after")
    142 before, 1.4 after
    """
    check_positive(rate_hz=rate_hz)
    check_not_negative(clutter_range_m=clutter_range_m, clutter_doppler_hz=clutter_doppler_hz)
    channels = Channels.of(reference, surveillance)
    n_channels, n = channels.samples.shape
    n_parts = math.ceil(n / rate_hz / _LONGEST_FIT_S)
    shape = IntervalShape(
        rate_hz=rate_hz, n_samples=-(-n // n_parts), n_surveillance=n_channels - 1
    )
    if clutter_range_m is None:
        clutter_range_m = default_clutter_range_m(rate_hz)
    try:
        plan = plan_radar(
            shape,
            max_range_m=max(clutter_range_m, shape.metres_per_lag),
            canceller=canceller,
            clutter_range_m=clutter_range_m,
            clutter_doppler_hz=clutter_doppler_hz,
        )
    except ValueError as error:
        words = str(error).replace(" or max_doppler_hz", "").replace("max_range", "clutter_range")
        raise ValueError(words) from None
    clean = np.empty((n_channels - 1, n), np.result_type(np.asarray(surveillance), np.complex64))
    for start in np.linspace(0, n - shape.n_samples, n_parts).astype(int):
        part = Samples.of(channels.samples[:, start : start + shape.n_samples])
        taps = plan.canceller.cancel(*correlate_blocks(part, plan.grid))
        model = ClutterModel(plan.grid, plan.canceller.functions, taps)
        clutter = model.whole(Samples.of(channels.samples), start)
        np.subtract(part[1:, :], clutter, out=clean[:, start : start + shape.n_samples])
    clean *= channels.scales[1:, None]
    return clean[0] if channels.single else clean
